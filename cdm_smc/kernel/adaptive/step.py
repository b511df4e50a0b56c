"""One step, and the compiled loop over it."""

import math

import numpy as np

from cdm_smc.kernel.adaptive import accounts, onsets
from cdm_smc.kernel.adaptive.evidence import describe, tabulate
from cdm_smc.kernel.adaptive.layout import (
    ACCOUNTS,
    COVARIANCE,
    FACTS,
    LAST_LOG_Z,
    LEVEL,
    LOG_FACTOR,
    LOG_ODDS,
    MEAN,
    PART,
    REGIME,
    SIGN,
    SLOPE,
    TRUNK,
    ModelArrays,
    State,
)
from cdm_smc.kernel.adaptive.release import release
from cdm_smc.kernel.clock import ALARMED, TIME
from cdm_smc.kernel.compiler import entry
from cdm_smc.kernel.lanes import WIDTH
from cdm_smc.kernel.streams import each_stream
from cdm_smc.kernel.table import LOG_LIKELIHOOD, LOG_Z, summarise_part
from cdm_smc.model.auto import history
from cdm_smc.support.arrays import HUGE, Array
from cdm_smc.support.compiling import compiled, inlined

#: A rival is given up when its log odds fall below this.
_HOPELESS = -20.0


@entry
def run(
    model: ModelArrays, state: State, values: Array, summaries: Array, bound: float, room: Array, streams: Array
) -> int:
    return each_stream(_run, model, state, values, summaries, bound, room, streams)


@inlined
def _run(model: ModelArrays, state: State, values: Array, summaries: Array, bound: float, first: int, end: int) -> int:
    """As `linear.step._run`. Without values, it works out the table, which does not last between calls.

    It also stops at a value that shows the series to have halted.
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


@inlined
def _log_mass(log_z: float) -> float:
    """log(1 + Z)"""
    return max(log_z, 0.0) + math.log1p(math.exp(-abs(log_z)))


@compiled
def _step(model: ModelArrays, state: State, x: float, summary: Array) -> None:
    past, constants, trunk, log_z = (
        state.history[0],
        model.constants[0],
        state.accounts[TRUNK],
        state.carried[LAST_LOG_Z],
    )
    if state.clock[ALARMED]:
        release(model, state)
        log_z[0] = tabulate(model, state)
    if past.age:
        before, regime = _log_mass(log_z[0]), int(trunk[FACTS, REGIME])
        if history.may_change(past):
            onsets.add(model, state, regime, state.clock[TIME] - history.backdating(past))
            before -= model.stay[regime]
        density = _observe(model, state, x, summary)
        log_z[0] = tabulate(model, state)
        summary[LOG_LIKELIHOOD] = 0.0 if math.isnan(density) else density + _log_mass(log_z[0]) - before
    else:
        summary[len(summary) - 2], summary[len(summary) - 1], summary[LOG_LIKELIHOOD] = past.tame, 0.0, 0.0
        history.take(past, constants, x)
        _start(model, state)
        log_z[0] = tabulate(model, state)
    summary[LOG_Z] = log_z[0]


@inlined
def _start(model: ModelArrays, state: State) -> None:
    past, trunk = state.history[0], state.accounts[TRUNK]
    trunk[MEAN, LEVEL], trunk[COVARIANCE + LEVEL, LEVEL] = history.first_level(past)
    for j in range(history.PARTS):
        trunk[COVARIANCE + PART + j, PART + j] = past.parts[j]
    onsets.clear(model, state)
    if history.may_trend(past):
        onsets.add(model, state, len(model.flow) - 1, 0.0)
    else:
        onsets.add(model, state, 0, state.clock[TIME] + 1 - history.backdating(past))


@inlined
def _observe(model: ModelArrays, state: State, x: float, summary: Array) -> float:
    """Filter the accounts and the patterns. Return the trunk's log density of the value, or NaN if it says nothing."""
    past, constants, gain, fresh = state.history[0], model.constants[0], state.scratch[0], state.scratch[1]
    decay = model.decay[1 if past.held else 0]
    for i in range(PART, WIDTH):
        fresh[i] = past.parts[i - PART] * (1 - decay[i] * decay[i])
    white = history.noise(past)
    doubt, reference = history.take(past, constants, x), 0.0
    missing = doubt == np.inf
    for number in range(ACCOUNTS):
        account, facts = state.accounts[number], state.accounts[number, FACTS]
        if facts[LOG_ODDS] < _HOPELESS:
            facts[LOG_ODDS] = -np.inf
            continue
        accounts.predict(account, decay, fresh)
        forecast, variance = accounts.expect(account, gain)
        variance = history.SPARE * variance + white
        if number == TRUNK:
            summary[len(summary) - 2], summary[len(summary) - 1] = forecast, math.sqrt(variance)
        error, variance = (0.0, np.inf) if missing else (x - forecast, variance + doubt)
        if number == TRUNK:
            onsets.follow(state, decay, gain, error, 1 / variance)
        if missing:
            continue
        accounts.correct(account, gain, error, variance)
        scaled = variance * math.exp(2 * facts[LOG_FACTOR]) if number != TRUNK else variance
        density = -0.5 * (math.log(2 * math.pi * scaled) + min(error / scaled * error, HUGE))
        reference = density if number == TRUNK else reference
        facts[LOG_ODDS] += density - reference
        if account[MEAN, SLOPE] * model.kinds[int(facts[REGIME]), SIGN] < 0:
            account[MEAN, SLOPE] = 0.0
    return math.nan if missing else reference - 0.5 * math.log1p(doubt / white)
