"""Noticing a log that is written only when its value changes."""

from collections.abc import Iterator

import numpy as np

from cdm_smc.prepare.stage import Note, Stage, Steps

_ROWS = 32


class HoldHint(Stage):
    """Changes nothing, but names `hold` if the first rows are uneven and coarse, and yet never repeat a value."""

    def __init__(self) -> None:
        self.opening, self.done = np.empty((0, 2)), False

    def push(self, steps: Steps) -> Iterator[Steps]:
        if not self.done:
            count = _ROWS - len(self.opening)
            self.opening = np.vstack([self.opening, np.column_stack([steps.times[:count], steps.values[:count, 0]])])
            if len(self.opening) == _ROWS:
                if self._is_on_change():
                    text = "and those before look as if written only when the value changes. If they are, pass --hold."
                    steps.notes.append(Note("hold", int(steps.rows[count - 1]), text))
                self.opening, self.done = self.opening[:0].copy(), True
        yield steps

    def _is_on_change(self) -> bool:
        intervals, moves = np.abs(np.diff(np.clip(self.opening, -1e100, 1e100), axis=0)).T
        if intervals.max() <= 1.5 * intervals.min():
            return False
        uneven = np.mean(np.abs(intervals - (usual := np.median(intervals))) > 0.5 * usual)
        coarse = len(set(self.opening[:, 1])) <= _ROWS / 2 or np.mean(moves < 1.5 * moves.min()) >= 0.5
        return bool(uneven >= 0.25 and coarse and np.mean(moves > 0) > 0.95)
