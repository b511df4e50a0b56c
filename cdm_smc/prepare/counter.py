"""The stage that turns a running total into its increase per step."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from cdm_smc.prepare.stage import Note, Stage, Steps
from cdm_smc.prepare.timeline import FIRST_INTERVALS
from cdm_smc.support.arrays import HUGE, Array

#: On irregular times, a total is passed over if it comes sooner after the last than this share of an interval.
_SOONEST = 0.5


class Counter(Stage):
    """Gives each total's increase per step. After a gap that is the mean increase, and at a reset it is missing.

    Increases are scaled to the median of the first intervals, so that jitter in the times does not show as noise. On
    irregular times they are divided by the steps' durations. A very short one would magnify the total's rounding, so
    its increase counts towards the next.
    """

    _STORED_NAMES: ClassVar = {"first_times": "opening"}

    def __init__(self, columns: int) -> None:
        self.count = 0
        #: [3, column]: the last total, its step and its time.
        self.last = np.full((3, columns), np.nan)
        self.first_times = np.empty(0)
        #: [column]: the time since the last total in usual intervals, and that interval, once the times are irregular.
        self.waited = np.empty(0)
        self.interval = np.nan
        #: That interval over the one to which the increases were scaled before, and still are.
        self.ratio = 1.0

    def push(self, steps: Steps) -> Iterator[Steps]:
        positions = self.count + np.arange(len(steps.rows))
        self.first_times = np.append(self.first_times, steps.times[: FIRST_INTERVALS + 1 - len(self.first_times)])
        intervals = np.full(len(positions), np.nan)
        if len(self.first_times) > FIRST_INTERVALS:
            intervals[positions >= FIRST_INTERVALS] = np.median(np.diff(self.first_times)) or np.nan
        if steps.durations is not None:
            self._count_in(steps.interval, settled=steps.earlier_durations is None)
        rates, width = np.full(steps.values.shape, np.nan), self.last.shape[1]
        for column, totals in enumerate(np.clip(steps.values[:, :width], -HUGE, HUGE).T):
            if steps.durations is None:
                known, waits = np.flatnonzero(~np.isnan(totals)), None
            else:
                known, waits = self._spaced_out(column, totals, steps.durations)
            joined = np.column_stack([self.last[:, column], [totals[known], positions[known], steps.times[known]]])
            self.last[:, column] = joined[:, -1]
            increases, whole_steps, durations = np.diff(joined)
            exact_steps = durations / intervals[known]
            elapsed = np.where(np.abs(exact_steps - whole_steps) < 0.6, exact_steps, whole_steps)
            elapsed = elapsed if waits is None else waits * self.ratio
            resets = increases < 0
            rates[known, column] = np.where(resets, np.nan, increases / elapsed)
            if resets.any():
                text = "is below the total before it. Each such fall counts as a reset."
                steps.notes.append(Note("reset", int(steps.rows[known[np.argmax(resets)]]), text))
        self.count += len(positions)
        steps.watched[steps.rows] = rates[:, :width]
        rates[:, width:] = steps.values[:, width:]  # Covariates pass through.
        yield steps._replace(values=rates)

    def _count_in(self, interval: float, settled: bool) -> None:
        """Measure the time since each last total in this interval. Until the times turn irregular, it is in steps."""
        if not len(self.waited):
            self.waited = np.nan_to_num(self.count - 1 - self.last[1])
            before = np.median(np.diff(self.first_times)) if settled else 0.0
            self.ratio = float(interval / before) if 0.8 * before < interval < 1.25 * before else 1.0
        elif interval != self.interval:
            self.waited *= self.interval / interval
        self.interval = interval

    def _spaced_out(self, column: int, totals: Array, durations: Array) -> tuple[Array, Array]:
        """Return the steps whose totals are used, and the intervals that have passed before each since the last."""
        waited, used, waits = float(self.waited[column]), [], []
        for step, (missing, duration) in enumerate(zip(np.isnan(totals).tolist(), durations.tolist(), strict=True)):
            waited += duration
            if waited >= _SOONEST and not missing:
                used.append(step)
                waits.append(waited)
                waited = 0.0
        self.waited[column] = waited
        return np.array(used, int), np.array(waits)
