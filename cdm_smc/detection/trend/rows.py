"""Giving summaries their trend estimates, which takes longer than detection and so waits until they are asked for."""

from collections.abc import Sequence

import numpy as np

from cdm_smc.kernel.table import PROBABILITIES
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array

#: Where a row's estimate is to be had: a `Snapshot`, and the number of steps by then. With 0 steps there is none.
PENDING = np.dtype([("snapshot", object), ("steps", np.int64)])


def joined(parts: Sequence[Array | None]) -> Array | None:
    """What is pending for consecutive stretches of one series."""
    known = [part for part in parts if part is not None]
    return np.concatenate(known) if known else None


def estimate_columns(process: StateSampler) -> list[int]:
    """Where the columns of an estimate stand in a summary."""
    names, first = [regime.name for regime in process.regimes], PROBABILITIES + len(process.regimes)
    regimes = [PROBABILITIES + names.index(name) for name in ("steady", "rising", "falling", "jump")]
    return [*regimes, *range(first, first + 4)]


def with_estimates(process: StateSampler, summaries: Array, pending: Array | None) -> Array:
    """The summaries with the estimates that are `pending`. Both are in the order of time."""
    if pending is None or not len(rows := np.flatnonzero(pending["steps"])):
        return summaries
    snapshots, steps = pending["snapshot"][rows], pending["steps"][rows]
    ends, found = [*(np.flatnonzero(snapshots[1:] != snapshots[:-1]) + 1).tolist(), len(rows)], []
    for start, end in zip([0, *ends], ends, strict=False):
        own = steps[start:end]
        found.append(snapshots[start].estimates(int(own[0]) - 1, int(own[-1]))[own - own[0]])
    summaries = summaries.copy()
    summaries[rows[:, None], estimate_columns(process)] = np.concatenate(found)
    return summaries
