"""Keeping a reading that does not move from being moved by the cycle that is taken out of it."""

import numpy as np

from cdm_smc.prepare.stage import Remembering
from cdm_smc.support.arrays import Array


class Repeats(Remembering):
    """A value that repeats the one before is adjusted as that one was, so a stuck sensor stays flat.

    The exception is the value at which the series has rested longest, such as 0 by night. Resting there by day is
    news, so it is adjusted afresh, until that run is twice as long as any before.
    """

    def __init__(self) -> None:
        #: The last value, what it was adjusted to, and the length of its run.
        self.value, self.adjusted, self.run = np.nan, np.nan, 0
        #: The longest run that has ended, and its value.
        self.longest, self.resting = 1, np.nan

    def hold(self, values: Array, adjusted: Array) -> Array:
        """Take the next values, each with its own adjustment. Return them as the filter is to see them."""
        if not len(known := np.flatnonzero(~np.isnan(values))):
            return adjusted
        own, result = np.append(self.value, values[known]), np.append(self.adjusted, adjusted[known])
        repeated, places = np.append(False, own[1:] == own[:-1]), np.arange(len(own))
        if repeated.any() or self.run > self.longest:
            starts = np.maximum.accumulate(np.where(repeated, 0, places))
            runs = places - starts + np.where(starts, 1, self.run)
            ended = np.append(self.longest, np.where(repeated[1:], 0, runs[:-1]))
            longest = np.maximum.accumulate(ended)
            records = np.maximum.accumulate(np.where(np.diff(longest, prepend=self.longest) > 0, places, 0))
            resting = np.append(self.resting, own)[records]
            held = repeated & ((own != resting) | (runs > 2 * longest))
            result = result[np.maximum.accumulate(np.where(held & ~np.isnan(np.roll(result, 1)), 0, places))]
            self.run, self.longest, self.resting = int(runs[-1]), int(longest[-1]), float(resting[-1])
            adjusted = adjusted.copy()
            adjusted[known] = result[1:]
        else:
            self.run = 1
        self.value, self.adjusted = float(own[-1]), float(result[-1])
        return adjusted
