"""Algebra on a block of Gaussians. `z` points at the means, which the covariance follows row by row."""

from cdm_smc.kernel.lanes import Lanes, Pointer, maximum, spread, total
from cdm_smc.kernel.linear.layout import EXTRA, NODE_WEIGHT, ModelArrays
from cdm_smc.support.compiling import compiled, inlined

#: The least weight of a node, so that a sum of weights can always be divided by.
TINY = 1e-100


@inlined
def covariances(z: Pointer, dim: int, i: int) -> Pointer:
    return z + dim * (i + 1)


@inlined
def parameter(model: ModelArrays, z: Pointer, channel: int, which: int) -> tuple[Lanes, Lanes]:
    """Mean and variance of one of the observation's parameters."""
    i = model.states[which]
    if i < 0:
        return spread(model.fixed[channel, which]), spread(0.0)
    return z[i], maximum(covariances(z, model.dim, i)[i], 0.0)


@inlined
def combine(z: Pointer, dim: int, i: int, j: int, a: Lanes, b: Lanes, c: Lanes, q: Lanes) -> None:
    """z_i ← a·z_i + b·z_j + c + √q·ω. Every linear dynamic is a sequence of these."""
    own, other = covariances(z, dim, i), covariances(z, dim, j)
    z[i] = a * z[i] + b * z[j] + c
    variance = a * (a * own[i] + 2 * b * own[j]) + b * b * other[j] + q
    for k in range(dim):
        own[k] = covariances(z, dim, k)[i] = a * own[k] + b * other[k]
    own[i] = variance


@inlined
def project(z: Pointer, dim: int, i: int, loading: Lanes, gain: Pointer) -> None:
    """Add to `gain` the covariance of the state with loading·z_i."""
    for k in range(dim):
        gain[k] += loading * covariances(z, dim, i)[k]


@inlined
def correct(z: Pointer, dim: int, gain: Pointer, slope: Lanes, curvature: Lanes) -> None:
    """Condition on evidence about one linear function η of the state, where `gain` is Cov(z, η).

    `slope` and `-curvature` are the derivatives of the log evidence by η's mean. For a Gaussian
    value with residual r and variance S they are r/S and 1/S, which gives Kalman's update.
    """
    for i in range(dim):
        z[i] += gain[i] * slope
        shrink = gain[i] * curvature
        for k in range(dim):
            covariances(z, dim, i)[k] -= shrink * gain[k]


@compiled
def blend(target: Pointer, own: float, source: Pointer, other: float, mean: int, dim: int) -> None:
    """Replace each node of `target` by the Gaussian with the moments of its mixture with `source`'s."""
    added = other * source[NODE_WEIGHT]
    target[NODE_WEIGHT] = maximum(own * target[NODE_WEIGHT] + added, TINY)
    share = added / target[NODE_WEIGHT]
    z, y = target + mean, source + mean
    for i in range(dim):
        gap = (y[i] - z[i]) * (1 - share)
        mine, theirs = covariances(z, dim, i), covariances(y, dim, i)
        for k in range(dim):
            mine[k] += share * (theirs[k] - mine[k] + gap * (y[k] - z[k]))
    for field in range(EXTRA, mean + dim):
        target[field] += share * (source[field] - target[field])


@compiled
def pool(first: Pointer, blocks: int, mean: int, dim: int, centre: Pointer) -> None:
    """Give every node of a channel the moments of the mixture of them all. `centre` is room to work in."""
    fields = mean + dim * (dim + 1)
    for i in range(dim):
        centre[i] = _average(first, blocks, fields, mean + i)
    for b in range(blocks):
        z = first + b * fields + mean
        for i in range(dim):
            for k in range(dim):
                covariances(z, dim, i)[k] += (z[i] - centre[i]) * (z[k] - centre[k])
    for field in range(EXTRA, fields):
        pooled = _average(first, blocks, fields, field)
        for b in range(blocks):
            first[b * fields + field] = pooled


@inlined
def _average(first: Pointer, blocks: int, fields: int, field: int) -> float:
    weighted = spread(0.0)
    for b in range(blocks):
        weighted += first[b * fields + NODE_WEIGHT] * first[b * fields + field]
    return total(weighted)


@inlined
def moments(first: Pointer, blocks: int, fields: int, mean: int, variance: int) -> tuple[float, float]:
    """Mean and variance over a channel's nodes, of the quantity that has its own in two given fields."""
    centre, second = _average(first, blocks, fields, mean), spread(0.0)
    for b in range(blocks):
        node = first + b * fields
        gap = node[mean] - centre
        second += node[NODE_WEIGHT] * (node[variance] + gap * gap)
    return centre, total(second)
