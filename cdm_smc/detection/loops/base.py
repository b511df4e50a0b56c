"""What every loop offers, whichever filter it runs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.detection.alarms.rule import AlarmRule
from cdm_smc.model.auto import history
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.records import Record
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array


class Loop(ABC):
    """Filters one series, writes a summary of each step, and applies the alarm rule."""

    process: StateSampler
    rule: AlarmRule
    #: The name of the filter, and its number of particles.
    filter: str
    count: int
    #: The length of a step's summary.
    width: int
    #: The number of steps taken.
    t: int
    #: The last step at which `run` stopped early.
    stopped = -1
    #: The steps of the series before this loop's first. An observation that reads the step's number counts them too.
    skipped = 0

    @abstractmethod
    def run(self, values: Array, summaries: Array, durations: Array | None = None) -> Alarm | None:
        """Filter rows of values, and write a summary for each. Stop at the first alarm, and return it.

        It also stops, without an alarm, at a value that shows the series to have halted. Covariates follow a row's
        values. `durations` has the time that each step takes, in usual intervals.
        """

    def step(self, value: float, summary: Array) -> Alarm | None:
        """Do as `run` for a single value. `summary` has one row."""
        return self.run(np.full((1, 1), value, float), summary)

    @abstractmethod
    def train(self, values: Array, resting: ChangeDynamicModel) -> Array:
        """Filter rows under `resting`, which is the same model without hazards. Return their summaries."""

    @abstractmethod
    def past(self) -> Record:
        """Return what an `Adaptive` observation has learnt from the values so far."""

    @abstractmethod
    def particles(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the posterior as rows of particles and their weights. If they have to be drawn, there are `size`."""

    @abstractmethod
    def futures(self, size: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Yield `size` draws of the particles and of the value at each later step, given that no change comes."""

    @abstractmethod
    def draw_before(self, change: int, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw particles, given that the next step has this kind of `change`, or given nothing for -1.

        Also return the kind of each one's own last change, in the loop's own numbering.
        """

    @abstractmethod
    def snapshot(self) -> Any:
        """Return a copy of the present state, for `rewind`."""

    @abstractmethod
    def rewind(self, snapshot: Any) -> None:
        """Continue from an earlier `snapshot`."""

    @abstractmethod
    def state(self) -> dict[str, Array]:
        """Return all that a checkpoint must hold, by name."""

    @abstractmethod
    def restore(self, state: dict[str, Array]) -> None:
        """Continue from a `state`."""

    def _has_halted(self) -> bool:
        return self.process.estimated and self.rule.log_threshold < math.inf and bool(history.has_halted(self.past()))
