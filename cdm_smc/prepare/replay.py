"""The stage that has the filter go over its past steps again with the right durations."""

from collections.abc import Iterator

import numpy as np

from cdm_smc.prepare.cycle_tracker import REPLAYED_STEPS
from cdm_smc.prepare.stage import Restart, Stage, Steps
from cdm_smc.support.arrays import Array


class Replay(Stage):
    """Passes the steps on unchanged, and gives each `Restart` its durations.

    It also asks for a restart whenever the usual interval of irregular times changes, as it does in the first rows.
    The steps before were measured in another unit, so a straight line through them would seem to bend.
    """

    def __init__(self, gains: int, cycles: bool) -> None:
        """So many of the first columns are `gains`, which are per interval themselves.

        With `cycles`, the restarts that a cycle asks for are passed on. Otherwise they are dropped.
        """
        self._gains, self._kept = gains, REPLAYED_STEPS if cycles else 0
        #: The number of steps, and the step and the values of those that are not missing, while they are provisional.
        self.count = 0
        self.first_values = np.empty((0, 2))
        #: The durations of the last steps. Those before them were 1, or are no longer needed.
        self.durations = np.empty(0)

    def push(self, steps: Steps) -> Iterator[Steps]:
        restarts, steps = [], steps if self._kept else steps._replace(restarts=())
        # A checkpoint from before this stage existed lacks the first values.
        if (earlier := steps.earlier_durations) is not None and len(earlier) == self.count:
            restarts.append(self._measure_anew(earlier, steps.values.shape[1]))
        if steps.durations is not None:
            self.durations = np.append(self.durations, steps.durations)
        for restart in steps.restarts:
            if steps.durations is not None:
                before = self.durations[: len(self.durations) - len(steps.rows) + restart.position]
                restart = restart._replace(durations=_last(before, len(restart.past)))
            restarts.append(restart)
        if steps.provisional:
            self._keep_values(steps)
        elif self.count or len(self.durations) > self._kept:
            self.count, self.first_values = 0, np.empty((0, 2))
            self.durations = self.durations[max(len(self.durations) - self._kept, 0) :].copy()
        yield steps._replace(restarts=restarts) if restarts else steps

    def _measure_anew(self, durations: Array, columns: int) -> Restart:
        """Take new durations of all steps so far, and return the restart that goes over those steps."""
        table, past = self.first_values.reshape(-1, 1 + columns), np.full((self.count, columns), np.nan)
        positions = table[:, 0].astype(int)
        if self._gains:
            old, new = _last(self.durations, self.count)[positions], durations[positions]
            table[:, 1 : 1 + self._gains] *= (old / np.where(new > 0, new, np.nan))[:, None]
        past[positions], self.first_values, self.durations = table[:, 1:], table, durations
        return Restart(0, 0, past, durations=durations)

    def _keep_values(self, steps: Steps) -> None:
        table, values = self.first_values.reshape(-1, 1 + steps.values.shape[1]), steps.values
        table = np.vstack([table, np.column_stack([self.count + np.arange(len(values)), values])])
        for restart in steps.restarts:  # The filter has had those steps again, without a cycle.
            end = self.count + restart.position
            replayed = np.column_stack([np.arange(end - len(restart.past), end), restart.past])
            table = np.vstack([replayed[replayed[:, 0] >= 0], table[table[:, 0] >= end]])
        self.count, self.first_values = self.count + len(values), table[~np.isnan(table[:, 1:]).all(axis=1)]


def _last(durations: Array, count: int) -> Array:
    """Return the last `count` durations, with ones for those before the first."""
    return np.append(np.ones(count), durations)[len(durations) :]
