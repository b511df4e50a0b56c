"""Changes and steps of declared dynamics: the model lists them as linear operations on the state."""

import numpy as np

from cdm_smc.kernel.clock import COUNT
from cdm_smc.kernel.elementary import exp
from cdm_smc.kernel.lanes import broadcast, lanes, largest, maximum
from cdm_smc.kernel.linear.gaussians import combine, pool
from cdm_smc.kernel.linear.layout import (
    BIRTH,
    END,
    FIT,
    NODE_WEIGHT,
    STEP,
    UPDATED,
    ModelArrays,
    State,
    block,
    coefficients,
)
from cdm_smc.kernel.table import LOG_WEIGHT
from cdm_smc.support.compilable import inlined


@inlined
def pool_parent(model: ModelArrays, state: State) -> None:
    """Give all nodes of the spare particle the moments of their mixture, since a change draws φ anew."""
    for channel in range(model.channels):
        pool(
            block(model, state, len(state.order), channel, 0), model.blocks, model.mean, model.dim, lanes(state.vectors)
        )


@inlined
def enter_track(model: ModelArrays, state: State, particle: int, track: int) -> None:
    """Give a new particle the node weights of its track, and run the track's operations for a change."""
    for channel in range(model.channels):
        for b in range(model.blocks):
            weights = coefficients(model, channel, b)[4 * len(model.operations) + track]
            block(model, state, particle, channel, b)[NODE_WEIGHT] = weights
    _operate(model, state, particle, model.tracks[track, BIRTH], model.tracks[track, STEP])


@inlined
def predict(model: ModelArrays, state: State) -> None:
    """Take the Kalman prediction step, m ← F·m + c and P ← F·P·Fᵀ + Q, for every node of every particle."""
    for particle in state.order[: state.clock[COUNT]]:
        track = state.track[particle]
        _operate(model, state, particle, model.tracks[track, STEP], model.tracks[track, END])


@inlined
def apply_fits(model: ModelArrays, state: State, channel: int) -> None:
    """Multiply the nodes' weights by exp(FIT). The largest goes to the particle's log weight, against underflow."""
    for particle in state.order[: state.clock[COUNT]]:
        first, best = block(model, state, particle, channel, 0), broadcast(-np.inf)
        for b in range(model.blocks):
            best = maximum(first[b * model.fields + FIT], best)
        peak = largest(best)
        for b in range(model.blocks):
            node = first + b * model.fields
            node[UPDATED] *= exp(node[FIT] - peak)
        state.table[LOG_WEIGHT, particle] += peak


@inlined
def _operate(model: ModelArrays, state: State, particle: int, first: int, last: int) -> None:
    """Run a range of the model's operations on each of a particle's nodes."""
    for channel in range(model.channels):
        for b in range(model.blocks):
            z, table = block(model, state, particle, channel, b) + model.mean, coefficients(model, channel, b)
            for op in range(first, last):
                k = table + 4 * op
                combine(z, model.dim, model.operations[op, 0], model.operations[op, 1], k[0], k[1], k[2], k[3])
