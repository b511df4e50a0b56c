"""The baseline: Bayesian online change-point detection, with this package's alarm rule on top."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from cdm_smc.detection.alarms.rule import check_rule
from cdm_smc.io.sequences import as_rows
from cdm_smc.support.arrays import HUGE, Array, log_sum
from cdm_smc.support.errors import InputError


class BocdAlarm(NamedTuple):
    """An alarm of `bocd`. `regime` is "rising" or "falling", as the mean has moved, or else the noise."""

    index: int  # type: ignore[assignment]
    onset: int
    regime: str


class BocdResult(NamedTuple):
    """The alarms of `bocd`, and its log Z and forecast at each value."""

    alarms: list[BocdAlarm]
    log_z: Array
    #: The mean of each value, given those before it and no change since the last alarm.
    forecast: Array


def bocd(
    x: Any,
    hazard: float,
    threshold: float = 99.0,
    *,
    mean: float = 0.0,
    strength: float = math.inf,
    shape: float = 0.001,
    rate: float = 0.001,
    runs: int = 300,
) -> BocdResult:
    """Detect abrupt changes by Bayesian online change-point detection, the baseline that the paper compares with.

    The series is taken to consist of segments, each Gaussian with a mean and a precision (1 / variance) of its own. Z
    is the odds that the current segment began after the last alarm.

    Reference: Adams and MacKay (2007), "Bayesian Online Changepoint Detection".

    >>> x = np.random.default_rng(0).normal(size=100) + 5 * (np.arange(100) >= 60)
    >>> [(a.onset, a.regime) for a in bocd(x, 0.01, strength=0.1, shape=1, rate=1).alarms]
    [(60, 'rising')]

    Args:
        x: The values of one series. NaN is a missing value.
        hazard: The probability that a new segment begins at any one step.
        threshold: An alarm is raised when Z passes this number.
        mean: The centre of the prior of a segment's mean.
        strength: How many values that prior is worth. By default the mean is known, and only the noise can change.
        shape: The shape of the Gamma prior of a segment's precision.
        rate: The rate of that Gamma prior.
        runs: How many of the most probable segments are kept, among those that began after the last alarm and again
            among the others.

    Returns:
        A named tuple of `alarms`, `log_z` and `forecast`. Each alarm has an `index`, an `onset` and a `regime`, which
        is "rising" or "falling" as the mean has moved, or the noise if the mean is known. The other two are arrays with
        an entry for each value. `forecast` is the value's expectation, given those before it and no change since the
        last alarm.
    """
    values = as_rows(x)
    log_threshold, _ = check_rule(threshold, "shiryaev")
    if values.shape[1] != 1 or not (0 < hazard < 1 and min(strength, shape, rate, runs) > 0):
        raise InputError("bocd takes one series, a hazard between 0 and 1, and a strength, shape and rate above 0.")
    # A column for each segment: its log weight, start, and the mean, 1/strength, shape and rate of its posterior.
    state = np.array([[0.0], [0.0], [mean], [1 / strength], [shape], [rate]])
    log_z, forecast = np.empty(len(values)), np.empty(len(values))
    alarms, last_alarm = [], 0
    for t, value in enumerate(np.clip(values[:, 0], -HUGE, HUGE)):
        forecast[t] = _average(state[2], state[0], state[1] <= last_alarm)
        if t:
            state[0] += math.log1p(-hazard) - log_sum(state[0])
            state = np.column_stack([state, [math.log(hazard), t, mean, 1 / strength, shape, rate]])
        log_weight, start, centre, inverse_strength, a, b = state
        if not math.isnan(value):
            spread, residual = 2 * b * (1 + inverse_strength), value - centre
            log_constant = gammaln(a + 0.5) - gammaln(a) - 0.5 * np.log(np.pi * spread)
            log_weight += log_constant - (a + 0.5) * np.log1p(residual**2 / spread)  # The forecast is a Student-t.
            a += 0.5
            b += residual**2 / (2 * (1 + inverse_strength))
            inverse_strength /= 1 + inverse_strength
            centre += inverse_strength * residual
        changed = start > last_alarm
        log_z[t] = log_sum(log_weight[changed]) - log_sum(log_weight[~changed])
        if log_z[t] > log_threshold:
            level = centre if math.isfinite(strength) else np.log(b / a)
            rose = _average(level, log_weight, changed) > _average(level, log_weight, ~changed)
            onset = int(start[changed][np.argmax(log_weight[changed])])
            alarms.append(BocdAlarm(t, onset, "rising" if rose else "falling"))
            last_alarm = t
        for side in (start > last_alarm, start <= last_alarm):
            if side.sum() > runs:
                state = np.delete(state, np.flatnonzero(side)[np.argsort(log_weight[side])[:-runs]], axis=1)
                break
    return BocdResult(alarms, log_z, forecast)


def _average(values: Array, log_weights: Array, chosen: Array) -> float:
    """Return the weighted mean of the chosen values."""
    weights = np.exp(log_weights[chosen] - log_weights[chosen].max())
    return float(weights @ values[chosen] / weights.sum())
