"""Adding trend estimates to the summaries of steps. That is slower than detection, so it waits until they are read."""

from collections.abc import Sequence

import numpy as np

from cdm_smc.kernel.table import PROBABILITIES
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array

#: What a row's estimate is computed from: a `Snapshot`, and the number of steps by then. With 0 steps there is none.
PENDING = np.dtype([("snapshot", object), ("steps", np.int64)])


def joined(parts: Sequence[Array | None]) -> Array | None:
    """Concatenate the pending estimates of consecutive stretches of one series."""
    known = [part for part in parts if part is not None]
    return np.concatenate(known) if known else None


def estimate_columns(process: StateSampler) -> list[int]:
    """Return the indices in a summary of the columns of an estimate."""
    names, first = [regime.name for regime in process.regimes], PROBABILITIES + len(process.regimes)
    regimes = [PROBABILITIES + names.index(name) for name in ("steady", "rising", "falling", "jump")]
    return [*regimes, *range(first, first + 4)]


def with_estimates(process: StateSampler, summaries: Array, pending: Array | None) -> Array:
    """Return the summaries [row, entry] with their `pending` [row] estimates filled in. Both are in order of time."""
    if pending is None or not len(rows := np.flatnonzero(pending["steps"])):
        return summaries
    snapshots, steps = pending["snapshot"][rows], pending["steps"][rows]
    ends = [*(np.flatnonzero(snapshots[1:] != snapshots[:-1]) + 1).tolist(), len(rows)]
    estimates = []
    for start, end in zip([0, *ends], ends, strict=False):
        wanted = steps[start:end]
        estimates.append(snapshots[start].estimates(int(wanted[0]) - 1, int(wanted[-1]))[wanted - wanted[0]])
    summaries = summaries.copy()
    summaries[rows[:, None], estimate_columns(process)] = np.concatenate(estimates)
    return summaries
