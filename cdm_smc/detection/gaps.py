"""How long a series has been without a value, and how long it has been so before."""

import numpy as np

from cdm_smc.prepare.stage import Remembering
from cdm_smc.support.arrays import Array


class Gaps(Remembering):
    """Counts steps in which every channel is missing. Those before the first value are no gap."""

    def __init__(self) -> None:
        self.begun, self.missing, self.longest = False, 0, 0

    def take(self, steps: Array) -> None:
        """Take the next steps, as a table of [step, channel]."""
        absent = np.isnan(steps)
        if len(steps) and not self.missing and not absent.any():
            self.begun = True
        elif len(known := np.flatnonzero(~absent.all(axis=1))):
            gaps = np.diff(known, prepend=-1 - self.missing if self.begun else known[0]) - 1
            self.begun, self.missing, self.longest = (
                True,
                len(steps) - 1 - int(known[-1]),
                max(self.longest, int(gaps.max())),
            )
        else:
            self.missing += len(steps)
