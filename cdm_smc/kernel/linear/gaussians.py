"""Algebra on a block of eight Gaussians N(m, P).

`z` points at `dim` lanes for the mean m, which are followed by `dim`·`dim` lanes for the covariance P, row by row.
"""

from cdm_smc.kernel.lanes import Lanes, Pointer, broadcast, maximum, total
from cdm_smc.kernel.linear.layout import EXTRA, NODE_WEIGHT, ModelArrays
from cdm_smc.support.compilable import compiled, inlined

#: The least weight of a node, so that a sum of weights can always be divided by.
MIN_WEIGHT = 1e-100


@inlined
def covariances(z: Pointer, dim: int, i: int) -> Pointer:
    """Return a pointer to row i of P."""
    return z + dim * (i + 1)


@inlined
def parameter(model: ModelArrays, z: Pointer, channel: int, which: int) -> tuple[Lanes, Lanes]:
    """Return the mean and variance of one of the observation's parameters."""
    i = model.states[which]
    if i < 0:
        return broadcast(model.fixed[channel, which]), broadcast(0.0)
    return z[i], maximum(covariances(z, model.dim, i)[i], 0.0)


@inlined
def combine(z: Pointer, dim: int, i: int, j: int, a: Lanes, b: Lanes, c: Lanes, q: Lanes) -> None:
    """Update m and P for z_i ← a·z_i + b·z_j + c + √q·ω. Every linear dynamic is a sequence of these."""
    row_i, row_j = covariances(z, dim, i), covariances(z, dim, j)
    z[i] = a * z[i] + b * z[j] + c
    variance = a * (a * row_i[i] + 2 * b * row_i[j]) + b * b * row_j[j] + q
    for k in range(dim):
        row_i[k] = covariances(z, dim, k)[i] = a * row_i[k] + b * row_j[k]
    row_i[i] = variance


@inlined
def project(z: Pointer, dim: int, i: int, loading: Lanes, gain: Pointer) -> None:
    """Add Cov(z, loading·z_i) = loading·P[i] to `gain` [dim]."""
    for k in range(dim):
        gain[k] += loading * covariances(z, dim, i)[k]


@inlined
def correct(z: Pointer, dim: int, gain: Pointer, slope: Lanes, curvature: Lanes) -> None:
    """Condition on evidence about one linear function η of the state, where `gain` [dim] is Cov(z, η).

        m ← m + gain·slope        P ← P - gain·gainᵀ·curvature

    `slope` and `-curvature` are the derivatives of the log evidence by η's mean. For a Gaussian value with residual r
    and variance S they are r/S and 1/S, which gives Kalman's update.
    """
    for i in range(dim):
        z[i] += gain[i] * slope
        shrink = gain[i] * curvature
        for k in range(dim):
            covariances(z, dim, i)[k] -= shrink * gain[k]


@compiled
def blend(model: ModelArrays, target: Pointer, source: Pointer, source_share: float) -> None:
    """Replace each node of `target` by the Gaussian with the moments of its mixture with that node of `source`.

        m ← m + s·d        P ← (1 - s)·P + s·P' + s·(1 - s)·d·dᵀ        d = m' - m

    Here s is the source node's part of the joint weight, and `source_share` is that of its particle.
    """
    mean, dim = model.mean, model.dim
    added = source_share * source[NODE_WEIGHT]
    target[NODE_WEIGHT] = maximum((1 - source_share) * target[NODE_WEIGHT] + added, MIN_WEIGHT)
    share = added / target[NODE_WEIGHT]
    z, y = target + mean, source + mean
    for i in range(dim):
        gap = (y[i] - z[i]) * (1 - share)
        target_row, source_row = covariances(z, dim, i), covariances(y, dim, i)
        for k in range(dim):
            target_row[k] += share * (source_row[k] - target_row[k] + gap * (y[k] - z[k]))
    for field in range(EXTRA, mean + dim):
        target[field] += share * (source[field] - target[field])


@compiled
def pool(model: ModelArrays, first: Pointer, centre: Pointer) -> None:
    """Give every node of a channel the moments of the mixture of them all. `centre` [dim] is scratch space."""
    blocks, fields, mean, dim = model.blocks, model.fields, model.mean, model.dim
    for i in range(dim):
        centre[i] = _average(model, first, mean + i)
    for b in range(blocks):
        z = first + b * fields + mean
        for i in range(dim):
            for k in range(dim):
                covariances(z, dim, i)[k] += (z[i] - centre[i]) * (z[k] - centre[k])
    for field in range(EXTRA, fields):
        pooled = _average(model, first, field)
        for b in range(blocks):
            first[b * fields + field] = pooled


@inlined
def _average(model: ModelArrays, first: Pointer, field: int) -> float:
    """Return the weighted mean of a field over a channel's nodes."""
    weighted = broadcast(0.0)
    for b in range(model.blocks):
        weighted += first[b * model.fields + NODE_WEIGHT] * first[b * model.fields + field]
    return total(weighted)


@inlined
def moments(model: ModelArrays, first: Pointer, mean: int, variance: int) -> tuple[float, float]:
    """Return the mean and variance of a quantity over a channel's nodes, given the fields of its moments in each."""
    centre, second = _average(model, first, mean), broadcast(0.0)
    for b in range(model.blocks):
        node = first + b * model.fields
        gap = node[mean] - centre
        second += node[NODE_WEIGHT] * (node[variance] + gap * gap)
    return centre, total(second)
