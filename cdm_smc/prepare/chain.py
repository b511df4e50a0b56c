"""The chain of the stages that the options ask for."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from cdm_smc.io.cells import Notify
from cdm_smc.io.recording import Recording
from cdm_smc.io.time.order import time_order
from cdm_smc.prepare.counter import Counter
from cdm_smc.prepare.cycles import Cycles
from cdm_smc.prepare.downsample import Downsampler
from cdm_smc.prepare.hold_hint import HoldHint
from cdm_smc.prepare.measure import Measurer
from cdm_smc.prepare.regression import Regression
from cdm_smc.prepare.replay import Replay
from cdm_smc.prepare.stage import DeferralLimit, Stage, Steps
from cdm_smc.prepare.timeline import Timeline
from cdm_smc.support.arrays import Array


class StageChain(Stage):
    """Runs several stages in turn, and is itself a stage.

    Each attribute is a stage or None. They run in the order in which they are set, and are stored under their names.
    """

    def __init__(
        self,
        columns: int,
        *,
        time: bool,
        hold: bool,
        counter: bool,
        period: int | str | None,
        downsample: int,
        regression: Regression | None = None,
        measurer: Measurer | None = None,
        keep_flat: bool = False,
        restarts: bool = False,
    ) -> None:
        """`restarts` says whether the filter starts again once a cycle is found."""
        self.hint = HoldHint() if time and not hold else None
        self.timeline = Timeline(period, hold) if time else None
        self.counter = Counter(columns) if counter else None
        self.regression = regression
        self.cycle = Cycles(period, columns, keep_flat) if period else None
        self.downsampler = measurer or (Downsampler(downsample, columns) if downsample > 1 else None)
        self.replay = Replay(counter * columns, restarts and bool(period)) if time and not self.downsampler else None

    @property
    def stages(self) -> dict[str, Stage]:
        return {name: stage for name, stage in vars(self).items() if stage}

    def push(self, steps: Steps) -> Iterator[Steps]:
        blocks: Iterable[Steps] = [steps] if len(steps.rows) else []
        for stage in self.stages.values():
            blocks = chain.from_iterable(map(stage.push, blocks))
        return iter(blocks)

    def origin(self, position: int, now: int, side: int = 0) -> int:
        for stage in reversed(self.stages.values()):
            position = stage.origin(position, now, side)
        return position

    def deferral_limit(self, clock: float) -> DeferralLimit | None:
        """Return how long pushing may be deferred, or None if the stages need each row as it comes.

        `clock` is the approximate local time of the next row.
        """
        if self.counter or self.regression or self.downsampler:
            return None
        limit = self.cycle.deferral_limit(clock) if self.cycle else DeferralLimit()
        return self.timeline.deferral_limit(limit) if limit and self.timeline else limit

    def deseasonalised(self, clock: Array, values: Array) -> Array:
        """Return the steps that rows within the deferral limit will give when they are pushed."""
        return self.cycle.deseasonalised(clock, values) if self.cycle else values

    def _keys(self) -> dict[str, str]:
        return {}  # Its attributes are all parts.

    def _parts(self) -> dict[str, Stage]:
        return {f"{name}/": stage for name, stage in self.stages.items()}


def evenly_spaced(recording: Recording, notify: Notify) -> tuple[Array, Array, Array]:
    """Put a whole recording on an even grid of steps.

    Returns the values by step, with NaN in the gaps; and the step and the time of each row, in the order of time.
    """
    values, rows = recording.values, np.arange(len(recording.values))
    if recording.times is None:
        return values, rows, np.full(len(rows), np.nan)
    order = time_order(recording.times, notify, recording.place)
    order = rows if order is None else order
    given = Steps.of(values[order], recording.times[order])
    blocks = list(Timeline().push(given))
    values = np.concatenate([block.values for block in blocks])
    row_of_step = np.concatenate([block.rows for block in blocks])
    for kind, row, text in given.notes:
        if kind == "irregular":  # The durations are dropped here.
            text = "comes at an irregular time. Intervals are rounded to whole steps, at least one."
        notify(kind, f"{recording.place(order[row])} {text}")
    return values, np.searchsorted(row_of_step, rows, "right") - 1, given.times
