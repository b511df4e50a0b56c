"""The stage that turns a running total into its increase per step."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from cdm_smc.prepare.stage import Note, Stage, Steps
from cdm_smc.prepare.timeline import FIRST_INTERVALS
from cdm_smc.support.arrays import HUGE


class Counter(Stage):
    """Gives each total's increase per step. After a gap that is the mean increase, and at a reset it is missing.

    Increases are scaled to the median of the first intervals, so that jitter in the times does not show as noise.
    """

    _STORED_NAMES: ClassVar = {"first_times": "opening"}

    def __init__(self, columns: int) -> None:
        self.count = 0
        #: [3, column]: the last total, its step and its time.
        self.last = np.full((3, columns), np.nan)
        self.first_times = np.empty(0)

    def push(self, steps: Steps) -> Iterator[Steps]:
        positions = self.count + np.arange(len(steps.rows))
        self.first_times = np.append(self.first_times, steps.times[: FIRST_INTERVALS + 1 - len(self.first_times)])
        intervals = np.full(len(positions), np.nan)
        if len(self.first_times) > FIRST_INTERVALS:
            intervals[positions >= FIRST_INTERVALS] = np.median(np.diff(self.first_times)) or np.nan
        rates, width = np.full(steps.values.shape, np.nan), self.last.shape[1]
        for column, totals in enumerate(np.clip(steps.values[:, :width], -HUGE, HUGE).T):
            known = np.flatnonzero(~np.isnan(totals))
            joined = np.column_stack([self.last[:, column], [totals[known], positions[known], steps.times[known]]])
            self.last[:, column] = joined[:, -1]
            increases, whole_steps, durations = np.diff(joined)
            exact_steps = durations / intervals[known]
            elapsed = np.where(np.abs(exact_steps - whole_steps) < 0.6, exact_steps, whole_steps)
            resets = increases < 0
            rates[known, column] = np.where(resets, np.nan, increases / elapsed)
            if resets.any():
                text = "is below the total before it. Each such fall counts as a reset."
                steps.notes.append(Note("reset", int(steps.rows[known[np.argmax(resets)]]), text))
        self.count += len(positions)
        steps.watched[steps.rows] = rates[:, :width]
        rates[:, width:] = steps.values[:, width:]  # Covariates pass through.
        yield steps._replace(values=rates)
