"""One step of the adaptive filter, and the compiled loop over it."""

import math

import numpy as np

from cdm_smc.kernel.adaptive import kalman, onsets
from cdm_smc.kernel.adaptive.evidence import describe, tabulate
from cdm_smc.kernel.adaptive.layout import BASELINE, HYPOTHESES, LAST_LOG_Z, LEVEL, PART, SLOPE, ModelArrays, State
from cdm_smc.kernel.adaptive.reset import reset_after_alarm
from cdm_smc.kernel.clock import ALARMED, TIME
from cdm_smc.kernel.compiler import entry
from cdm_smc.kernel.elementary import log_add
from cdm_smc.kernel.lanes import WIDTH
from cdm_smc.kernel.streams import each_stream
from cdm_smc.kernel.table import LOG_LIKELIHOOD, LOG_Z, summarise_part
from cdm_smc.model.auto import history
from cdm_smc.support.arrays import HUGE, Array
from cdm_smc.support.compilable import compiled, inlined

#: An alternative is dropped when its log odds fall below this.
_MIN_LOG_ODDS = -20.0


@entry
def run(
    model: ModelArrays, state: State, values: Array, summaries: Array, bound: float, buffer: Array, streams: Array
) -> int:
    """Filter some streams, as `each_stream` describes."""
    return each_stream(_run, model, state, values, summaries, bound, buffer, streams)


@inlined
def _run(model: ModelArrays, state: State, values: Array, summaries: Array, bound: float, first: int, end: int) -> int:
    """Filter the rows from `first` up to `end` until log Z passes `bound`. Return that row, or -1 if there is none.

    values:    [row, 1]
    summaries: [row, entry], which this fills

    It also stops at a value that shows the series to have halted. The caller may then raise an alarm, and set ALARMED.
    Without rows it only recomputes the table, which does not last between calls.
    """
    if first == end or state.clock[ALARMED]:
        state.carried[LAST_LOG_Z, 0] = tabulate(model, state)
        describe(model, state)
    past = state.history[0]
    for i in range(first, end):
        x, summary = values[i, 0], summaries[i]
        _step(model, state, x if math.isnan(x) else min(max(x, -HUGE), HUGE), summary)
        stops = past.age > 0 and (summary[LOG_Z] > bound or (bound < np.inf and history.has_halted(past)))
        detailed, kinds = model.detailed or not past.age, len(model.kinds)
        if detailed or stops:
            describe(model, state)
        # Without the details, what is left are the two changes of the noise, and log σ. Its rate is always 0.
        summarise_part(state.table, kinds, (0 if detailed else kinds - 2, kinds), (0 if detailed else 2, 3), summary)
        summary[len(summary) - 4] = summary[len(summary) - 3] = 0.0
        state.clock[ALARMED] = False
        state.clock[TIME] += 1
        if stops:
            return i
    return -1


@compiled
def _step(model: ModelArrays, state: State, x: float, summary: Array) -> None:
    """Advance the filter by a value, and write log Z, the forecast and the log likelihood into the summary.

    p(x) = p(x | baseline)·(1 + Z after)/(1 + Z before)·P(no change)
    """
    past, constants = state.history[0], model.constants[0]
    baseline, log_z = state.hypotheses[BASELINE], state.carried[LAST_LOG_Z]
    if state.clock[ALARMED]:
        reset_after_alarm(model, state)
        log_z[0] = tabulate(model, state)
    if past.age:
        before, regime = log_add(log_z[0], 0.0), int(baseline.regime)
        if history.may_change(past):
            onsets.add(model, state, regime, state.clock[TIME] - history.backdating(past))
            before -= model.stay[regime]
        density = _observe(model, state, x, summary)
        log_z[0] = tabulate(model, state)
        summary[LOG_LIKELIHOOD] = 0.0 if math.isnan(density) else density + log_add(log_z[0], 0.0) - before
    else:
        summary[len(summary) - 2], summary[len(summary) - 1], summary[LOG_LIKELIHOOD] = past.tame, 0.0, 0.0
        history.update(past, constants, x)
        _start(model, state)
        log_z[0] = tabulate(model, state)
    summary[LOG_Z] = log_z[0]


@inlined
def _start(model: ModelArrays, state: State) -> None:
    """Set the baseline's prior from the first values, and add the first candidate onset."""
    past, baseline = state.history[0], state.hypotheses[BASELINE]
    baseline.means[LEVEL], baseline.covariance[LEVEL, LEVEL] = history.first_level(past)
    for j in range(history.PARTS):
        baseline.covariance[PART + j, PART + j] = past.parts[j]
    onsets.clear(state)
    if history.may_trend(past):
        onsets.add(model, state, len(model.flow) - 1, 0.0)
    else:
        onsets.add(model, state, 0, state.clock[TIME] + 1 - history.backdating(past))


@inlined
def _observe(model: ModelArrays, state: State, x: float, summary: Array) -> float:
    """Filter the hypotheses and the patterns. Return the baseline's log density of x, or NaN if x is no evidence."""
    past, constants = state.history[0], model.constants[0]
    gain, innovation = state.scratch[0], state.scratch[1]
    decay = model.decay[1 if past.held else 0]
    for i in range(PART, WIDTH):
        innovation[i] = past.parts[i - PART] * (1 - decay[i] * decay[i])
    white = history.noise(past)
    outlier_variance = history.update(past, constants, x)
    baseline_density = 0.0
    missing = outlier_variance == np.inf
    for number in range(HYPOTHESES):
        hypothesis = state.hypotheses[number]
        if hypothesis.log_odds < _MIN_LOG_ODDS:
            hypothesis.log_odds = -np.inf
            continue
        kalman.predict(hypothesis, decay, innovation)
        forecast, variance = kalman.expect(hypothesis, gain)
        variance = history.SPARE * variance + white
        if number == BASELINE:
            summary[len(summary) - 2], summary[len(summary) - 1] = forecast, math.sqrt(variance)
        error, variance = (0.0, np.inf) if missing else (x - forecast, variance + outlier_variance)
        if number == BASELINE:
            onsets.update_patterns(state, decay, gain, error, 1 / variance)
        if missing:
            continue
        kalman.correct(hypothesis, gain, error, variance)
        scaled = variance * math.exp(2 * hypothesis.log_factor) if number != BASELINE else variance
        density = -0.5 * (math.log(2 * math.pi * scaled) + min(error / scaled * error, HUGE))
        baseline_density = density if number == BASELINE else baseline_density
        hypothesis.log_odds += density - baseline_density
        if hypothesis.means[SLOPE] * model.kinds[int(hypothesis.regime)].sign < 0:
            hypothesis.means[SLOPE] = 0.0
    return math.nan if missing else baseline_density - 0.5 * math.log1p(outlier_variance / white)
