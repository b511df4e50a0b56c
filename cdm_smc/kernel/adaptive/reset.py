"""After an alarm, the announced change becomes the baseline, and the next most probable ones its alternatives."""

import math

import numpy as np

from cdm_smc.kernel import table as fields
from cdm_smc.kernel.adaptive import kalman, onsets
from cdm_smc.kernel.adaptive.evidence import NOISE_ROW, moments
from cdm_smc.kernel.adaptive.layout import BASELINE, HYPOTHESES, SLOPE, ModelArrays, State, column_of
from cdm_smc.kernel.lanes import WIDTH, lanes, total
from cdm_smc.kernel.table import WEIGHT, row
from cdm_smc.model.auto import history
from cdm_smc.model.records import Record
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
            _copy(state, HYPOTHESES + number, BASELINE)
            built[number].kind = built[number].regime
        else:
            _collapse(model, state, best, HYPOTHESES + number)
        announced = masses[best] if number == BASELINE else announced
        built[number].log_odds = math.log(masses[best] / announced) if masses[best] > 0 else -np.inf
        masses[best] = 0.0
    log_factor = built[BASELINE].log_factor
    for number in range(HYPOTHESES):
        built[number].log_factor -= log_factor
        _copy(state, number, HYPOTHESES + number)
    baseline = state.hypotheses[BASELINE]
    baseline.log_factor_variance = 0.0
    sets_slope, drifts = model.kinds[int(baseline.kind)].sets_slope > 0, model.kinds[int(baseline.regime)].sign != 0
    history.reset_after_alarm(state.history[0], model.constants[0], math.exp(log_factor), sets_slope, drifts)
    onsets.clear(state)


@compiled
def _copy(state: State, target: int, source: int) -> None:
    """Copy a hypothesis. A record is copied byte by byte, so this is compiled once and not at each use."""
    state.hypotheses[target] = state.hypotheses[source]


@compiled
def _collapse(model: ModelArrays, state: State, kind: int, place: int) -> None:
    """Fill the hypothesis at `place` with one Gaussian that has the moments of a kind of change over all onsets.

        m = Σ w_k·m_k / Σ w_k        P = Σ w_k·(P_k + (m_k - m)·(m_k - m)ᵀ) / Σ w_k

    If an alternative of that kind weighs more than all those onsets, it is copied instead.
    """
    table, count, hypothesis = state.table, len(state.order), state.hypotheses[place]
    mass = 0.0
    for weight in table[WEIGHT, kind * count : (kind + 1) * count]:
        mass += weight
    for number in range(BASELINE + 1, HYPOTHESES):
        if state.hypotheses[number].kind == kind and table[WEIGHT, column_of(model, state, number)] > mass:
            _copy(state, place, number)
            return
    for centred in (False, True):
        for i in range(WIDTH):
            for j in range(i + 1 if centred else 1):
                moment = 0.0
                for b in range(count // WIDTH):
                    mean_i, mean_j, covariance = moments(model, state, kind, b, i, j)
                    product = covariance + (mean_i - hypothesis.means[i]) * (mean_j - hypothesis.means[j])
                    weights = row(table, WEIGHT)[kind * count // WIDTH + b]
                    moment += total(weights * (product if centred else mean_i)) / mass
                if centred:
                    hypothesis.covariance[i, j] = hypothesis.covariance[j, i] = moment
                else:
                    hypothesis.means[i] = moment
    size, size_variance = history.log_sigma(state.history[0])
    hypothesis.kind = kind
    hypothesis.regime = kind if model.kinds[kind].sets_slope else state.hypotheses[BASELINE].regime
    _, hypothesis.onset, sd = fields.mixture(table, WEIGHT, fields.ONSET, 1, kind)
    hypothesis.onset_variance = sd * sd
    _, mean, sd = fields.mixture(table, WEIGHT, NOISE_ROW, 1, kind)
    hypothesis.log_factor = hypothesis.log_factor_variance = 0.0
    if abs(mean - size) > 1e-9:
        hypothesis.log_factor, hypothesis.log_factor_variance = mean - size, max(sd * sd - size_variance, 0.0)
    _narrow_slope(hypothesis, state.scratch[0])


@inlined
def _narrow_slope(hypothesis: Record, gain: Array) -> None:
    """Narrow the slope to a share of its size. A wider Gaussian could slide to 0, and so end a ramp in silence.

    This only decides when the next alarm comes. No rate that `auto` reports is read from it.
    """
    variance, wanted = hypothesis.covariance[SLOPE, SLOPE], (hypothesis.means[SLOPE] / _MIN_SLOPE_SDS) ** 2
    if variance > wanted:
        lanes(gain)[0] = lanes(hypothesis.covariance)[SLOPE]
        kalman.correct(hypothesis, gain, 0.0, variance * (variance / (variance - wanted)))
