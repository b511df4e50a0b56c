"""Changes and steps of declared dynamics: the plan lists them as linear operations on the state."""

import numpy as np

from cdm_smc.filters.kernel.compiler import inlined
from cdm_smc.filters.kernel.elementary import exp
from cdm_smc.filters.kernel.gaussians import combine, pool
from cdm_smc.filters.kernel.lanes import lanes, largest, maximum, spread
from cdm_smc.filters.kernel.layout import (
    BIRTH,
    COUNT,
    END,
    FIT,
    NODE_WEIGHT,
    STEP,
    UPDATED,
    Plan,
    State,
    block,
    coefficients,
)
from cdm_smc.filters.kernel.table import LOG_WEIGHT


@inlined
def inherit(plan: Plan, state: State) -> None:
    """A change draws φ anew, so what the parent's nodes knew of θ is pooled."""
    for channel in range(plan.channels):
        pool(block(plan, state, len(state.order), channel, 0), plan.blocks, plan.mean, plan.dim, lanes(state.vectors))


@inlined
def enter(plan: Plan, state: State, particle: int, track: int) -> None:
    for channel in range(plan.channels):
        for b in range(plan.blocks):
            weights = coefficients(plan, channel, b)[4 * len(plan.operations) + track]
            block(plan, state, particle, channel, b)[NODE_WEIGHT] = weights
    _operate(plan, state, particle, plan.tracks[track, BIRTH], plan.tracks[track, STEP])


@inlined
def predict(plan: Plan, state: State) -> None:
    for particle in state.order[: state.clock[COUNT]]:
        track = state.track[particle]
        _operate(plan, state, particle, plan.tracks[track, STEP], plan.tracks[track, END])


@inlined
def apply_fits(plan: Plan, state: State, channel: int) -> None:
    """Multiply the nodes' weights by exp(FIT). The largest goes to the particle's log weight, against underflow."""
    for particle in state.order[: state.clock[COUNT]]:
        first, best = block(plan, state, particle, channel, 0), spread(-np.inf)
        for b in range(plan.blocks):
            best = maximum(first[b * plan.fields + FIT], best)
        peak = largest(best)
        for b in range(plan.blocks):
            node = first + b * plan.fields
            node[UPDATED] *= exp(node[FIT] - peak)
        state.table[LOG_WEIGHT, particle] += peak


@inlined
def _operate(plan: Plan, state: State, particle: int, first: int, last: int) -> None:
    """Run a range of the plan's operations on each of a particle's nodes."""
    for channel in range(plan.channels):
        for b in range(plan.blocks):
            z, table = block(plan, state, particle, channel, b) + plan.mean, coefficients(plan, channel, b)
            for op in range(first, last):
                k = table + 4 * op
                combine(z, plan.dim, plan.operations[op, 0], plan.operations[op, 1], k[0], k[1], k[2], k[3])
