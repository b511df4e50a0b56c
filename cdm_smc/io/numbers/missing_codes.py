"""Numbers such as -999 that stand for a missing value."""

import numpy as np

from cdm_smc.io.cells import Notify
from cdm_smc.support.arrays import Array

_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 9) for part in range(4)]
_WRITTEN = [*(-code for code in _NINES), *(code for code in _NINES if code > 999), -999.25, -32768.0, -32767.0]
_WRITTEN += [sign * fill for fill in (9.96921e36, 9.969209968386869e36, 3.4028235e38, 1e20, 1e30) for sign in (1, -1)]
_CODES = np.unique([*_WRITTEN, *np.array(_WRITTEN, np.float32)[np.abs(_WRITTEN) < 1e6], 3.4028234663852886e38])


class MissingCodes:
    """Takes such a number for missing if it lies far from the series' values before it."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        #: By key: the least and the greatest value so far, and how many there were.
        self.ranges = np.empty((0, 3))
        self.found: set[tuple[int, float]] = set()

    def remove(self, values: Array, keys: Array) -> None:
        self._make_room(keys)
        done, near = 0, np.flatnonzero(np.abs(values) >= 99)
        for row in near[_CODES[np.minimum(np.searchsorted(_CODES, values[near]), len(_CODES) - 1)] == values[near]]:
            if (pair := (int(keys[row]), float(values[row]))) not in self.found:
                self.widen(values[done:row], keys[done:row])
                done = row
                if not _is_far(pair[1], *self.ranges[pair[0]]):
                    continue
                self.found.add(pair)
            self._notify(f"code {pair[1]}", f"{pair[1]:g} is taken as missing. To keep it, pass --missing none.")
            values[row] = np.nan
        self.widen(values[done:], keys[done:])

    def _make_room(self, keys: Array) -> None:
        if (lacking := keys.max(initial=0) + 1 - len(self.ranges)) > 0:
            self.ranges = np.vstack([self.ranges, np.tile([np.inf, -np.inf, 0], (lacking, 1))])

    def widen(self, values: Array, keys: Array) -> None:
        self._make_room(keys)
        values, keys = values[~np.isnan(values)], keys[~np.isnan(values)]
        np.minimum.at(self.ranges[:, 0], keys, values)
        np.maximum.at(self.ranges[:, 1], keys, values)
        np.add.at(self.ranges[:, 2], keys, 1.0)


def _is_far(code: float, low: float, high: float, count: float) -> bool:
    if not count:
        return code <= -999 or code > 1e19
    if count < 10 and -100 < code < 0:
        return code % 1 != 0 and low > code / 2
    apart = max(low - code, code - high)
    return (apart > abs(code) / 2 and apart / 3 > high / 2 - low / 2) or (code < 0 <= low and count >= 20)
