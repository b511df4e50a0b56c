"""The interface of a stage, and the records that pass between stages."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cdm_smc.prepare.state import Checkpointable
from cdm_smc.support.arrays import Array


class Note(NamedTuple):
    """A note for the user about a row, shown once for each `kind`. `text` continues a sentence that names the row."""

    kind: str
    row: int
    text: str


class Restart(NamedTuple):
    """A request to restart a column's filter at the step `position` of a block, as when a cycle has been found."""

    column: int
    position: int
    #: The steps before that position, prepared as later ones will be. A `Replay` gives all their columns.
    past: Array
    #: Whether the filter should learn those steps as noise, instead of searching them for changes again.
    as_noise: bool = False
    #: The durations of those steps, as in `Steps`.
    durations: Array | None = None


class Steps(NamedTuple):
    """A block of input rows on its way through the stages.

    Each stage replaces the fields that are indexed by step. It updates those indexed by row, and `notes`, in place.
    """

    #: [step, column]
    values: Array
    #: [step]
    times: Array
    #: [step]: the row of the block at which the step becomes known.
    rows: Array
    #: [row]: the seconds by which the local clock is ahead of the times.
    utc_offset: Array
    #: [row, column]: the quantity that is watched. It is `offset + factor·y`, where y is what the filter sees.
    watched: Array
    offset: Array
    factor: Array
    notes: list[Note]
    restarts: Sequence[Restart] = ()
    #: [step]: the time since the step before, in usual intervals. It is None while the times have been regular.
    durations: Array | None = None
    #: The usual interval that `durations` count.
    interval: float = np.nan
    #: If that has changed with this block: the durations of all earlier steps, measured anew.
    earlier_durations: Array | None = None
    #: Whether a later block may yet bring `earlier_durations`.
    provisional: bool = False

    @classmethod
    def of(
        cls, values: Array, times: Array | None = None, utc_offset: Array | None = None, covariates: int = 0
    ) -> "Steps":
        """Wrap rows for the first stage. The last `covariates` columns of `values` are covariates."""
        count = len(values)
        watched = values[:, : values.shape[1] - covariates].copy()
        return cls(
            values=values,
            times=np.full(count, np.nan) if times is None else times,
            rows=np.arange(count),
            utc_offset=np.zeros(count) if utc_offset is None else utc_offset,
            watched=watched,
            offset=np.zeros(watched.shape),
            factor=np.ones(watched.shape),
            notes=[],
        )

    def part(self, steps: slice) -> "Steps":
        """Return some of the steps of a block that has no durations or restarts yet."""
        return self._replace(values=self.values[steps], times=self.times[steps], rows=self.rows[steps])


class DeferralLimit(NamedTuple):
    """How long pushing rows may be put off, because the steps that they will give can be computed without the stages.

    A run over many keys uses this to filter the rows of all keys at once, and to push them later in blocks.
    """

    #: Pushing may be deferred for at most this many steps, and only before this time on the local clock.
    steps: int = 2**31
    until: float = np.inf
    #: Whether the values must be deseasonalised to give the steps.
    adjusts: bool = False
    #: The last row's time, the interval between steps, and whether that interval is still being estimated.
    latest: float = np.nan
    interval: float = np.nan
    provisional: bool = False
    #: Whether the times have been irregular, so that each step has its own duration.
    irregular: bool = False


class Stage(Checkpointable):
    """A transformation of steps, whose results do not depend on how the steps are cut into blocks.

    A stage is causal, so it holds nothing back for the end of the data.
    """

    def push(self, steps: Steps) -> Iterator[Steps]:
        """Take the next steps, and yield the resulting ones in blocks of bounded size."""
        raise NotImplementedError

    def origin(self, position: int, now: int, side: int = 0) -> int:
        """Return the input position that the output at `position` describes, as known at row `now`.

        Where an output covers several inputs, `side` -1 gives the first of them, 0 the middle and 1 the last.
        """
        return position
