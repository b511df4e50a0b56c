"""Recognises numbers such as -999 that stand for a missing value."""

import numpy as np

from cdm_smc.io.cells import Notify
from cdm_smc.support.arrays import Array

_NINES = [float(f"{'9' * digits}.{'9' * decimals}") for digits in range(2, 9) for decimals in range(4)]
_FILL_VALUES = (9.96921e36, 9.969209968386869e36, 3.4028235e38, 1e20, 1e30)
_WRITTEN = [*(-code for code in _NINES), *(code for code in _NINES if code > 999), -999.25, -32768.0, -32767.0]
_WRITTEN += [sign * fill for fill in _FILL_VALUES for sign in (1, -1)]
#: The codes, sorted: as they are written, and as float32 rounds them.
_CODES = np.unique([*_WRITTEN, *np.array(_WRITTEN, np.float32)[np.abs(_WRITTEN) < 1e6], 3.4028234663852886e38])


class MissingCodes:
    """Takes a well-known code for a missing value, if it lies far from the earlier values of its series."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        #: By key: the least and the greatest value so far, and the number of values.
        self.ranges = np.empty((0, 3))
        #: The pairs of key and code that have been taken for missing.
        self.in_use: set[tuple[int, float]] = set()

    def remove(self, values: Array, keys: Array) -> None:
        """Replace the codes among the values with NaN, in place."""
        large = np.flatnonzero(np.abs(values) >= 99)
        nearest_codes = _CODES[np.minimum(np.searchsorted(_CODES, values[large]), len(_CODES) - 1)]
        done = 0
        for row in large[nearest_codes == values[large]]:
            key, code = int(keys[row]), float(values[row])
            if (key, code) not in self.in_use:
                self._add_keys(key)
                self.update_ranges(values[done:row], keys[done:row])
                done = row
                if not _is_far(code, *self.ranges[key]):
                    continue
                self.in_use.add((key, code))
            self._notify(f"code {code}", f"{code:g} is taken as missing. To keep it, pass --missing none.")
            values[row] = np.nan
        self.update_ranges(values[done:], keys[done:])

    def update_ranges(self, values: Array, keys: Array) -> None:
        """Widen each key's range to hold its values."""
        self._add_keys(keys.max(initial=0))
        present = ~np.isnan(values)
        values, keys = values[present], keys[present]
        np.minimum.at(self.ranges[:, 0], keys, values)
        np.maximum.at(self.ranges[:, 1], keys, values)
        np.add.at(self.ranges[:, 2], keys, 1.0)

    def _add_keys(self, highest: int) -> None:
        if (new_keys := highest + 1 - len(self.ranges)) > 0:
            self.ranges = np.vstack([self.ranges, np.tile([np.inf, -np.inf, 0], (new_keys, 1))])


def _is_far(code: float, low: float, high: float, count: float) -> bool:
    """Return whether a code is implausible after `count` values between `low` and `high`."""
    if not count:
        return code <= -999 or code > 1e19
    if count < 10 and -100 < code < 0:
        return code % 1 != 0 and low > code / 2
    distance = max(low - code, code - high)
    return (distance > abs(code) / 2 and distance / 3 > high / 2 - low / 2) or (code < 0 <= low and count >= 20)
