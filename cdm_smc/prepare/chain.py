"""The stages that the options ask for, in their order."""

from collections.abc import Iterable, Iterator, Mapping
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
from cdm_smc.prepare.stage import DeferralLimit, Stage, Steps
from cdm_smc.prepare.timeline import Timeline
from cdm_smc.support.arrays import Array, under


class StageChain(Stage):
    """Stages one after the other, which are a stage again. Their names are those that checkpoints use."""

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
    ) -> None:
        self.hint = HoldHint() if time and not hold else None
        self.timeline = Timeline(period, hold) if time else None
        self.counter = Counter(columns) if counter else None
        self.regression = regression
        self.cycle = Cycles(period, columns, keep_flat) if period else None
        self.downsampler = measurer or (Downsampler(downsample, columns) if downsample > 1 else None)

    @property
    def stages(self) -> dict[str, Stage]:
        return {name: stage for name, stage in vars(self).items() if stage}

    def push(self, steps: Steps) -> Iterator[Steps]:
        made: Iterable[Steps] = [steps] if len(steps.rows) else []
        for stage in self.stages.values():
            made = chain.from_iterable(map(stage.push, made))
        return iter(made)

    def origin(self, position: int, now: int, side: int = 0) -> int:
        for stage in reversed(self.stages.values()):
            position = stage.origin(position, now, side)
        return position

    def deferral_limit(self, clock: float) -> DeferralLimit | None:
        """None if the stages need each row as it comes. `clock` is about that of the next."""
        if self.counter or self.regression or self.downsampler:
            return None
        found = self.cycle.deferral_limit(clock) if self.cycle else DeferralLimit()
        return self.timeline.deferral_limit(found) if found and self.timeline else found

    def deseasonalised(self, clock: Array, values: Array) -> Array:
        """The steps that rows within the leeway will make."""
        return self.cycle.deseasonalised(clock, values) if self.cycle else values

    def state(self) -> dict[str, Array]:
        return {f"{name}/{key}": value for name, stage in self.stages.items() for key, value in stage.state().items()}

    def restore(self, stored: Mapping[str, Array]) -> None:
        for name, stage in self.stages.items():
            stage.restore(under(f"{name}/", stored))


def evenly_spaced(recording: Recording, notify: Notify) -> tuple[Array, Array, Array]:
    """A whole series by step, with NaN in its gaps; and in the order of time, each row's step and time."""
    values, rows = recording.values, np.arange(len(recording.values))
    if recording.times is None:
        return values, rows, np.full(len(rows), np.nan)
    order = time_order(recording.times, notify, recording.place)
    order = rows if order is None else order
    given = Steps.of(values[order], recording.times[order])
    values, _, known = (
        np.concatenate(parts) for parts in zip(*(made[:3] for made in Timeline().push(given)), strict=True)
    )
    for kind, row, text in given.notes:
        notify(kind, f"{recording.place(order[row])} {text}")
    return values, np.searchsorted(known, rows, "right") - 1, given.times
