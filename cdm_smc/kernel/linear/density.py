"""The step for an observation of one parameter θ whose density is written in Python.

Each node's Gaussian is updated to the mean and variance that θ has given the value, and those come from Gauss-Hermite
quadrature. This is assumed-density filtering. Compiled code cannot call the density, so `run` returns to Python with
the points at which it needs it, and goes on when it is called again. `own_density` is the Python side.

The points begin at the node's prediction N(m, v). If the value moves or narrows θ too much for them, they are placed
again about what they have shown. They lie at θ = m + √v·(centre + scale·z), for the rule's points z.
"""

import math

import numpy as np

from cdm_smc.kernel.clock import COUNT
from cdm_smc.kernel.compiler import entry
from cdm_smc.kernel.elementary import copy, exp
from cdm_smc.kernel.inputs import duration_of
from cdm_smc.kernel.lanes import Lanes, Pointer, absolute, broadcast, lanes, largest, maximum, minimum, sqrt, where
from cdm_smc.kernel.linear.gaussians import correct, covariances
from cdm_smc.kernel.linear.layout import (
    EXTRA,
    FACTOR,
    FIT,
    FORECAST,
    FORECAST_VARIANCE,
    PROGRESS,
    ModelArrays,
    State,
    block,
)
from cdm_smc.kernel.linear.operations import weigh_nodes
from cdm_smc.kernel.linear.quadrature import POINTS, WEIGHTS
from cdm_smc.kernel.linear.step import begin_step, end_step, record_forecast
from cdm_smc.kernel.streams import each_stream
from cdm_smc.kernel.table import LOG_Z, summarise_forecast
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import compiled, inlined

#: What `run` returns while it waits for densities.
WAITING = -2
#: In the row PROGRESS of `State.scalars`: the rows that are done, and how often the next one's points have been placed.
ROWS_DONE, PLACINGS = range(2)
#: A channel's part of `State.vectors` has a flag that says whether its densities are wanted, and then its lags, its
#: points, and their log densities.
WANTED, LAGS = range(2)
#: Until its update, a node keeps the place of its points in these fields.
_CENTRE, _SCALE = FIT, FACTOR
#: The points are placed at most so often. Each time they may reach twice as far, or lie three times as close.
_MOST_PLACINGS = 40
#: A lower log density counts as this, as does NaN. So an impossible value leaves the weights their digits.
_LEAST_LOG_DENSITY = -1e9


@inlined
def point_rows(model: ModelArrays, particles: int) -> int:
    """Return the number of vectors that the points of one channel take."""
    return particles * model.blocks * len(POINTS)


@inlined
def first_row(model: ModelArrays, particles: int, channel: int) -> int:
    """Return the row of `State.vectors` at which a channel's part begins."""
    return 2 * model.dim + channel * (LAGS + model.lags + 2 * point_rows(model, particles))


@entry
def run(
    model: ModelArrays, state: State, values: Array, summaries: Array, bound: float, buffer: Array, streams: Array
) -> int:
    """Filter one stream, as `step.run` does, but return WAITING for densities. Set PROGRESS to 0 before the first call.

    The forecasts in a summary are those of θ, and are there from the first wait in their step.
    """
    return each_stream(_run, model, state, values, summaries, bound, buffer, streams)


@inlined
def _run(model: ModelArrays, state: State, values: Array, summaries: Array, bound: float, first: int, end: int) -> int:
    progress = state.scalars[PROGRESS]
    i = first + int(progress[ROWS_DONE])
    if progress[PLACINGS]:
        if not _observe(model, state, progress[PLACINGS] >= _MOST_PLACINGS):
            progress[PLACINGS] += 1
            return WAITING
        for channel in range(model.channels):
            _remember(model, state, channel, values[i, channel])
        end_step(model, state, summaries[i])
        if summaries[i, LOG_Z] > bound:
            return i
        i += 1
    if i >= end:
        return -1
    begin_step(model, state, duration_of(values[i], model.channels))
    for channel in range(model.channels):
        _begin(model, state, channel, values[i, channel])
        record_forecast(model, state, channel)
    summarise_forecast(state.table, model.regimes, model.channels * model.tracked, model.recurring, summaries[i])
    progress[ROWS_DONE], progress[PLACINGS] = i - first, 1
    return WAITING


@inlined
def _points(model: ModelArrays, state: State, channel: int, position: int, index: int) -> Pointer:
    """Return a pointer to the points of one block of the particle at a `position` of the order."""
    first = first_row(model, len(state.order), channel) + LAGS + model.lags
    return lanes(state.vectors) + (first + (position * model.blocks + index) * len(POINTS))


@inlined
def _theta(model: ModelArrays) -> int:
    """Return θ's place in the state."""
    return model.reported[0]


@compiled
def _begin(model: ModelArrays, state: State, channel: int, x: float) -> None:
    """Place the points at each node's prediction, and show Python the lags."""
    header, i = first_row(model, len(state.order), channel), _theta(model)
    state.vectors[header + WANTED, 0] = state.memory[channel, 0] >= model.lags and not math.isnan(x)
    for j in range(model.lags):
        lanes(state.vectors)[header + LAGS + j] = block(model, state, state.order[0], channel, 0)[EXTRA + j]
    for position in range(state.clock[COUNT]):
        for b in range(model.blocks):
            node = block(model, state, state.order[position], channel, b)
            z = node + model.mean
            node[FORECAST], node[FORECAST_VARIANCE] = z[i], maximum(covariances(z, model.dim, i)[i], 0.0)
            node[_CENTRE], node[_SCALE] = 0.0, 1.0
            _place(node, _points(model, state, channel, position, b))


@inlined
def _place(node: Pointer, points: Pointer) -> None:
    sd = sqrt(node[FORECAST_VARIANCE])
    for k in range(len(POINTS)):
        points[k] = node[FORECAST] + sd * (node[_CENTRE] + node[_SCALE] * POINTS[k])


@compiled
def _observe(model: ModelArrays, state: State, last_chance: bool) -> bool:
    """Update each channel whose points suit its value, and place the others' again. Return whether all are updated."""
    done = True
    for channel in range(model.channels):
        flag = first_row(model, len(state.order), channel) + WANTED
        if state.vectors[flag, 0]:
            settled = last_chance or _visit(model, state, channel, _JUDGE)
            _visit(model, state, channel, _UPDATE if settled else _PLACE_AGAIN)
            if settled:
                weigh_nodes(model, state, channel)
            state.vectors[flag, 0], done = not settled, done and settled
    return done


#: What `_visit` does with each node.
_JUDGE, _PLACE_AGAIN, _UPDATE = range(3)


@compiled
def _visit(model: ModelArrays, state: State, channel: int, task: int) -> bool:
    """Integrate over θ in each node of a channel, and do the `task`. Return whether the points suit all nodes."""
    misfit, gain = broadcast(0.0), lanes(state.vectors)
    for position in range(state.clock[COUNT]):
        for b in range(model.blocks):
            node, points = (
                block(model, state, state.order[position], channel, b),
                _points(model, state, channel, position, b),
            )
            centre, scale = node[_CENTRE], node[_SCALE]
            peak, mass, mean, variance = _integrate(points + point_rows(model, len(state.order)), centre, scale)
            # Within these bounds the rule finds a Gaussian's variance to about 1%.
            misfit = maximum(misfit, maximum(absolute(mean) - 0.8, maximum(0.55 - variance, variance - 1.6)))
            centre += scale * mean
            if task == _PLACE_AGAIN:
                beyond = absolute(mean) > 3.3  # The weight lies on the outermost point.
                node[_CENTRE], node[_SCALE] = centre, scale * where(beyond, 2.0, sqrt(maximum(variance, 0.1)))
                _place(node, points)
            elif task == _UPDATE:
                z, prior = node + model.mean, node[FORECAST_VARIANCE]
                precision = where(prior > 1e-200, 1 / maximum(prior, 1e-200), 0.0)
                left = minimum(scale * scale * variance, 100.0)
                copy(gain, covariances(z, model.dim, _theta(model)), model.dim)
                correct(z, model.dim, gain, centre * sqrt(precision), (1 - left) * precision)
                node[FIT], node[FACTOR] = peak, mass * scale
    return largest(misfit) <= 0


@inlined
def _integrate(log_densities: Pointer, centre: Lanes, scale: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return (peak, mass, mean, variance). The evidence is scale·mass·exp(peak), and the moments are those of z."""
    peak = broadcast(-np.inf)
    for k in range(len(POINTS)):
        peak = maximum(_log_ratio(log_densities[k], centre, scale, POINTS[k]), peak)
    mass = first = second = broadcast(0.0)
    for k in range(len(POINTS)):
        weight = WEIGHTS[k] * exp(_log_ratio(log_densities[k], centre, scale, POINTS[k]) - peak)
        mass, first, second = mass + weight, first + weight * POINTS[k], second + weight * POINTS[k] ** 2
    mean = first / mass
    return peak, mass, mean, maximum(second / mass - mean * mean, 0.0)


@inlined
def _log_ratio(log_density: Lanes, centre: Lanes, scale: Lanes, z: float) -> Lanes:
    """Return the log of the density times the prediction's, over that of the Gaussian that the points stand for."""
    u = centre + scale * z
    return minimum(maximum(log_density, _LEAST_LOG_DENSITY), -_LEAST_LOG_DENSITY) + 0.5 * (z * z - u * u)


@compiled
def _remember(model: ModelArrays, state: State, channel: int, x: float) -> None:
    """Shift a value into the lags. After a missing one they are filled again before values count, as at the start."""
    state.memory[channel, 0] = 0 if math.isnan(x) else min(state.memory[channel, 0] + 1, model.lags)
    if not model.lags or math.isnan(x):
        return
    for particle in state.order[: state.clock[COUNT]]:
        for b in range(model.blocks):
            past = block(model, state, particle, channel, b) + EXTRA
            for j in range(model.lags - 1, 0, -1):
                past[j] = past[j - 1]
            past[0] = x
