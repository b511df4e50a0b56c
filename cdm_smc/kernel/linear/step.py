"""One step of the `marginal` filter, and the compiled loop over it."""

import math

import numpy as np

from cdm_smc.kernel.clock import ALARMED, COUNT, TIME
from cdm_smc.kernel.compiler import entry
from cdm_smc.kernel.compiler.constants import chosen_by
from cdm_smc.kernel.inputs import duration_of
from cdm_smc.kernel.linear import autoregression, counts
from cdm_smc.kernel.linear.gaussians import moments
from cdm_smc.kernel.linear.layout import FORECAST, FORECAST_VARIANCE, ONSET_STATE, ModelArrays, State, block
from cdm_smc.kernel.linear.operations import predict, weigh_nodes
from cdm_smc.kernel.linear.population import add_changes, reset_after_alarm, reweigh, start
from cdm_smc.kernel.streams import each_stream
from cdm_smc.kernel.table import (
    CHANGED,
    LOG_LIKELIHOOD,
    LOG_Z,
    MOMENTS,
    ONSET,
    ONSET_VARIANCE,
    summarise,
    summarise_forecast,
)
from cdm_smc.support.arrays import HUGE, Array
from cdm_smc.support.compilable import compiled, inlined

#: Writes each node's forecast and updates it, by the family of the observation. Returns whether the value is evidence.
_observe = chosen_by("family", autoregression.observe, counts.observe)


@entry
def run(
    model: ModelArrays, state: State, values: Array, summaries: Array, bound: float, buffer: Array, streams: Array
) -> int:
    """Filter some streams, as `each_stream` describes."""
    return each_stream(_run, model, state, values, summaries, bound, buffer, streams)


@inlined
def _run(model: ModelArrays, state: State, values: Array, summaries: Array, bound: float, first: int, end: int) -> int:
    """Filter the rows from `first` up to `end` until log Z passes `bound`. Return that row, or -1 if there is none.

    values:    [row, column], as `kernel.inputs` describes
    summaries: [row, entry], which this fills

    The caller may then raise an alarm, and set ALARMED. The particles stay as they were at the alarm until the next
    step, which first counts them all as unchanged again.
    """
    for i in range(first, end):
        row = values[i]
        begin_step(model, state, duration_of(row, model.channels))
        for channel in range(model.channels):
            x = row[channel]
            evidence = _observe(model, state, channel, x if math.isnan(x) else min(max(x, -HUGE), HUGE), row)
            record_forecast(model, state, channel)
            if evidence:
                weigh_nodes(model, state, channel)
        # The shares are still those of the step before, as a forecast's must be.
        summarise_forecast(state.table, model.regimes, model.channels * model.tracked, model.recurring, summaries[i])
        end_step(model, state, summaries[i])
        if summaries[i, LOG_Z] > bound:
            return i
    return -1


@inlined
def begin_step(model: ModelArrays, state: State, duration: float) -> None:
    """Take all of a step that comes before its values: the changes, and the prediction."""
    if state.clock[COUNT] == 0:
        start(model, state)
        state.clock[ALARMED] = True
    if state.clock[ALARMED]:
        reset_after_alarm(model, state)
        state.clock[ALARMED] = False
    add_changes(model, state, duration)
    predict(model, state, duration)


@inlined
def end_step(model: ModelArrays, state: State, summary: Array) -> None:
    """Normalise the weights after the values, and write the step's summary [entry], apart from its forecasts."""
    summary[LOG_LIKELIHOOD] = reweigh(state)
    summary[LOG_Z] = state.sides[1] - state.sides[0]
    _record_moments(model, state)
    summarise(state.table, model.regimes, model.channels * model.tracked, summary)
    state.clock[TIME] += 1


@compiled
def record_forecast(model: ModelArrays, state: State, channel: int) -> None:
    """Write the mean and variance of each particle's forecast into the table, if it will be read."""
    table, at = state.table, MOMENTS + 4 * model.channels * model.tracked + 2 * channel
    for particle in state.order[: state.clock[COUNT]]:
        if model.recurring or table[CHANGED, particle] == 0 or state.sides[0] == -np.inf:
            first = block(model, state, particle, channel, 0)
            table[at, particle], table[at + 1, particle] = moments(model, first, FORECAST, FORECAST_VARIANCE)


@compiled
def _record_moments(model: ModelArrays, state: State) -> None:
    """Write each particle's mean and variance of the onset, and of each θ and its rate, into the table."""
    table, part = state.table, 1 / model.channels
    for particle in state.order[: state.clock[COUNT]]:
        at, onset, onset_variance = MOMENTS, 0.0, 0.0
        for channel in range(model.channels):
            first = block(model, state, particle, channel, 0)
            mean, variance = moments(model, first, model.mean + ONSET_STATE, model.mean + model.dim)
            onset, onset_variance = onset + part * mean, onset_variance + part * variance
            for i in model.reported:
                if i >= 0:
                    diagonal = model.mean + model.dim * (i + 1) + i
                    table[at, particle], table[at + 1, particle] = moments(model, first, model.mean + i, diagonal)
                at += 2
        table[ONSET, particle], table[ONSET_VARIANCE, particle] = onset, onset_variance
