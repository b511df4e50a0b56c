"""What every interpreter can do."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

import numpy as np

from cdm_smc.detection.alarms.alarm import NEVER, Alarm
from cdm_smc.detection.loops.base import Loop
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.trend.summary import Snapshot
from cdm_smc.support.arrays import Array


class Interpreter(ABC):
    """Follows one loop step by step. All positions count that loop's steps."""

    #: Whether the level, the rate and the regimes of a summary are worked out only when they are asked for.
    defers_estimates = False
    #: The columns of earlier summaries that it reads.
    columns_read = slice(0)
    #: The direction of the drift that the alarms have announced: 1, -1, or 0 if there is none.
    direction: int
    #: After `take_one`: the pending estimate of that step, if estimates are deferred.
    last_pending: tuple[Snapshot, int] | None = None

    def __init__(self, loop: Loop, settings: Settings) -> None:
        self.loop, self.settings = loop, settings

    @abstractmethod
    def take(
        self, raised: Alarm | None, steps: Array, durations: Array | None, summaries: Array, cautious: bool
    ) -> tuple[list[Alarm], Array | None]:
        """Take the steps that the loop has just filtered, and the alarm that it has `raised` at the last.

        Return the alarms for the user, and the estimates that are pending for these steps. If it is `cautious`, an
        alarm after the first needs more evidence.
        """

    @abstractmethod
    def take_one(self, raised: Alarm | None, value: float, summary: Array) -> list[Alarm]:
        """Do what `take` does, but faster, for one step."""

    @abstractmethod
    def take_unchanged(self, steps: Array, summaries: Array, durations: Array | None = None) -> None:
        """Take the loop's first steps, which it has filtered as a stretch without change."""

    @abstractmethod
    def current(self) -> Alarm:
        """Return the likeliest regime at the last step and its course, in the form of an alarm."""

    @abstractmethod
    def state(self) -> dict[str, Array]: ...

    @abstractmethod
    def restore(self, stored: Mapping[str, Array]) -> None:
        """Go on from a stored `state`, after the loop has been restored."""

    @property
    def last_alarm(self) -> int:
        """The step of the last alarm, or -1."""
        return int(self.loop.rule.latest[0])

    def steps_until_review(self) -> int:
        """Return after how many more steps `take` has to be called, even if the loop raises no alarm."""
        return NEVER

    def pending(self, count: int = 1) -> Array | None:
        """Return the pending estimate of the last step, `count` times. It is None unless estimates are deferred."""
        return None

    def particles(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the posterior as particles, [particle, column], and their weights."""
        return self.loop.particles(size, rng)

    def futures(self, size: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Yield draws of the particles and of the values for each coming step, given that nothing changes."""
        return self.loop.futures(size, rng)
