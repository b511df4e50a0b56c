"""After an alarm: the announced change becomes the trunk, and the best other accounts its rivals."""

import math

import numpy as np

from cdm_smc.kernel import table as fields
from cdm_smc.kernel.adaptive import accounts, onsets
from cdm_smc.kernel.adaptive.evidence import NOISE_ROW, moments
from cdm_smc.kernel.adaptive.layout import (
    ACCOUNTS,
    BENDS,
    COVARIANCE,
    FACTS,
    KIND,
    LOG_FACTOR,
    LOG_FACTOR_VARIANCE,
    LOG_ODDS,
    MEAN,
    REGIME,
    SIGN,
    SINCE,
    SINCE_VARIANCE,
    SLOPE,
    TRUNK,
    ModelArrays,
    State,
    column_of,
)
from cdm_smc.kernel.lanes import WIDTH, lanes, total
from cdm_smc.kernel.table import WEIGHT, row
from cdm_smc.model.auto import history
from cdm_smc.support.arrays import Array
from cdm_smc.support.compiling import compiled, inlined

#: An announced slope is at least so many of its standard deviations from 0.
_FIRMNESS = 3.5


@compiled
def release(model: ModelArrays, state: State) -> None:
    """The table must still be that of the alarm."""
    kinds, built, masses = len(model.kinds), state.accounts[ACCOUNTS:], state.scratch[1]
    for kind in range(kinds):
        masses[kind] = fields.mass(state.table, WEIGHT, 1, kind)
    # The old trunk is a rival too, which takes the alarm back.
    masses[kinds] = state.table[WEIGHT, column_of(model, state, TRUNK)]
    announced = 1.0
    for number in range(ACCOUNTS):
        best = 0
        for kind in range(kinds + (number != TRUNK)):
            best = kind if masses[kind] > masses[best] else best
        if best == kinds or not masses[best] > 0:
            _copy(built[number], state.accounts[TRUNK])
            built[number, FACTS, KIND] = built[number, FACTS, REGIME]
        else:
            _gather(model, state, best, built[number])
        announced = masses[best] if number == TRUNK else announced
        built[number, FACTS, LOG_ODDS] = math.log(masses[best] / announced) if masses[best] > 0 else -np.inf
        masses[best] = 0.0
    log_factor = built[TRUNK, FACTS, LOG_FACTOR]
    for number in range(ACCOUNTS):
        built[number, FACTS, LOG_FACTOR] -= log_factor
        _copy(state.accounts[number], built[number])
    state.accounts[TRUNK, FACTS, LOG_FACTOR_VARIANCE] = 0.0
    bends = model.kinds[int(state.accounts[TRUNK, FACTS, KIND]), BENDS] > 0
    drifts = model.kinds[int(state.accounts[TRUNK, FACTS, REGIME]), SIGN] != 0
    history.announce(state.history[0], model.constants[0], math.exp(log_factor), bends, drifts)
    onsets.clear(model, state)


@inlined
def _copy(target: Array, source: Array) -> None:
    for i in range(len(target)):
        lanes(target)[i] = lanes(source)[i]


@compiled
def _gather(model: ModelArrays, state: State, kind: int, account: Array) -> None:
    """One Gaussian with the moments of a kind of change over all onsets; or a rival of that kind, if it weighs more."""
    table, count = state.table, len(state.order)
    weights = table[WEIGHT, kind * count : (kind + 1) * count]
    mass = 0.0
    for weight in weights:
        mass += weight
    for number in range(TRUNK + 1, ACCOUNTS):
        if state.accounts[number, FACTS, KIND] == kind and table[WEIGHT, column_of(model, state, number)] > mass:
            _copy(account, state.accounts[number])
            return
    for i in range(len(account)):
        lanes(account)[i] = 0.0
    for centred in (False, True):
        for i in range(WIDTH):
            for j in range(i + 1 if centred else 1):
                moment = 0.0
                for b in range(count // WIDTH):
                    one, other, covariance = moments(model, state, kind, b, i, j)
                    product = covariance + (one - account[MEAN, i]) * (other - account[MEAN, j])
                    moment += (
                        total(row(table, WEIGHT)[kind * count // WIDTH + b] * (product if centred else one)) / mass
                    )
                if centred:
                    account[COVARIANCE + i, j] = account[COVARIANCE + j, i] = moment
                else:
                    account[MEAN, i] = moment
    facts, (size, size_variance) = account[FACTS], history.log_sigma(state.history[0])
    facts[KIND] = kind
    facts[REGIME] = kind if model.kinds[kind, BENDS] else state.accounts[TRUNK, FACTS, REGIME]
    _, facts[SINCE], sd = fields.mixture(table, WEIGHT, fields.ONSET, 1, kind)
    facts[SINCE_VARIANCE] = sd * sd
    _, mean, sd = fields.mixture(table, WEIGHT, NOISE_ROW, 1, kind)
    if abs(mean - size) > 1e-9:
        facts[LOG_FACTOR], facts[LOG_FACTOR_VARIANCE] = mean - size, max(sd * sd - size_variance, 0.0)
    _commit(account, state.scratch[0])


@inlined
def _commit(account: Array, gain: Array) -> None:
    """Narrow the slope to a share of its size. A wider Gaussian could slide to 0, and so end a ramp in silence.

    This only decides when the next alarm comes. No rate that `auto` reports is read from it.
    """
    variance, wanted = account[COVARIANCE + SLOPE, SLOPE], (account[MEAN, SLOPE] / _FIRMNESS) ** 2
    if variance > wanted:
        lanes(gain)[0] = lanes(account)[COVARIANCE + SLOPE]
        accounts.correct(account, gain, 0.0, variance * (variance / (variance - wanted)))
