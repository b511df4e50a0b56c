"""From a running total to its rate."""

from collections.abc import Iterator

import numpy as np

from cdm_smc.prepare.stage import Note, Stage, Steps
from cdm_smc.prepare.timeline import FIRST_INTERVALS
from cdm_smc.support.arrays import HUGE


class Counter(Stage):
    """Gives what a total has gained in a step. After a gap that is the mean gain, and at a reset it is missing."""

    def __init__(self, columns: int) -> None:
        self.count = 0
        #: By column: the last total, and its step and time.
        self.last = np.full((3, columns), np.nan)
        #: The times of the first steps. A step is as long as their median interval, so that jitter does not show.
        self.opening = np.empty(0)

    def push(self, steps: Steps) -> Iterator[Steps]:
        positions = self.count + np.arange(len(steps.rows))
        self.opening = np.append(self.opening, steps.times[: FIRST_INTERVALS + 1 - len(self.opening)])
        usual = np.full(len(positions), np.nan)
        if len(self.opening) > FIRST_INTERVALS:
            usual[positions >= FIRST_INTERVALS] = np.median(np.diff(self.opening)) or np.nan
        rates, width = np.full(steps.values.shape, np.nan), self.last.shape[1]
        for column, totals in enumerate(np.clip(steps.values[:, :width], -HUGE, HUGE).T):
            known = np.flatnonzero(~np.isnan(totals))
            joined = np.column_stack([self.last[:, column], [totals[known], positions[known], steps.times[known]]])
            (gains, spans, durations), self.last[:, column] = np.diff(joined), joined[:, -1]
            timed = durations / usual[known]
            rates[known, column] = np.where(
                gains < 0, np.nan, gains / np.where(np.abs(timed - spans) < 0.6, timed, spans)
            )
            if (gains < 0).any():
                row = int(steps.rows[known[np.argmax(gains < 0)]])
                steps.notes.append(
                    Note("reset", row, "is below the total before it. Each such fall counts as a reset.")
                )
        self.count += len(positions)
        steps.watched[steps.rows] = rates[:, :width]
        rates[:, width:] = steps.values[:, width:]
        yield steps._replace(values=rates)
