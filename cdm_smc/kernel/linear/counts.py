"""How a count updates the nodes.

Poisson, negative binomial and binomial counts share one form. With η the log mean or the log odds,

    log p(x | η) = x·η - (n + c·x)·log(1 + k·exp(η))/k + a constant,

where (n, c, k) is (1, 0, 0), (1, 1/dispersion, 1/dispersion) and (trials, 0, 1) in turn. The log of an exposure is
added to η. `ModelArrays.shape` has the trials or the exposure, which is 0 if it comes with each row, and then c and k.
"""

import math

from cdm_smc.kernel.clock import COUNT
from cdm_smc.kernel.elementary import clip, copy, exp, log
from cdm_smc.kernel.inputs import COVARIATES
from cdm_smc.kernel.lanes import Lanes, broadcast, lanes
from cdm_smc.kernel.linear import laplace
from cdm_smc.kernel.linear.gaussians import correct, covariances, parameter
from cdm_smc.kernel.linear.layout import FACTOR, FIT, FORECAST, FORECAST_VARIANCE, ModelArrays, State, block
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import inlined


def observe(model: ModelArrays, state: State, channel: int, x: float, row: Array) -> bool:
    """Forecast the count in every node, then update the node on it. Return whether it was evidence."""
    size, c, k = model.shape[channel, 0], model.shape[channel, 1], model.shape[channel, 2]
    if size == 0 and len(row) > model.channels + COVARIATES:
        size = row[model.channels + COVARIATES]
    n, offset = (size, 0.0) if k > c else (1.0, math.log(max(size, 1e-300)))
    x = x if size else math.nan
    gain, i, constant = lanes(state.vectors), model.states[0], _constant(x, n, c, k)
    for particle in state.order[: state.clock[COUNT]]:
        for b in range(model.blocks):
            node = block(model, state, particle, channel, b)
            z = node + model.mean
            mean, variance = parameter(model, z, channel, 0)
            mean += offset
            node[FORECAST], node[FORECAST_VARIANCE] = _forecast(mean, variance, n, c, k)
            if math.isnan(x):
                continue
            fit, slope, curvature = _laplace(mean, variance, x, n + c * x, k)
            node[FIT], node[FACTOR] = fit + constant, 1.0
            if i >= 0:
                copy(gain, covariances(z, model.dim, i), model.dim)
                correct(z, model.dim, gain, slope, curvature)
    return not math.isnan(x)


@inlined
def _constant(x: float, n: float, c: float, k: float) -> float:
    """Return the term of log p(x | η) that does not depend on η."""
    if c > 0:
        return math.lgamma(x + 1 / c) - math.lgamma(1 / c) + x * math.log(c) - math.lgamma(x + 1)
    return (math.lgamma(n + 1) - math.lgamma(n - x + 1) if k > 0 else 0.0) - math.lgamma(x + 1)


@inlined
def _forecast(mean: Lanes, variance: Lanes, n: float, c: float, k: float) -> tuple[Lanes, Lanes]:
    """Return the mean and variance of the count, for η ~ N(mean, variance)."""
    if k > c:  # Binomial, to first order in the variance.
        p = 1 / (1 + exp(clip(0.0 - mean, 200.0)))
        each = p * (1 - p)
        return n * p, n * each * (1 + (n - 1) * variance * each / (1 + variance * each))
    expected, growth = exp(clip(mean + 0.5 * variance, 200.0)), exp(clip(variance, 200.0))
    return expected, expected + expected * expected * ((1 + c) * growth - 1)


@inlined
def _laplace(mean: Lanes, variance: Lanes, x: float, size: float, k: float) -> tuple[Lanes, Lanes, Lanes]:
    """Integrate over η ~ N(mean, variance). Return the log evidence, and the slope and curvature for `correct`."""
    slope = broadcast(0.0)
    for _ in range(laplace.ITERATIONS):
        eta = clip(mean + variance * slope, 240.0)
        raw = exp(eta)
        attenuation = 1 / (1 + k * raw)
        score, concavity = x - size * raw * attenuation, size * raw * attenuation * attenuation
        moved, settled = laplace.improve(variance, slope, score, concavity)
        if settled:
            break
        slope = moved
    skew = concavity * (1 - 2 * attenuation)
    fit, slope, curvature, damping = laplace.finish(variance, slope, score, concavity, skew)
    cumulant = raw if k == 0 else log(1 + k * raw) / k
    return fit + x * eta - size * cumulant + 0.5 * log(damping), slope, curvature
