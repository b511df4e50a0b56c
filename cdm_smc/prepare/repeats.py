"""Keeping a constant reading constant when a cycle is removed from it."""

from typing import ClassVar

import numpy as np

from cdm_smc.prepare.state import Checkpointable
from cdm_smc.support.arrays import Array


class Repeats(Checkpointable):
    """Gives a value that repeats the previous one the same deseasonalised value, so that a stuck sensor stays flat.

    The exception is the idle value, the one with the longest run so far, such as 0 by night. The same value by day is
    a change, so it is deseasonalised as usual, until its run is twice as long as any before.
    """

    _STORED_NAMES: ClassVar = {"idle_value": "resting"}

    def __init__(self) -> None:
        #: The last value, its deseasonalised value, and the length of its run.
        self.value, self.adjusted, self.run = np.nan, np.nan, 0
        #: The length of the longest run that has ended, and its value.
        self.longest, self.idle_value = 1, np.nan

    def hold(self, values: Array, adjusted: Array) -> Array:
        """Take the next values and their deseasonalised values, and return the latter with repeats held constant."""
        known = np.flatnonzero(~np.isnan(values))
        if not len(known):
            return adjusted
        # Position 0 of these arrays is the last value of the previous call.
        raw, result = np.append(self.value, values[known]), np.append(self.adjusted, adjusted[known])
        repeated = np.append(False, raw[1:] == raw[:-1])
        if repeated.any() or self.run > self.longest:
            positions = np.arange(len(raw))
            run_starts = np.maximum.accumulate(np.where(repeated, 0, positions))
            runs = positions - run_starts + np.where(run_starts, 1, self.run)
            ended_runs = np.append(self.longest, np.where(repeated[1:], 0, runs[:-1]))
            longest = np.maximum.accumulate(ended_runs)
            longest_ends = np.maximum.accumulate(np.where(np.diff(longest, prepend=self.longest) > 0, positions, 0))
            idle = np.append(self.idle_value, raw)[longest_ends]
            held = repeated & ((raw != idle) | (runs > 2 * longest))
            result = result[np.maximum.accumulate(np.where(held & ~np.isnan(np.roll(result, 1)), 0, positions))]
            self.run, self.longest, self.idle_value = int(runs[-1]), int(longest[-1]), float(idle[-1])
            adjusted = adjusted.copy()
            adjusted[known] = result[1:]
        else:
            self.run = 1
        self.value, self.adjusted = float(raw[-1]), float(result[-1])
        return adjusted

    def hold_one(self, value: float, adjusted: float) -> float:
        """Do what `hold` does, but faster, for one value."""
        if value != value:
            return adjusted
        if value == self.value:
            self.run += 1
            if (value != self.idle_value or self.run > 2 * self.longest) and self.adjusted == self.adjusted:
                adjusted = self.adjusted
        else:
            if self.run > self.longest:
                self.longest, self.idle_value = self.run, self.value
            self.run = 1
        self.value, self.adjusted = value, adjusted
        return adjusted
