"""The stage that suggests `--hold` for a log that is written only when its value changes."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from cdm_smc.prepare.stage import Note, Stage, Steps
from cdm_smc.support.arrays import HUGE

_ROWS = 32


class HoldHint(Stage):
    """Passes the steps on unchanged, and adds a note if the first rows look as if they were logged on change."""

    _STORED_NAMES: ClassVar = {"first_rows": "opening"}

    def __init__(self) -> None:
        #: [row, 2]: the time and the first column's value, until there are enough rows to judge.
        self.first_rows = np.empty((0, 2))
        self.done = False

    def push(self, steps: Steps) -> Iterator[Steps]:
        if not self.done:
            count = _ROWS - len(self.first_rows)
            new_rows = np.column_stack([steps.times[:count], steps.values[:count, 0]])
            self.first_rows = np.vstack([self.first_rows, new_rows])
            if len(self.first_rows) == _ROWS:
                if self._is_logged_on_change():
                    text = "and those before look as if written only when the value changes. If they are, pass --hold."
                    steps.notes.append(Note("hold", int(steps.rows[count - 1]), text))
                self.first_rows, self.done = np.empty((0, 2)), True
        yield steps

    def _is_logged_on_change(self) -> bool:
        """Return whether the times are uneven and the values coarsely quantised, and yet hardly any value repeats."""
        intervals, changes = np.abs(np.diff(np.clip(self.first_rows, -HUGE, HUGE), axis=0)).T
        if intervals.max() <= 1.5 * intervals.min():
            return False
        median = np.median(intervals)
        uneven = np.mean(np.abs(intervals - median) > 0.5 * median) >= 0.25
        coarse = len(set(self.first_rows[:, 1])) <= _ROWS / 2 or np.mean(changes < 1.5 * changes.min()) >= 0.5
        return bool(uneven and coarse and np.mean(changes > 0) > 0.95)
