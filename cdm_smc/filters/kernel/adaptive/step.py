"""One step, and the compiled loop over it."""

import math

import numpy as np

from cdm_smc.arrays import HUGE, Array
from cdm_smc.filters.kernel.adaptive import accounts, onsets
from cdm_smc.filters.kernel.adaptive.evidence import tabulate
from cdm_smc.filters.kernel.adaptive.layout import (
    ACCOUNTS,
    COVARIANCE,
    FACTS,
    LEVEL,
    LOG_FACTOR,
    LOG_ODDS,
    MEAN,
    PART,
    REGIME,
    SIGN,
    SLOPE,
    TRUNK,
    Plan,
    State,
)
from cdm_smc.filters.kernel.adaptive.release import release
from cdm_smc.filters.kernel.alarm import decide
from cdm_smc.filters.kernel.compiler import compiled, entry, inlined
from cdm_smc.filters.kernel.lanes import WIDTH
from cdm_smc.filters.kernel.layout import ALARMED, TIME
from cdm_smc.filters.kernel.table import LOG_LIKELIHOOD, LOG_Z, summarise
from cdm_smc.model import history

#: A rival is given up when its log odds fall below this.
_HOPELESS = -20.0


@entry
def run(
    plan: Plan, state: State, values: Array, summaries: Array, log_threshold: float, multi: bool, alarm: Array
) -> int:
    """As `kernel.step.run`. Without values, it works out the table of a state that was restored."""
    kinds = len(plan.kinds)
    if not len(values):
        state.scratch[3, 0] = tabulate(plan, state)
    for i in range(len(values)):
        x, summary = values[i, 0], summaries[i]
        _step(plan, state, x if math.isnan(x) else min(max(x, -HUGE), HUGE), summary)
        summarise(state.table, kinds, 2, summary)
        ready = state.history[0].age > 0
        raised = ready and decide(
            state.table, summary[LOG_Z], log_threshold, multi, True, kinds, state.clock[TIME], alarm
        )
        state.clock[ALARMED] = raised
        state.clock[TIME] += 1
        if raised:
            return i
    return -1


@inlined
def _log_mass(log_z: float) -> float:
    """log(1 + Z)"""
    return max(log_z, 0.0) + math.log1p(math.exp(-abs(log_z)))


@compiled
def _step(plan: Plan, state: State, x: float, summary: Array) -> None:
    past, constants, trunk, log_z = state.history[0], plan.constants[0], state.accounts[TRUNK], state.scratch[3]
    if state.clock[ALARMED]:
        release(plan, state)
        log_z[0] = tabulate(plan, state)
    if past.age:
        before, regime = _log_mass(log_z[0]), int(trunk[FACTS, REGIME])
        if past.gap < history.LONGEST_GAP:
            onsets.add(plan, state, regime, state.clock[TIME] - history.backdating(past))
            before -= plan.stay[regime]
        density = _observe(plan, state, x, summary)
        log_z[0] = tabulate(plan, state)
        summary[LOG_LIKELIHOOD] = 0.0 if math.isnan(x) else density + _log_mass(log_z[0]) - before
    else:
        summary[len(summary) - 2], summary[len(summary) - 1], summary[LOG_LIKELIHOOD] = past.tame, 0.0, 0.0
        history.take(past, constants, x)
        _start(plan, state)
        log_z[0] = tabulate(plan, state)
    summary[LOG_Z] = log_z[0]


@inlined
def _start(plan: Plan, state: State) -> None:
    past, trunk = state.history[0], state.accounts[TRUNK]
    trunk[MEAN, LEVEL], trunk[COVARIANCE + LEVEL, LEVEL] = history.first_level(past)
    for j in range(history.PARTS):
        trunk[COVARIANCE + PART + j, PART + j] = past.parts[j]
    onsets.clear(plan, state)
    if history.may_trend(past):
        onsets.add(plan, state, len(plan.flow) - 1, 0.0)
    else:
        onsets.add(plan, state, 0, state.clock[TIME] + 1 - history.backdating(past))


@inlined
def _observe(plan: Plan, state: State, x: float, summary: Array) -> float:
    """Filter the accounts and the patterns. Return the trunk's log density of the value."""
    past, constants, gain, fresh = state.history[0], plan.constants[0], state.scratch[0], state.scratch[1]
    for i in range(PART, WIDTH):
        fresh[i] = past.parts[i - PART] * (1 - plan.decay[i] * plan.decay[i])
    white = history.noise(past)
    doubt, reference = history.take(past, constants, x), 0.0
    for number in range(ACCOUNTS):
        account, facts = state.accounts[number], state.accounts[number, FACTS]
        if facts[LOG_ODDS] < _HOPELESS:
            facts[LOG_ODDS] = -np.inf
            continue
        accounts.predict(account, plan.decay, fresh)
        forecast, variance = accounts.expect(account, gain)
        variance = history.SPARE * variance + white
        if number == TRUNK:
            summary[len(summary) - 2], summary[len(summary) - 1] = forecast, math.sqrt(variance)
        error, variance = (0.0, np.inf) if math.isnan(x) else (x - forecast, variance + doubt)
        if number == TRUNK:
            onsets.follow(plan, state, gain, error, 1 / variance)
        if math.isnan(x):
            continue
        accounts.correct(account, gain, error, variance)
        scaled = variance * math.exp(2 * facts[LOG_FACTOR]) if number != TRUNK else variance
        density = -0.5 * (math.log(2 * math.pi * scaled) + min(error / scaled * error, HUGE))
        reference = density if number == TRUNK else reference
        facts[LOG_ODDS] += density - reference
        if account[MEAN, SLOPE] * plan.kinds[int(facts[REGIME]), SIGN] < 0:
            account[MEAN, SLOPE] = 0.0
    return reference - 0.5 * math.log1p(doubt / white)
