"""The particles of the `marginal` filter, as Python sees them."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np

from cdm_smc.kernel import table
from cdm_smc.kernel.clock import ALARMED, COUNT, TIME
from cdm_smc.kernel.compiler import Entry
from cdm_smc.kernel.streams import ALL
from cdm_smc.model.inputs import Exogenous
from cdm_smc.model.laws import INSTEAD, NoDensity
from cdm_smc.model.records import fill
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array

MAX_PARTICLES = 20_000
#: The compiled steps, by the class of the particles and the sizes of the model.
_STEPS: dict[tuple[Any, ...], Callable[..., int]] = {}
_Self = TypeVar("_Self", bound="MarginalParticles")


class MarginalParticles(ABC):
    """A model's arrays, and the state that the compiled step `kernel` advances."""

    kernel: ClassVar[Entry]
    #: The fields of the state that need not last from one call to the next.
    temporary: ClassVar[tuple[str, ...]]
    process: StateSampler
    arrays: Any
    state: Any

    @property
    def step(self) -> Callable[..., int]:
        """The compiled `kernel` for these arrays. It does not check that it is given C-ordered floats."""
        key = type(self), *((type(size), size) for size in self.arrays if isinstance(size, int))
        if key not in _STEPS:
            rows = np.empty((0, 0))
            _STEPS[key] = self.kernel.bind(self.arrays, self.state, rows, rows, 0.0, *in_place())
        return _STEPS[key]

    def __getitem__(self, index: Any) -> None:
        raise NoDensity(f"The marginal filter's particles are mixtures, and cannot be picked one by one. {INSTEAD}")

    def copy(self: _Self) -> _Self:
        other = copy.copy(self)
        other.state = type(self.state)(*(array.copy() for array in self.state))
        return other

    def advance(self, values: Array, arrays: Any = None) -> Array:
        """Filter rows, as `inputs` describes them, without alarms, and return their summaries [row, entry].

        `arrays` replaces the model's own.
        """
        summaries = np.zeros((len(values), table.summary_width(self.state.table, len(self.process.regimes))))
        rows = np.ascontiguousarray(values, float)
        self.step(arrays or self.arrays, self.state, rows, summaries, np.inf, *in_place())
        return summaries

    def let_changes_recur(self, recurring: bool) -> None:  # noqa: B027 - auto has its own rule
        """Say whether a particle may change again before the next alarm. In a declared model it may, until told."""

    def refresh(self) -> None:
        """Recompute the table, after the lasting part of the state has been set."""
        self.advance(np.empty((0, 1)))

    def weights(self, *, unchanged: bool = False) -> Array:
        """Return each particle's weight. With `unchanged`, condition on no change since the last alarm, if possible."""
        fields = [table.WEIGHT, table.CHANGED, table.SHARE]
        weight, changed, share = self.state.table[fields, : len(self.regimes())]
        if unchanged and not self.state.clock[ALARMED] and (share * (1 - changed)).any():
            return share * (1 - changed)
        return weight

    def parents(self, track: int) -> Array:
        """Return each particle's weight, given that a track starts at the next step."""
        return self.weights(unchanged=True) * np.maximum(self.entering(track)[self.regimes()], 1e-200)

    def quantities(self) -> dict[str, Array]:
        """Return views of all that a checkpoint must hold, by their stored names."""
        clock = {"steps": TIME, "living": COUNT, "alarmed": ALARMED}
        return {name: self.state.clock[at : at + 1] for name, at in clock.items()} | {"order": self.state.order}

    def restore(self, stored: Mapping[str, Array]) -> None:
        """Set the state from a checkpoint. Raise ValueError for an index out of range, which the kernel would trust."""
        fill(self.quantities(), stored)
        count = len(self.state.order)
        self._check_indices(np.sort(self.state.order) - np.arange(count), 1)
        self._check_indices(self.state.clock[COUNT], count + 1)

    @abstractmethod
    def regimes(self) -> Array:
        """Return the regime that each particle is in."""

    @abstractmethod
    def draw(self, weights: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw equally weighted particles [size, column], as the sampling filters have them, and the track of each."""

    @abstractmethod
    def entering(self, track: int) -> Array:
        """Return, for each regime, the probability of starting a track at a step."""

    @abstractmethod
    def futures(self, size: int, rng: np.random.Generator, start: Exogenous) -> Iterator[tuple[Array, Array]]:
        """Yield draws of the particles and of the value for each coming step, given that no change occurs.

        `start` has the number of the first of those steps, and the covariates of all.
        """

    @staticmethod
    def _check_indices(indices: Array, count: int) -> None:
        if not np.isin(indices, np.arange(count)).all():
            raise ValueError("its particles are inconsistent")


def in_place() -> tuple[Array, Array]:
    """Return the `buffer` and `streams` arguments with which a step works on the state itself."""
    return np.empty(0), np.array([[0, ALL, 0]], np.int64)


def pick(weights: Array, rng: np.random.Generator) -> Array:
    """Draw one column index for each row of weights, by systematic sampling across the rows."""
    sums, u = np.cumsum(weights, axis=1), (rng.permutation(len(weights)) + rng.random()) / len(weights)
    return (sums[:, :-1] <= u[:, None] * sums[:, -1:]).sum(axis=1)
