"""Counting the steps for which a series has had no value."""

import numpy as np

from cdm_smc.prepare.state import Checkpointable
from cdm_smc.support.arrays import Array


class Gaps(Checkpointable):
    """Counts steps in which every channel is missing. Those before the first value are no gap."""

    def __init__(self) -> None:
        #: Whether there has been a value.
        self.begun = False
        #: The length of the gap that is open now, and of the longest that has ended.
        self.missing = self.longest = 0

    def take(self, steps: Array) -> None:
        """Count the next steps, given as a table of [step, channel]."""
        absent = np.isnan(steps)
        if len(steps) and not self.missing and not absent.any():
            self.begun = True
        elif len(present := np.flatnonzero(~absent.all(axis=1))):
            gaps = np.diff(present, prepend=-1 - self.missing if self.begun else present[0]) - 1
            self.begun = True
            self.missing = len(steps) - 1 - int(present[-1])
            self.longest = max(self.longest, int(gaps.max()))
        else:
            self.missing += len(steps)
