"""How a value updates a block of nodes.

For the mean and the AR coefficients of a Gaussian this is Kalman's exact update. For log σ the
posterior is matched by a Gaussian about its mode, which does well while γ is small.
"""

import math

from cdm_smc.arrays import HUGE
from cdm_smc.filters.kernel.compiler import compiled, inlined
from cdm_smc.filters.kernel.elementary import clip, exp, log
from cdm_smc.filters.kernel.gaussians import correct, covariances, project
from cdm_smc.filters.kernel.lanes import Lanes, Pointer, absolute, lanes, largest, maximum, minimum, spread
from cdm_smc.filters.kernel.layout import COUNT, EXTRA, FIT, FORECAST, FORECAST_VARIANCE, Plan, State, block

#: The order of a Gaussian's parameters.
_MEAN, _LOG_SIGMA, _AR = range(3)
#: In `State.memory`: how many of the lags are known, and how many values in a row were missing.
_KNOWN, _GAP = range(2)
_LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


@inlined
def _parameter(plan: Plan, z: Pointer, channel: int, parameter: int) -> tuple[Lanes, Lanes]:
    """A parameter's mean and variance."""
    i = plan.states[parameter]
    if i < 0:
        return spread(plan.fixed[channel, parameter]), spread(0.0)
    return z[i], maximum(covariances(z, plan.dim, i)[i], 0.0)


@compiled
def observe_autoregression(plan: Plan, state: State, channel: int, x: float) -> bool:
    """Forecast the value, then learn from it. Return whether it was evidence.

    EXTRA holds the lags and then their variances: a missing value is stood in for by its forecast.
    After a gap longer than the order, the lags are filled again before values count, as at the start.
    """
    memory, gain, dim, lags = state.memory[channel], lanes(state.vectors), plan.dim, plan.lags
    missing, ready = math.isnan(x), memory[_KNOWN] >= lags
    fixed_variance = math.exp(2 * plan.fixed[channel, _LOG_SIGMA])
    for particle in state.order[: state.clock[COUNT]]:
        for b in range(plan.blocks):
            node = block(state, particle, channel, b)
            z, past = node + plan.mean, node + EXTRA
            location = doubt = spread(0.0)
            for k in range(dim):
                gain[k] = 0.0
            for j in range(-1, lags):
                parameter, loading = (_MEAN, spread(1.0)) if j < 0 else (_AR + j, past[j])
                value, i = _parameter(plan, z, channel, parameter)[0], plan.states[parameter]
                location += value * loading
                if j >= 0:
                    doubt += value * value * past[lags + j]
                if i >= 0:
                    doubt += loading * (2 * gain[i] + loading * covariances(z, dim, i)[i])
                    project(z, dim, i, loading, gain)
            doubt = maximum(doubt, 0.0)
            noise, expected_noise = spread(fixed_variance), spread(fixed_variance)
            if plan.states[_LOG_SIGMA] >= 0:
                log_sigma, variance = _parameter(plan, z, channel, _LOG_SIGMA)
                noise, expected_noise = exp(clip(2 * log_sigma, 460.0)), exp(clip(2 * (log_sigma + variance), 460.0))
            node[FORECAST], node[FORECAST_VARIANCE] = location, doubt + expected_noise
            if ready and not missing:
                node[FIT] = _learn(plan, z, gain, clip(x - location, HUGE), doubt, noise)
            for j in range(2 * lags - 1, 0, -1):
                past[j] = past[j - 1]
            if lags:
                past[0] = clip(location, HUGE) if missing else spread(x)
                past[lags] = minimum(doubt + noise, 1e6 * noise) if missing else spread(0.0)
    memory[_GAP] = memory[_GAP] + 1 if missing else 0
    if not missing:
        memory[_KNOWN] = min(memory[_KNOWN] + 1, lags)
    elif memory[_GAP] > lags or not ready:
        memory[_KNOWN] = 0
    return ready and not missing


@inlined
def _learn(plan: Plan, z: Pointer, gain: Pointer, residual: Lanes, doubt: Lanes, noise: Lanes) -> Lanes:
    """Update on a residual whose variance is `doubt` about the location plus `noise`. Return its log density."""
    i = plan.states[_LOG_SIGMA]
    if i < 0:
        precision = 1 / (doubt + noise)
        correct(z, plan.dim, gain, residual * precision, precision)
        return 0.5 * (log(precision) - minimum(residual * residual * precision, HUGE**2)) - _LOG_SQRT_2PI
    fit, slope, curvature, noise = _laplace(maximum(covariances(z, plan.dim, i)[i], 0.0), residual, doubt, noise)
    precision = 1 / (doubt + noise)
    correct(z, plan.dim, gain, residual * precision, precision)
    for k in range(plan.dim):
        gain[k] = covariances(z, plan.dim, i)[k]
    correct(z, plan.dim, gain, slope, curvature)
    return fit


@inlined
def _laplace(variance: Lanes, residual: Lanes, doubt: Lanes, noise: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Integrate the density over log σ by Newton's method. The offset from its mean is variance·slope."""
    slope, squared = spread(0.0), residual * residual
    for _ in range(500):
        offset = variance * slope
        scaled = noise * exp(clip(2 * offset, 460.0))
        precision = 1 / (doubt + scaled)
        u, share = minimum(squared * precision, HUGE), scaled * precision
        bend = 2 * share * share * u
        pull = share * (u - 1) - slope
        damping = 1 / (1 + variance * bend)
        step = pull * damping
        if largest(absolute(variance * step)) < 0.02:
            break
        slope += step / maximum(absolute(variance * step), 1.0)
    value = 0.5 * (log(precision * damping) - u - offset * slope + variance * step * pull) - _LOG_SQRT_2PI
    # The last term moves from the mode to the mean. Without it log σ would settle low by its variance.
    return value, slope + step + bend * variance * damping * damping, bend * damping, scaled
