"""The shape of a stage."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cdm_smc.support.arrays import Array


class Note(NamedTuple):
    """Something that the user should know, told once for each `kind`. `text` follows the name of the row."""

    kind: str
    row: int
    text: str


class Restart(NamedTuple):
    """From a step on, a column means something else. `past` has the steps before, as they would now be."""

    column: int
    position: int
    past: Array
    #: Whether they are only to be taken for what is usual.
    usual: bool = False


class Steps(NamedTuple):
    """What one block of rows has become so far."""

    #: [step, column]
    values: Array
    times: Array
    #: By step: the row of the block at which it is known.
    rows: Array
    #: By row: the seconds by which the local clock is ahead of the times.
    utc_offset: Array
    #: [row, column]: the quantity that is watched. It is `offset + factor·y`, where y is what the filter sees.
    watched: Array
    offset: Array
    factor: Array
    notes: list[Note]
    restarts: Sequence[Restart] = ()

    @classmethod
    def of(
        cls, values: Array, times: Array | None = None, utc_offset: Array | None = None, covariates: int = 0
    ) -> "Steps":
        """Rows as they enter the first stage. The last columns may be `covariates`."""
        count, shape = len(values), (len(values), values.shape[1] - covariates)
        times, utc_offset = (
            np.full(count, np.nan) if times is None else times,
            np.zeros(count) if utc_offset is None else utc_offset,
        )
        return cls(
            values,
            times,
            np.arange(count),
            utc_offset,
            values[:, : shape[1]].copy(),
            np.zeros(shape),
            np.ones(shape),
            [],
        )


class DeferralLimit(NamedTuple):
    """How long the stages can do without the next rows, since it is known what steps they will make of them."""

    #: At most so many steps, and only before this time on the clock.
    steps: int = 2**31
    until: float = np.inf
    #: Whether a cycle is taken out of the values.
    adjusts: bool = False
    #: The last row's time, the interval between steps, and whether that is still being learnt.
    latest: float = np.nan
    interval: float = np.nan
    young: bool = False


class Remembering:
    """Its public attributes, numbers or arrays, go into checkpoints by name. An array that starts empty may grow."""

    def state(self) -> dict[str, Array]:
        return {name: np.asarray(value) for name, value in vars(self).items() if not name.startswith("_")}

    def restore(self, stored: Mapping[str, Array]) -> None:
        """An attribute that the checkpoint lacks keeps its first value."""
        for name, fresh in self.state().items():
            found = np.array(stored.get(name, fresh), fresh.dtype)
            if found.ndim != fresh.ndim or (fresh.size and found.shape != fresh.shape):
                raise ValueError(f"its {name} has another shape")
            setattr(self, name, found if found.ndim else found.item())


class Stage(Remembering):
    """Turns steps into steps, with the same results however they are cut into blocks.

    A stage is causal, so it holds nothing back for the end of the data.
    """

    def push(self, steps: Steps) -> Iterator[Steps]:
        """Take the next steps, and yield what they make, in stretches of bounded size."""
        raise NotImplementedError

    def origin(self, position: int, now: int, side: int = 0) -> int:
        """The input position that an output describes, as known at row `now`. `side` ∓1 asks for the first or last."""
        return position
