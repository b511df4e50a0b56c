"""How a value of a Gaussian or Student-t autoregression updates the nodes.

    x_t = μ + Σ_j α_j·x_{t-j} + σ·ε

For μ and α under Gaussian noise this is Kalman's exact update. For log σ the posterior is matched by a Gaussian about
its mode, which does well while γ is small. Student-t noise weighs each value by its expected precision.
"""

import math

from cdm_smc.kernel.clock import COUNT
from cdm_smc.kernel.elementary import clip, exp, log
from cdm_smc.kernel.lanes import Lanes, Pointer, broadcast, lanes, maximum, minimum, sqrt
from cdm_smc.kernel.linear import laplace
from cdm_smc.kernel.linear.gaussians import correct, covariances, parameter, project
from cdm_smc.kernel.linear.layout import EXTRA, FACTOR, FIT, FORECAST, FORECAST_VARIANCE, ModelArrays, State, block
from cdm_smc.support.arrays import HUGE, Array
from cdm_smc.support.compilable import inlined

#: The order of the parameters. The burst follows the last coefficient.
_MEAN, _LOG_SIGMA, _AR = range(3)
#: In `ModelArrays.shape`: 1 / degrees of freedom, the log of the density's constant, and the noise's variance over σ².
_TAIL, _LOG_CONSTANT, _INFLATION = range(3)
#: In `State.memory`: how many of the lags are known, and how many values in a row were missing.
_KNOWN, _GAP = range(2)


def observe(model: ModelArrays, state: State, channel: int, x: float, row: Array) -> bool:
    """Forecast the value in every node, then update the node on it. Return whether it was evidence.

    The fields from EXTRA hold the lags and then their variances. A missing value is replaced there by its forecast.
    After a gap longer than the order, the lags are filled again before values count, as at the start.
    """
    memory, gain, dim, lags = state.memory[channel], lanes(state.vectors), model.dim, model.lags
    shape = model.shape[channel]
    missing, ready = math.isnan(x), memory[_KNOWN] >= lags
    fixed_variance = math.exp(2 * model.fixed[channel, _LOG_SIGMA])
    for particle in state.order[: state.clock[COUNT]]:
        for b in range(model.blocks):
            node = block(model, state, particle, channel, b)
            z, past = node + model.mean, node + EXTRA
            location = location_variance = broadcast(0.0)
            for k in range(dim):
                gain[k] = 0.0
            for j in range(-1, lags):
                which, loading = (_MEAN, broadcast(1.0)) if j < 0 else (_AR + j, past[j])
                value, i = parameter(model, z, channel, which)[0], model.states[which]
                location += value * loading
                if j >= 0:
                    location_variance += value * value * past[lags + j]
                if i >= 0:
                    location_variance += loading * (2 * gain[i] + loading * covariances(z, dim, i)[i])
                    project(z, dim, i, loading, gain)
            location_variance = maximum(location_variance, 0.0)
            noise, expected_noise, variance = broadcast(fixed_variance), broadcast(fixed_variance), broadcast(0.0)
            if model.scaled:
                log_sigma, variance = _log_scale(model, z, channel, gain + dim)
                noise = exp(clip(2 * log_sigma, 460.0))
                expected_noise = exp(clip(2 * (log_sigma + variance), 460.0))
            node[FORECAST], node[FORECAST_VARIANCE] = location, location_variance + expected_noise * shape[_INFLATION]
            if ready and not missing:
                residual = clip(x - location, HUGE)
                fit, factor = _update(model, z, gain, residual, location_variance, noise, variance, shape[_TAIL])
                node[FIT], node[FACTOR] = fit + shape[_LOG_CONSTANT], sqrt(factor)
            for j in range(2 * lags - 1, 0, -1):
                past[j] = past[j - 1]
            if lags:
                past[0] = clip(location, HUGE) if missing else broadcast(x)
                past[lags] = minimum(location_variance + noise, 1e6 * noise) if missing else broadcast(0.0)
    memory[_GAP] = memory[_GAP] + 1 if missing else 0
    if not missing:
        memory[_KNOWN] = min(memory[_KNOWN] + 1, lags)
    elif memory[_GAP] > lags or not ready:
        memory[_KNOWN] = 0
    return ready and not missing


@inlined
def _log_scale(model: ModelArrays, z: Pointer, channel: int, gain: Pointer) -> tuple[Lanes, Lanes]:
    """Return the mean and variance of log σ plus the burst. `gain` [dim] gets its covariance with the state."""
    mean = variance = broadcast(0.0)
    for k in range(model.dim):
        gain[k] = 0.0
    for which in (_LOG_SIGMA, _AR + model.lags):
        mean += parameter(model, z, channel, which)[0]
        i = model.states[which]
        if i >= 0:
            variance += 2 * gain[i] + covariances(z, model.dim, i)[i]
            project(z, model.dim, i, broadcast(1.0), gain)
    return mean, maximum(variance, 0.0)


@inlined
def _update(
    model: ModelArrays,
    z: Pointer,
    gain: Pointer,
    residual: Lanes,
    location_variance: Lanes,
    noise: Lanes,
    variance: Lanes,
    tail: float,
) -> tuple[Lanes, Lanes]:
    """Update a node on a residual whose variance is `location_variance + noise`, where log σ has the `variance`.

    Return `fit` and `factor`. The density of the residual is the family's constant times √factor·exp(fit).
    """
    squared = residual * residual
    if model.scaled:
        fit, factor, slope, curvature, noise = _laplace(variance, squared, location_variance, noise, tail)
        correct(z, model.dim, gain + model.dim, slope, curvature)
        # The location is updated next, as if log σ had not been. Where a merge has tied the two closely, that would
        # take more variance than is left, unless the noise counts as at least this large.
        tie = broadcast(0.0)
        for which in (_LOG_SIGMA, _AR + model.lags):
            if model.states[which] >= 0:
                tie += gain[model.states[which]]
        noise = maximum(noise, (2 + 2 * tail) * curvature * tie * tie / maximum(1 - curvature * variance, 1e-12))
        precision = 1 / (location_variance + noise)
    else:
        precision = 1 / (location_variance + noise)
        fit, factor = -0.5 * _deviance(minimum(squared * precision, HUGE**2), tail), precision
    if tail == 0:
        correct(z, model.dim, gain, residual * precision, precision)
    else:
        noise *= (1 + tail * minimum(squared * precision, HUGE)) / (1 + tail)
        # On average a Student-t value tells (dof + 1)/(dof + 3) of what its weight suggests.
        curvature = 1 / (location_variance + noise * ((1 + 3 * tail) / (1 + tail)))
        correct(z, model.dim, gain, residual / (location_variance + noise), curvature)
    return fit, factor


@inlined
def _deviance(u: Lanes, tail: float) -> Lanes:
    """Return -2·log density, without its constant, of a standardised residual whose square is `u`."""
    return u if tail == 0 else (1 + 1 / tail) * log(1 + tail * u)


@inlined
def _laplace(
    variance: Lanes, squared: Lanes, location_variance: Lanes, noise: Lanes, tail: float
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Integrate the density over log σ. Return its fit, factor, slope and curvature, and σ² at the mode."""
    slope, scaled = broadcast(0.0), noise
    for _ in range(laplace.ITERATIONS):
        precision = 1 / (location_variance + scaled)
        u, share = minimum(squared * precision, HUGE), scaled * precision
        attenuation = 1 / (1 + tail * u)
        weighted = (1 + tail) * u * attenuation
        score, concavity = share * (weighted - 1), 2 * share * share * weighted * attenuation
        moved, settled = laplace.improve(variance, slope, score, concavity)
        if settled:
            break
        slope = moved
        scaled = noise * exp(clip(2 * variance * slope, 460.0))
    skew = 2 * concavity * (2 * attenuation - 1)
    fit, slope, curvature, damping = laplace.finish(variance, slope, score, concavity, skew)
    return fit - 0.5 * _deviance(u, tail), maximum(precision * damping, 1e-300), slope, curvature, scaled
