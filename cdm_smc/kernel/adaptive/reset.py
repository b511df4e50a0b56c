"""After an alarm, the announced change becomes the baseline, and the next most probable ones its alternatives."""

import math

import numpy as np

from cdm_smc.kernel import table as fields
from cdm_smc.kernel.adaptive import kalman, onsets
from cdm_smc.kernel.adaptive.evidence import NOISE_ROW, moments
from cdm_smc.kernel.adaptive.layout import (
    BASELINE,
    COVARIANCE,
    HYPOTHESES,
    KIND,
    LOG_FACTOR,
    LOG_FACTOR_VARIANCE,
    LOG_ODDS,
    MEAN,
    ONSET,
    ONSET_VARIANCE,
    REGIME,
    SCALARS,
    SETS_SLOPE,
    SIGN,
    SLOPE,
    ModelArrays,
    State,
    column_of,
)
from cdm_smc.kernel.lanes import WIDTH, lanes, total
from cdm_smc.kernel.table import WEIGHT, row
from cdm_smc.model.auto import history
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import compiled, inlined

#: An announced slope is at least so many of its standard deviations from 0.
_MIN_SLOPE_SDS = 3.5


@compiled
def reset_after_alarm(model: ModelArrays, state: State) -> None:
    """Rebuild the hypotheses and drop all candidate onsets. Call it before the next step changes the table."""
    kinds, built, masses = len(model.kinds), state.hypotheses[HYPOTHESES:], state.scratch[1]
    for kind in range(kinds):
        masses[kind] = fields.mass(state.table, WEIGHT, 1, kind)
    # The old baseline is an alternative too, which would withdraw the alarm.
    masses[kinds] = state.table[WEIGHT, column_of(model, state, BASELINE)]
    announced = 1.0
    for number in range(HYPOTHESES):
        best = 0
        for kind in range(kinds + (number != BASELINE)):
            best = kind if masses[kind] > masses[best] else best
        if best == kinds or not masses[best] > 0:
            _copy(built[number], state.hypotheses[BASELINE])
            built[number, SCALARS, KIND] = built[number, SCALARS, REGIME]
        else:
            _collapse(model, state, best, built[number])
        announced = masses[best] if number == BASELINE else announced
        built[number, SCALARS, LOG_ODDS] = math.log(masses[best] / announced) if masses[best] > 0 else -np.inf
        masses[best] = 0.0
    log_factor = built[BASELINE, SCALARS, LOG_FACTOR]
    for number in range(HYPOTHESES):
        built[number, SCALARS, LOG_FACTOR] -= log_factor
        _copy(state.hypotheses[number], built[number])
    state.hypotheses[BASELINE, SCALARS, LOG_FACTOR_VARIANCE] = 0.0
    sets_slope = model.kinds[int(state.hypotheses[BASELINE, SCALARS, KIND]), SETS_SLOPE] > 0
    drifts = model.kinds[int(state.hypotheses[BASELINE, SCALARS, REGIME]), SIGN] != 0
    history.reset_after_alarm(state.history[0], model.constants[0], math.exp(log_factor), sets_slope, drifts)
    onsets.clear(model, state)


@inlined
def _copy(target: Array, source: Array) -> None:
    for i in range(len(target)):
        lanes(target)[i] = lanes(source)[i]


@compiled
def _collapse(model: ModelArrays, state: State, kind: int, hypothesis: Array) -> None:
    """Fill `hypothesis` with one Gaussian that has the moments of a kind of change over all onsets.

        m = Σ w_k·m_k / Σ w_k        P = Σ w_k·(P_k + (m_k - m)·(m_k - m)ᵀ) / Σ w_k

    If an alternative of that kind weighs more than all those onsets, it is copied instead.
    """
    table, count = state.table, len(state.order)
    weights = table[WEIGHT, kind * count : (kind + 1) * count]
    mass = 0.0
    for weight in weights:
        mass += weight
    for number in range(BASELINE + 1, HYPOTHESES):
        if state.hypotheses[number, SCALARS, KIND] == kind and table[WEIGHT, column_of(model, state, number)] > mass:
            _copy(hypothesis, state.hypotheses[number])
            return
    for i in range(len(hypothesis)):
        lanes(hypothesis)[i] = 0.0
    for centred in (False, True):
        for i in range(WIDTH):
            for j in range(i + 1 if centred else 1):
                moment = 0.0
                for b in range(count // WIDTH):
                    mean_i, mean_j, covariance = moments(model, state, kind, b, i, j)
                    product = covariance + (mean_i - hypothesis[MEAN, i]) * (mean_j - hypothesis[MEAN, j])
                    moment += (
                        total(row(table, WEIGHT)[kind * count // WIDTH + b] * (product if centred else mean_i)) / mass
                    )
                if centred:
                    hypothesis[COVARIANCE + i, j] = hypothesis[COVARIANCE + j, i] = moment
                else:
                    hypothesis[MEAN, i] = moment
    scalars, (size, size_variance) = hypothesis[SCALARS], history.log_sigma(state.history[0])
    scalars[KIND] = kind
    scalars[REGIME] = kind if model.kinds[kind, SETS_SLOPE] else state.hypotheses[BASELINE, SCALARS, REGIME]
    _, scalars[ONSET], sd = fields.mixture(table, WEIGHT, fields.ONSET, 1, kind)
    scalars[ONSET_VARIANCE] = sd * sd
    _, mean, sd = fields.mixture(table, WEIGHT, NOISE_ROW, 1, kind)
    if abs(mean - size) > 1e-9:
        scalars[LOG_FACTOR], scalars[LOG_FACTOR_VARIANCE] = mean - size, max(sd * sd - size_variance, 0.0)
    _narrow_slope(hypothesis, state.scratch[0])


@inlined
def _narrow_slope(hypothesis: Array, gain: Array) -> None:
    """Narrow the slope to a share of its size. A wider Gaussian could slide to 0, and so end a ramp in silence.

    This only decides when the next alarm comes. No rate that `auto` reports is read from it.
    """
    variance, wanted = hypothesis[COVARIANCE + SLOPE, SLOPE], (hypothesis[MEAN, SLOPE] / _MIN_SLOPE_SDS) ** 2
    if variance > wanted:
        lanes(gain)[0] = lanes(hypothesis)[COVARIANCE + SLOPE]
        kalman.correct(hypothesis, gain, 0.0, variance * (variance / (variance - wanted)))
