"""The shape of a stage."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from cdm_smc.arrays import Array


class Note(NamedTuple):
    """Something that the user should know, told once for each `kind`. `text` follows the name of the row."""

    kind: str
    row: int
    text: str


class Steps(NamedTuple):
    """What one block of rows has become so far."""

    #: [step, column]
    values: Array
    times: Array
    #: By step: the row of the block at which it is known.
    rows: Array
    #: [row, column]: what the stages have taken out of each row. Forecasts get it back.
    removed: Array
    notes: list[Note]


class Stage:
    """Turns steps into steps, with the same results however they are cut into blocks.

    A stage is causal, so it holds nothing back for the end of the data. Its public attributes, numbers or arrays,
    are its state, and go into checkpoints by name. An array that starts empty may grow.
    """

    def push(self, steps: Steps) -> Iterator[Steps]:
        """Take the next steps, and yield what they make, in stretches of bounded size."""
        raise NotImplementedError

    def origin(self, position: int, now: int, side: int = 0) -> int:
        """The input position that an output describes, as known at row `now`. `side` ∓1 asks for the first or last."""
        return position

    def state(self) -> dict[str, Array]:
        return {name: np.asarray(value) for name, value in vars(self).items() if not name.startswith("_")}

    def restore(self, stored: Mapping[str, Array]) -> None:
        """An attribute that the checkpoint lacks keeps its first value."""
        for name, fresh in self.state().items():
            found = np.array(stored.get(name, fresh), fresh.dtype)
            if found.ndim != fresh.ndim or (fresh.size and found.shape != fresh.shape):
                raise ValueError(f"its {name} has another shape")
            setattr(self, name, found if found.ndim else found.item())
