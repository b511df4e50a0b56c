"""Adding and merging particles: which hypotheses the `marginal` filter spends them on.

It never waits for a change to be sampled. At each step the hazard's share of the weight moves to one new
particle for each track. To make room, neighbours in onset are merged, keeping their weight and their first two
moments. The cost of a merge is measured within its side of Z, so both sides keep particles however light one is.
"""

import math

import numpy as np

from cdm_smc.kernel.clock import COUNT, TIME
from cdm_smc.kernel.elementary import copy, log_add
from cdm_smc.kernel.lanes import lanes
from cdm_smc.kernel.linear.gaussians import blend, covariances, pool
from cdm_smc.kernel.linear.hazards import relative_hazard, usual_hazard
from cdm_smc.kernel.linear.layout import ONSET_STATE, RELATIVE_HAZARD, ModelArrays, State, block
from cdm_smc.kernel.linear.operations import enter_track
from cdm_smc.kernel.table import CHANGED, LOG_WEIGHT, ONSET, REGIME, SHARE, WEIGHT, weigh
from cdm_smc.support.compilable import compiled, inlined

#: An unchanged particle with less than this share of its side is dropped.
_MIN_SHARE = 1e-12
#: A parent with less than this share of a new particle is left out of it. So is a new particle, among all new ones.
_NEGLIGIBLE = 1e-7
#: The cost of dropping the last particle of a track, for each unit of its share.
_DROP_COST = 1e12


@compiled
def start(model: ModelArrays, state: State) -> None:
    """Make the particles of time 0, as children of the spare one."""
    for particle in state.order:
        state.table[LOG_WEIGHT, particle] = -np.inf
    for track in range(len(model.tracks)):
        if model.flow[track, model.regimes] > 0:
            _insert(model, state, track, math.log(model.flow[track, model.regimes]))


@compiled
def reset_after_alarm(model: ModelArrays, state: State) -> None:
    """Count every particle as unchanged again. Each keeps its weight."""
    for particle in state.order[: state.clock[COUNT]]:
        state.table[CHANGED, particle] = 0
    reweigh(state)


@inlined
def reweigh(state: State) -> float:
    """Normalise the weights, and return the log of what they summed to before."""
    before = log_add(state.sides[0], state.sides[1])
    unchanged, changed = weigh(state.table)
    peak = max(unchanged, changed)
    state.sides[0], state.sides[1] = unchanged - peak, changed - peak
    return log_add(unchanged, changed) - before


@inlined
def add_changes(model: ModelArrays, state: State, duration: float) -> None:
    """Move the hazard's share of the weight to new particles.

        w_new(track) = Σ_i w_i·r_i·flow[track, regime_i]        w_i ← w_i·(1 - r_i·usual hazard(regime_i))

    Here r_i is the particle's relative hazard. It is 0 for a changed particle, unless changes recur.
    """
    table, tracks = state.table, len(model.tracks)
    inflow, regime_shares, relative = state.scalars[0], state.scalars[1], state.scalars[RELATIVE_HAZARD]
    # The flows are counted in the weight of one side: the unchanged one, or the heavier if both may change.
    unit, sides = state.sides[0], (1.0, 0.0)
    if model.recurring:
        unit, sides = 0.0, (math.exp(state.sides[0]), math.exp(state.sides[1]))
    usual = duration == 1 and not model.ageing.shape[1]
    regime_shares[: model.regimes] = 0
    for position in range(state.clock[COUNT] - 1, -1, -1):
        particle = state.order[position]
        if table[CHANGED, particle] and not model.recurring:
            relative[particle] = 0
        elif table[SHARE, particle] < _MIN_SHARE and not table[CHANGED, particle]:
            _remove(state, position)
        else:
            relative[particle] = 1.0 if usual else relative_hazard(model, state, particle, duration)
            regime_shares[int(table[REGIME, particle])] += _outflow(state, particle, sides)
    least, births = 0.0, 0
    for track in range(tracks):
        flow = 0.0
        for regime in range(model.regimes):
            flow += regime_shares[regime] * model.flow[track, regime]
        inflow[track] = flow
        least += _NEGLIGIBLE * flow
    for track in range(tracks):
        if inflow[track] > least:
            births += 1
        else:
            inflow[track] = 0
    _make_room(model, state, births)
    parent = -1
    for track in range(tracks):
        if inflow[track] > 0:
            if parent != model.tracks[track].parent and not _gather_parent(model, state, track, inflow[track], sides):
                continue
            parent = model.tracks[track].parent
            _insert(model, state, track, unit + math.log(inflow[track]))
    for particle in state.order[: state.clock[COUNT]]:
        regime = model.tracks[state.track[particle]].regime
        if relative[particle] == 1:
            table[LOG_WEIGHT, particle] += model.flow[tracks, regime]
        elif relative[particle] > 0:
            table[LOG_WEIGHT, particle] += math.log(max(1 - relative[particle] * usual_hazard(model, regime), 1e-300))


@inlined
def _outflow(state: State, particle: int, sides: tuple[float, float]) -> float:
    """Return a particle's weight times its relative hazard, given the weight of each side."""
    side = sides[1] if state.table[CHANGED, particle] else sides[0]
    return state.table[SHARE, particle] * side * state.scalars[RELATIVE_HAZARD, particle]


@inlined
def _gather_parent(model: ModelArrays, state: State, track: int, inflow: float, sides: tuple[float, float]) -> bool:
    """Give the spare particle the moments of the others, weighted by their flow into the track.

    Return whether any of them has such a flow.
    """
    table, spare, gathered = state.table, len(state.order), 0.0
    for particle in state.order[: state.clock[COUNT]]:
        part = _outflow(state, particle, sides) * model.flow[track, int(table[REGIME, particle])]
        if part > _NEGLIGIBLE * inflow:
            if gathered == 0:
                _copy(model, state, spare, particle)
            else:
                _blend(model, state, spare, particle, part / (gathered + part))
            gathered += part
    for channel in range(model.channels):  # A change draws φ anew, so the nodes must not differ.
        pool(model, block(model, state, spare, channel, 0), lanes(state.vectors))
    return gathered > 0


@inlined
def _insert(model: ModelArrays, state: State, track: int, log_weight: float) -> None:
    """Start a particle on a track, as a child of the spare one."""
    position = state.clock[COUNT]
    particle = state.order[position]
    while position > 0 and state.track[state.order[position - 1]] > track:
        state.order[position] = state.order[position - 1]
        position -= 1
    state.order[position], state.track[particle] = particle, track
    state.clock[COUNT] += 1
    state.table[LOG_WEIGHT, particle], state.table[CHANGED, particle] = log_weight, 1
    state.table[REGIME, particle] = model.tracks[track].regime
    state.scalars[RELATIVE_HAZARD, particle] = 0
    _copy(model, state, particle, len(state.order))
    for channel in range(model.channels):
        for b in range(model.blocks):
            z = block(model, state, particle, channel, b) + model.mean
            z[ONSET_STATE] = state.clock[TIME]
            for k in range(model.dim):
                covariances(z, model.dim, ONSET_STATE)[k] = covariances(z, model.dim, k)[ONSET_STATE] = 0.0
    enter_track(model, state, particle, track)


@inlined
def _make_room(model: ModelArrays, state: State, places: int) -> None:
    """Merge or drop the particles whose loss costs least, until so many places are free."""
    table, cost, relative = state.table, state.scalars[1], state.scalars[RELATIVE_HAZARD]
    if state.clock[COUNT] + places <= len(state.order):
        return
    for position in range(state.clock[COUNT]):
        cost[state.order[position]] = _cost(state, position)
    while state.clock[COUNT] + places > len(state.order):
        position, lowest = 0, np.inf
        for candidate in range(state.clock[COUNT]):
            if cost[state.order[candidate]] < lowest:
                position, lowest = candidate, cost[state.order[candidate]]
        if _can_merge(state, position):
            older, newer = state.order[position - 1], state.order[position]
            gap = table[LOG_WEIGHT, newer] - table[LOG_WEIGHT, older]
            if table[LOG_WEIGHT, newer] > -np.inf:
                odds = math.exp(-abs(gap))
                share = (1 if gap > 0 else odds) / (1 + odds)
                _blend(model, state, older, newer, share)
                table[LOG_WEIGHT, older] = max(table[LOG_WEIGHT, older], table[LOG_WEIGHT, newer]) + math.log1p(odds)
                table[SHARE, older] += table[SHARE, newer]
                table[WEIGHT, older] += table[WEIGHT, newer]
                table[ONSET, older] += share * (table[ONSET, newer] - table[ONSET, older])
                relative[older] += share * (relative[newer] - relative[older])
        _remove(state, position)
        for neighbour in range(max(position - 1, 0), min(position + 1, state.clock[COUNT])):
            cost[state.order[neighbour]] = _cost(state, neighbour)


@inlined
def _can_merge(state: State, position: int) -> bool:
    """Return whether the particle before this one in the order is on the same track and side."""
    older, newer = state.order[max(position - 1, 0)], state.order[position]
    same_side = state.table[CHANGED, older] == state.table[CHANGED, newer]
    return (position > 0) & (state.track[older] == state.track[newer]) & same_side


@inlined
def _cost(state: State, position: int) -> float:
    """Return the cost of merging a particle into the one before it, or of dropping it if it cannot merge.

        cost = a·b/(a + b)·(difference of the onsets / age)⁴,    for the shares a and b

    So ten steps matter for a change of a moment ago, and not for one that is long past. Weight counts only weakly, as
    a light particle may yet prove right.
    """
    table, newer = state.table, state.order[position]
    if not _can_merge(state, position):
        return _DROP_COST * table[SHARE, newer]
    older = state.order[position - 1]
    gap = (table[ONSET, newer] - table[ONSET, older]) / (abs(state.clock[TIME] - table[ONSET, older]) + 1)
    gap *= gap
    a, b = table[SHARE, older], table[SHARE, newer]
    return a * b / (a + b + 1e-300) * gap * gap


@inlined
def _remove(state: State, position: int) -> None:
    """Free the particle at a position of the order."""
    particle = state.order[position]
    state.clock[COUNT] -= 1
    for later in range(position, state.clock[COUNT]):
        state.order[later] = state.order[later + 1]
    state.order[state.clock[COUNT]] = particle
    state.table[LOG_WEIGHT, particle] = -np.inf
    state.table[SHARE, particle] = state.table[WEIGHT, particle] = 0


@inlined
def _copy(model: ModelArrays, state: State, target: int, source: int) -> None:
    size = model.channels * model.blocks * model.fields
    copy(block(model, state, target, 0, 0), block(model, state, source, 0, 0), size)


@inlined
def _blend(model: ModelArrays, state: State, target: int, source: int, share: float) -> None:
    """Merge the nodes of `source` into those of `target`, with this `share` of their joint weight."""
    for channel in range(model.channels):
        for b in range(model.blocks):
            blend(model, block(model, state, target, channel, b), block(model, state, source, channel, b), share)
