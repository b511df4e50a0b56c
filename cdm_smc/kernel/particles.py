"""The particles of the `marginal` filter, as Python sees them."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np

from cdm_smc.kernel import table
from cdm_smc.kernel.clock import ALARMED, COUNT, TIME
from cdm_smc.kernel.compiler import bind
from cdm_smc.kernel.streams import ALL
from cdm_smc.model.laws import INSTEAD, NoDensity
from cdm_smc.model.records import fill
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array

MOST = 20_000
_STEPS: dict[tuple[Any, ...], Callable[..., int]] = {}
_Self = TypeVar("_Self", bound="MarginalParticles")


class MarginalParticles(ABC):
    """A model's arrays, and the state that the compiled step `kernel` advances."""

    kernel: ClassVar[Any]
    #: The fields of the state that need not last from one call to the next.
    passing: ClassVar[tuple[str, ...]]
    process: StateSampler
    arrays: Any
    state: Any

    @property
    def step(self) -> Callable[..., int]:
        """The machine code of `kernel` for these arrays. It trusts that it is given C-ordered floats."""
        key = type(self), *((type(size), size) for size in self.arrays if isinstance(size, int))
        if key not in _STEPS:
            rows = np.empty((0, 0))
            _STEPS[key] = bind(self.kernel, self.arrays, self.state, rows, rows, 0.0, *in_place())
        return _STEPS[key]

    def __getitem__(self, index: Any) -> None:
        raise NoDensity(f"The marginal filter's particles are mixtures, and cannot be picked one by one. {INSTEAD}")

    def copy(self: _Self) -> _Self:
        other = copy.copy(self)
        other.state = type(self.state)(*(array.copy() for array in self.state))
        return other

    def advance(self, values: Array, arrays: Any = None, bound: float = np.inf) -> Array:
        """Filter rows of values without alarms, and return their summaries. A `bound` of NaN lets changes recur."""
        summaries = np.zeros((len(values), table.summary_width(self.state.table, len(self.process.regimes))))
        rows = np.ascontiguousarray(values, float)
        self.step(arrays or self.arrays, self.state, rows, summaries, bound, *in_place())
        return summaries

    def refresh(self) -> None:
        """Work out the table, after what lasts of the state has been set."""
        self.advance(np.empty((0, 1)))

    def weights(self, *, unchanged: bool = False) -> Array:
        """Each particle's weight, as it stands after any alarm."""
        fields = [table.WEIGHT, table.CHANGED, table.SHARE]
        weight, changed, share = self.state.table[fields, : len(self.regimes())]
        if unchanged and not self.state.clock[ALARMED] and (share * (1 - changed)).any():
            return share * (1 - changed)
        return weight

    def quantities(self) -> dict[str, Array]:
        """Views of all that a checkpoint must hold, by name."""
        clock = {"steps": TIME, "living": COUNT, "alarmed": ALARMED}
        return {name: self.state.clock[at : at + 1] for name, at in clock.items()} | {"order": self.state.order}

    def restore(self, stored: Mapping[str, Array]) -> None:
        """The kernel trusts its indices, so they are checked here. Raise ValueError if they do not fit."""
        fill(self.quantities(), stored)
        count = len(self.state.order)
        self._check(np.sort(self.state.order) - np.arange(count), 1)
        self._check(self.state.clock[COUNT], count + 1)

    @abstractmethod
    def regimes(self) -> Array:
        """The regime that each particle is in."""

    @abstractmethod
    def draw(self, weights: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Equally weighted particles as the sampling filters have them, and the track that each came by."""

    @abstractmethod
    def entering(self, track: int) -> Array:
        """By regime: the probability of starting a track at a step."""

    @abstractmethod
    def futures(self, size: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Step by step, without a change: draws of the particles and of the value."""

    @staticmethod
    def _check(indices: Array, count: int) -> None:
        if not np.isin(indices, np.arange(count)).all():
            raise ValueError("its particles are inconsistent")


def in_place() -> tuple[Array, Array]:
    """The room and the streams with which a step works on the state as it is."""
    return np.empty(0), np.array([[0, ALL, 0]], np.int64)


def pick(weights: Array, rng: np.random.Generator) -> Array:
    """One index a row, drawn by that row's weights from evenly spread uniforms."""
    sums, u = np.cumsum(weights, axis=1), (rng.permutation(len(weights)) + rng.random()) / len(weights)
    return (sums[:, :-1] <= u[:, None] * sums[:, -1:]).sum(axis=1)
