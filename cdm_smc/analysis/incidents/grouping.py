"""Putting together the changes that began at about the same time.

A group grows from one change to the onsets before and after it, for as long as they follow each other closely, and
more densely than is usual among these series. So the false alarms of a large fleet do not link everything up. Then
each group, the largest first, takes in the changes whose onsets are so uncertain that they may lie within it. Those
do not widen the group, so a vague onset or a long ramp never joins two groups into one.
"""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from cdm_smc.analysis.incidents.changes import Change
from cdm_smc.analysis.incidents.moves import size_of
from cdm_smc.support.arrays import Array

#: Onsets that are more steps apart than this do not follow each other closely.
REACH = 30
#: A group grows while onsets come so many times as often as usual.
_DENSER = 3.0
#: The usual rate of onsets is the lower quartile of their rates in so many equal parts of the period.
_PARTS = 12


def grouped(changes: Sequence[Change]) -> list[list[Change]]:
    """Return the groups among some changes on one clock, each in the order of its onsets.

    A change that was taken back is left out, unless it began in the midst of a group. One that is alone, and only
    carries on a drift, goes with the start of that drift.
    """
    changes = sorted(changes, key=lambda change: change.best.onset)
    standing = [change for change in changes if not change.taken_back]
    runs = _by_onsets(standing) if standing else []
    homes = {change: number for number, (_, members) in enumerate(runs) for change in members}
    spans = sorted((*span, number) for number, (span, _) in enumerate(runs))
    groups: dict[int, list[Change]] = {}
    for change in changes:
        if change.taken_back:
            before = bisect_left(spans, (change.best.onset,))
            if before and change.best.onset <= spans[before - 1][1]:
                homes[change] = spans[before - 1][2]
        elif change.continues in homes and len(runs[homes[change]][1]) == 1:
            homes[change] = homes[change.continues]
        if change in homes:
            groups.setdefault(homes[change], []).append(change)
    return list(groups.values())


def _by_onsets(changes: Sequence[Change]) -> list[tuple[tuple[float, float], list[Change]]]:
    """Return the first and the last onset that make each group, and its members. The changes are sorted by onset."""
    onsets, steps, delays, sizes, early, late = np.array([_facts(change) for change in changes]).T
    period = min(change.best.seen[0] for change in changes), max(change.moves[-1].seen[1] for change in changes)
    usual_rate = np.quantile(np.histogram(onsets, _PARTS, period)[0], 0.25) * _PARTS / (period[1] - period[0] or 1)
    runs, free = [], np.ones(len(changes), bool)
    for seed in np.lexsort((-sizes, steps)).tolist():
        if free[seed]:
            first, last = (_grown(seed, side, onsets, steps, free, _DENSER * usual_rate) for side in (-1, 1))
            free[first : last + 1] = False
            runs.append((first, last))
    # The intervals of onsets are too narrow where a change is not of a kind that the model knows.
    early, late = early - delays / 4 - steps, late + delays / 4 + steps
    groups, free = [], np.ones(len(changes), bool)
    for first, last in sorted(runs, key=lambda run: (run[0] - run[1], -sizes[run[0] : run[1] + 1].max())):
        if len(core := first + np.flatnonzero(free[first : last + 1])):
            members = np.flatnonzero(free & (early <= onsets[core[-1]]) & (late >= onsets[core[0]]))
            members = np.union1d(core, members)
            free[members] = False
            groups.append(((onsets[core[0]], onsets[core[-1]]), [changes[member] for member in members]))
    return groups


def _facts(change: Change) -> tuple[float, ...]:
    best = change.best
    size = size_of(best, best.raised + REACH * best.step).size
    return best.onset, best.step, change.delay, size, *best.onset_interval


def _grown(edge: int, side: int, onsets: Array, steps: Array, free: Array, least_rate: float) -> int:
    """Return how far a run of sorted onsets grows from the one at `edge`, to the earlier or the later `side`."""
    at = edge + side
    while 0 <= at < len(onsets) and free[at]:
        distance = abs(onsets[at] - onsets[edge])
        if distance > REACH * min(steps[at], steps[edge]):
            break
        if abs(at - edge) >= least_rate * distance:
            edge = at
        at += side
    return edge
