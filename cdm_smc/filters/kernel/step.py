"""One step of the `marginal` filter, and the compiled loop over it."""

import math

import numpy as np

from cdm_smc.arrays import HUGE, Array
from cdm_smc.filters.kernel.alarm import decide
from cdm_smc.filters.kernel.compiler import compiled, entry, inlined
from cdm_smc.filters.kernel.elementary import log
from cdm_smc.filters.kernel.families import observe
from cdm_smc.filters.kernel.gaussians import TINY, moments
from cdm_smc.filters.kernel.lanes import WIDTH, lanes, maximum, spread, total
from cdm_smc.filters.kernel.layout import (
    ALARMED,
    COUNT,
    FORECAST,
    FORECAST_VARIANCE,
    NODE_WEIGHT,
    ONSET_STATE,
    TIME,
    UPDATED,
    Plan,
    State,
    block,
)
from cdm_smc.filters.kernel.linear import predict
from cdm_smc.filters.kernel.population import release, renew, reweigh, start
from cdm_smc.filters.kernel.table import (
    CHANGED,
    LOG_LIKELIHOOD,
    LOG_WEIGHT,
    LOG_Z,
    MOMENTS,
    ONSET,
    ONSET_VARIANCE,
    row,
    summarise,
    summarise_forecast,
)


@entry
def run(
    plan: Plan, state: State, values: Array, summaries: Array, log_threshold: float, multi: bool, alarm: Array
) -> int:
    """Filter the rows of `values` up to the first alarm, and return its row, or -1 if there is none.

    The alarm is described in `alarm`. The particles stay as they were at the alarm until the next
    step, which first counts them all as unchanged again.
    """
    for i in range(len(values)):
        if state.clock[COUNT] == 0:
            start(plan, state)
            state.clock[ALARMED] = True
        if state.clock[ALARMED]:
            release(plan, state)
        _step(plan, state, values[i], summaries[i])
        raised = decide(
            state.table, summaries[i, LOG_Z], log_threshold, multi, False, plan.regimes, state.clock[TIME], alarm
        )
        state.clock[ALARMED] = raised
        state.clock[TIME] += 1
        if raised:
            return i
    return -1


@inlined
def _step(plan: Plan, state: State, values: Array, summary: Array) -> None:
    table, tracked = state.table, plan.channels * plan.tracked
    renew(plan, state)
    predict(plan, state)
    for channel in range(plan.channels):
        x = values[channel]
        evidence = observe(plan, state, channel, x if math.isnan(x) else min(max(x, -HUGE), HUGE))
        _record_forecast(plan, state, channel, MOMENTS + 4 * tracked + 2 * channel)
        if evidence:
            _absorb(plan, state, channel)
    # The shares are still those of the step before, as a forecast's must be.
    summarise_forecast(table, plan.regimes, tracked, summary)
    summary[LOG_LIKELIHOOD] = reweigh(state)
    summary[LOG_Z] = state.sides[1] - state.sides[0]
    _record_moments(plan, state)
    summarise(table, plan.regimes, tracked, summary)


@compiled
def _absorb(plan: Plan, state: State, channel: int) -> None:
    """Normalise the nodes' weights, and pass their sum on to the particle's weight."""
    sums = state.scalars[0]
    sums[:] = 1
    for particle in state.order[: state.clock[COUNT]]:
        weights = spread(0.0)
        for b in range(plan.blocks):
            weights += block(plan, state, particle, channel, b)[UPDATED]
        sums[particle] = total(weights)
    for particle in state.order[: state.clock[COUNT]]:
        for b in range(plan.blocks):
            node = block(plan, state, particle, channel, b)
            node[NODE_WEIGHT] = maximum(node[UPDATED] * (1 / sums[particle]), TINY)
    for i in range(state.table.shape[1] // WIDTH):
        row(state.table, LOG_WEIGHT)[i] += log(lanes(state.scalars)[i])


@compiled
def _record_forecast(plan: Plan, state: State, channel: int, at: int) -> None:
    table, fields = state.table, plan.fields
    for particle in state.order[: state.clock[COUNT]]:
        if table[CHANGED, particle] == 0 or state.sides[0] == -np.inf:
            first = block(plan, state, particle, channel, 0)
            table[at, particle], table[at + 1, particle] = moments(
                first, plan.blocks, fields, FORECAST, FORECAST_VARIANCE
            )


@compiled
def _record_moments(plan: Plan, state: State) -> None:
    table, fields, part = state.table, plan.fields, 1 / plan.channels
    for particle in state.order[: state.clock[COUNT]]:
        at, onset, onset_variance = MOMENTS, 0.0, 0.0
        for channel in range(plan.channels):
            first = block(plan, state, particle, channel, 0)
            mean, variance = moments(first, plan.blocks, fields, plan.mean + ONSET_STATE, plan.mean + plan.dim)
            onset, onset_variance = onset + part * mean, onset_variance + part * variance
            for i in plan.reported:
                if i >= 0:
                    diagonal = plan.mean + plan.dim * (i + 1) + i
                    table[at, particle], table[at + 1, particle] = moments(
                        first, plan.blocks, fields, plan.mean + i, diagonal
                    )
                at += 2
        table[ONSET, particle], table[ONSET_VARIANCE, particle] = onset, onset_variance
