"""What is done to all nodes of a particle: the linear operations of its track, and their weighing by a value."""

import numpy as np

from cdm_smc.kernel.clock import COUNT
from cdm_smc.kernel.elementary import exp, log
from cdm_smc.kernel.lanes import WIDTH, Lanes, absolute, broadcast, lanes, largest, maximum, total, where
from cdm_smc.kernel.linear.gaussians import MIN_WEIGHT, combine
from cdm_smc.kernel.linear.layout import FACTOR, FIT, NODE_WEIGHT, ModelArrays, State, block, coefficients
from cdm_smc.kernel.table import LOG_WEIGHT, row
from cdm_smc.support.compilable import compiled, inlined


@inlined
def enter_track(model: ModelArrays, state: State, particle: int, track: int) -> None:
    """Give a new particle the node weights of its track, and run the track's operations for a change."""
    for channel in range(model.channels):
        for b in range(model.blocks):
            weights = coefficients(model, channel, b)[4 * len(model.operations) + track]
            block(model, state, particle, channel, b)[NODE_WEIGHT] = weights
    _operate(model, state, particle, model.tracks[track].birth, model.tracks[track].step, 1.0)


@inlined
def predict(model: ModelArrays, state: State, duration: float) -> None:
    """Take the Kalman prediction step, m ← F·m + c and P ← F·P·Fᵀ + Q, for every node of every particle."""
    for particle in state.order[: state.clock[COUNT]]:
        track = state.track[particle]
        _operate(model, state, particle, model.tracks[track].step, model.tracks[track].end, duration)


@compiled
def weigh_nodes(model: ModelArrays, state: State, channel: int) -> None:
    """Multiply the nodes' weights by their densities, and normalise them. Their sum multiplies the particle's weight.

    The largest FIT goes straight to the particle's log weight, against underflow.
    """
    sums = state.scalars[0]
    sums[:] = 1
    for particle in state.order[: state.clock[COUNT]]:
        best, weights = broadcast(-np.inf), broadcast(0.0)
        for b in range(model.blocks):
            best = maximum(block(model, state, particle, channel, b)[FIT], best)
        peak = largest(best)
        for b in range(model.blocks):
            node = block(model, state, particle, channel, b)
            node[NODE_WEIGHT] = node[NODE_WEIGHT] * node[FACTOR] * exp(node[FIT] - peak)
            weights += node[NODE_WEIGHT]
        state.table[LOG_WEIGHT, particle] += peak
        sums[particle] = total(weights)
    for particle in state.order[: state.clock[COUNT]]:
        for b in range(model.blocks):
            node = block(model, state, particle, channel, b)
            node[NODE_WEIGHT] = maximum(node[NODE_WEIGHT] * (1 / sums[particle]), MIN_WEIGHT)
    for i in range(state.table.shape[1] // WIDTH):
        row(state.table, LOG_WEIGHT)[i] += log(lanes(state.scalars)[i])


@compiled
def _steps_worth(persistence: Lanes, duration: float) -> Lanes:
    """As `dynamics.steps_worth`."""
    decays = absolute(1 - persistence) > 1e-9
    return where(decays, (1 - exp(duration * log(persistence))) / where(decays, 1 - persistence, 1.0), duration)


@inlined
def _operate(model: ModelArrays, state: State, particle: int, first: int, last: int, duration: float) -> None:
    """Run a range of the model's operations on each of a particle's nodes."""
    for channel in range(model.channels):
        for b in range(model.blocks):
            z, table = block(model, state, particle, channel, b) + model.mean, coefficients(model, channel, b)
            for op in range(first, last):
                k = table + 4 * op
                kept, gain, variance = k[0], k[1], k[3]
                if duration != 1 and model.operations[op, 2]:
                    moves, squares = _steps_worth(kept, duration), _steps_worth(kept * kept, duration)
                    kept, gain, variance = 1 + moves * (kept - 1), moves * gain, squares * variance
                combine(z, model.dim, model.operations[op, 0], model.operations[op, 1], kept, gain, k[2], variance)
