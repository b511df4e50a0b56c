"""One step of the trend estimate's filter: a block of the summary, or a single value.

The posterior under one noise hypothesis is a mixture of Gaussians over (level μ, slope ν, deviation a). The lanes of a
vector hold eight hypotheses. The components are grouped by the kind of their last change, and ordered by its onset. In
each step every kind gains a component for a change at that step, and then two of its neighbours are merged.

`mixture` has the shape [kind, component, field, lane], with one spare component for each kind.
"""

import math
from typing import NamedTuple

from cdm_smc.kernel.elementary import clip, copy, exp, log
from cdm_smc.kernel.lanes import Lanes, Pointer, broadcast, lanes, largest, maximum, minimum, sqrt, total, where
from cdm_smc.kernel.trend import model
from cdm_smc.kernel.trend.model import BENDING, CORRELATION, INNOVATION, LOG_WEIGHT, WHITE
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import compiled, inlined

#: The kinds of last change. The first two leave the series steady, and the others moving.
ENDED, JUMPED, GENTLE, MODERATE, STEEP, JUMPED_MOVING = range(6)
KINDS = 6
#: The fields of a component: its weight, the mean, and the covariance.
WEIGHT, LEVEL, SLOPE, DEVIATION, P_LL, P_LS, P_LD, P_SS, P_SD, P_DD = range(10)
#: Further fields: when its regime began, the mean and variance of when its last change came, and the level before it.
REGIME_ONSET, ONSET, ONSET_VARIANCE, BEFORE = range(10, 14)
FIELDS = 14
#: No component weighs less, so that weights can be divided by.
NEGLIGIBLE = 1e-60


class Block(NamedTuple):
    """A run of `length` steps from `start`, in which so many `values` are present, with this `mean`.

    It takes the time `duration`, and `position` is the mean time of those values since its start. Both count usual
    intervals, as the slope does. `roughness` scales the variances of the noise, which goes by steps.
    """

    start: float
    length: float
    duration: float
    values: float
    mean: float
    position: float
    roughness: float


class Scales(NamedTuple):
    """What the priors are scaled by: the steps of the series at the fit, its spread, and their mean duration."""

    steps: float
    spread: float
    pace: float


@inlined
def component(mixture: Array, kind: int, number: int) -> Pointer:
    """Return a pointer to the fields of a component."""
    return lanes(mixture) + (kind * mixture.shape[1] + number) * FIELDS


@compiled
def step(mixture: Array, noise: Array, block: Block, scales: Scales) -> None:
    """Advance the mixtures of a group of hypotheses, and add the block's log density to their log weights.

    mixture: [kind, component, field, lane]
    noise:   [row, lane], with the rows that `model` names
    """
    _add_changes(mixture, noise, block, scales)
    mass, hypotheses = _observe(mixture, noise, block), lanes(noise)
    hypotheses[LOG_WEIGHT] += log(mass)
    # All lanes merge the same pair, which the likelier hypotheses choose.
    influence = exp(hypotheses[LOG_WEIGHT] - largest(hypotheses[LOG_WEIGHT])) + 1e-3
    for kind in range(KINDS):
        _reduce(mixture, kind, 1 / mass, influence, block.start + block.length)


@inlined
def _add_changes(mixture: Array, noise: Array, block: Block, scales: Scales) -> None:
    """Fill the spare components with the changes at the start of the block, and take their weight from the others."""
    spare, age = mixture.shape[1] - 1, scales.steps - block.start
    gentle_sd, moderate_sd, steep_sd = model.slope_sds(scales.spread / scales.pace, scales.steps, age)
    moderates, steeps = model.relative_hazard(gentle_sd, moderate_sd), model.relative_hazard(gentle_sd, steep_sd)
    kinds = 1 + moderates + steeps + model.JUMPS
    chance = min(model.HAZARD / (scales.steps + model.EXTRA_STEPS) * block.length, 0.5 / (kinds + model.ENDS))
    steady, moving = component(mixture, JUMPED, spare), component(mixture, JUMPED_MOVING, spare)
    for kind in range(KINDS):
        pool = steady if kind < GENTLE else moving
        for number in range(spare):
            old = component(mixture, kind, number)
            if number == 0 and (kind == ENDED) | (kind == GENTLE):
                copy(pool, old, ONSET)
            else:
                _merge(pool, old)
            old[WEIGHT] *= 1 - chance * (kinds + model.ENDS * (kind >= GENTLE))
    ended, gentle = component(mixture, ENDED, spare), component(mixture, GENTLE, spare)
    moderate, steep = component(mixture, MODERATE, spare), component(mixture, STEEP, spare)
    copy(ended, moving, ONSET)
    copy(gentle, steady, ONSET)
    _merge(gentle, moving)
    if block.length > 1 and block.values:
        _allow_for_kink(gentle, block, block.mean - gentle[LEVEL] - gentle[DEVIATION])
        _allow_for_kink(ended, block, broadcast(0.0))
    copy(moderate, gentle, ONSET)
    copy(steep, gentle, ONSET)
    walks = lanes(noise)[CORRELATION] == 1.0
    for kind in range(KINDS):
        new = component(mixture, kind, spare)
        new[ONSET], new[ONSET_VARIANCE] = block.start, (block.length * block.length - 1) / 12
        new[BEFORE] = new[LEVEL] + where(walks, new[DEVIATION], 0.0)
        if kind != JUMPED_MOVING:
            new[REGIME_ONSET] = block.start
    _renew_slope(ended, chance * model.ENDS, 0.0)
    _renew_slope(gentle, chance, gentle_sd)
    _renew_slope(moderate, chance * moderates, moderate_sd)
    _renew_slope(steep, chance * steeps, steep_sd)
    _widen_tails(steep, block, steep_sd)
    _jump(steady, block, chance * model.JUMPS, model.JUMP_SCALE * scales.spread)
    _jump(moving, block, chance * model.JUMPS, model.JUMP_SCALE * scales.spread)


@inlined
def _allow_for_kink(new: Pointer, block: Block, move: Lanes) -> None:
    """A slope may change inside a block, which puts the level off by a share of its old move and its new `move`.

    That matters only where it is far more than the noise.
    """
    variance = minimum(move * move * (1 / 3) + new[SLOPE] * new[SLOPE] * (block.duration**2 / 12), 1e10)
    new[P_LL] += where(variance > 25 * block.roughness, variance, 0.0)


@inlined
def _renew_slope(new: Pointer, chance: float, sd: float) -> None:
    """The slope is drawn anew from N(0, sd²), and the level goes on from where it was."""
    new[WEIGHT] *= chance
    new[SLOPE] = new[P_LS] = new[P_SD] = 0.0
    new[P_SS] = sd * sd


@inlined
def _widen_tails(new: Pointer, block: Block, sd: float) -> None:
    """Give a new slope the tails of a Cauchy distribution, where the block asks for more than its Gaussian allows."""
    if block.values:
        position = max(block.position, 0.1)  # No slope explains a move that takes no time.
        slope = (block.mean - new[LEVEL] - new[DEVIATION]) * (1 / position)
        square = slope * slope
        far = square > 16 * (sd * sd + (new[P_LL] + block.roughness) * (1 / position**2))
        variance = minimum(square, 1e8)
        new[WEIGHT] *= where(far, sqrt(variance * (2 / math.pi)) * sd / (square + sd * sd), 1.0)
        new[SLOPE], new[P_SS] = where(far, slope, 0.0), where(far, variance, sd * sd)


@inlined
def _jump(new: Pointer, block: Block, chance: float, scale: float) -> None:
    """The level steps by a Cauchy amount.

    It is set to what the block shows, with a variance so wide that the block alone will decide it. The weight is
    corrected by the ratio of the Cauchy density at that step to the density of the wide Gaussian.
    """
    new[WEIGHT] *= chance
    new[P_LL] += (5 * scale) ** 2
    if block.values:
        size = block.mean - new[LEVEL] - new[SLOPE] * block.position - new[DEVIATION]
        new[LEVEL] += size
        new[WEIGHT] *= sqrt(new[P_LL] * (2 / math.pi)) * scale / (size * size + scale * scale)


@inlined
def _observe(mixture: Array, noise: Array, block: Block) -> Lanes:
    """Take each component to the end of the block, given the block's mean. Return the sum of the weights.

    With the state (μ, ν, a) at the start, the mean is μ + position·ν + carried·a + u, and the state at the end is
    (μ + duration·ν, ν, decay·a + e). The errors u and e are correlated. With a small chance the mean is an outlier,
    with a Cauchy density, and says nothing of the state. The two cases are merged into one Gaussian.
    """
    hypotheses, length, duration, position = lanes(noise), block.length, block.duration, block.position
    decay, carried, var_e, cov_eu, var_u = _autoregression(hypotheses[CORRELATION], int(length))
    innovation = hypotheses[INNOVATION] * block.roughness
    carried, var_e, cov_eu = carried * (1 / length), var_e * innovation, cov_eu * innovation * (1 / length)
    var_u = var_u * innovation * (1 / length**2) + hypotheses[WHITE] * (block.roughness / max(block.values, 1.0))
    bending, mass = hypotheses[BENDING] * length, broadcast(0.0)
    for number in range(KINDS * mixture.shape[1]):
        current = component(mixture, 0, number)
        ll, ls, ld = current[P_LL], current[P_LS], current[P_LD]
        ss, sd, dd = current[P_SS], current[P_SD], current[P_DD]
        level, slope, deviation, weight = current[LEVEL], current[SLOPE], current[DEVIATION], current[WEIGHT]
        # The covariances of the block's mean with the state at the start.
        c_l = ll + ls * position + ld * carried
        c_s = ls + ss * position + sd * carried
        c_d = ld + sd * position + dd * carried
        move = shrink = broadcast(0.0)
        if block.values:
            precision = 1 / (maximum(c_l + c_s * position + c_d * carried, 0.0) + var_u)
            error = block.mean - level - slope * position - deviation * carried
            square = error * error * precision
            gaussian = where(square > 200.0, 0.0, exp(square * -0.5)) * ((1 - model.OUTLIERS) / math.sqrt(2 * math.pi))
            density = gaussian + (model.OUTLIERS * model.OUTLIER_SCALE / math.pi) / (square + model.OUTLIER_SCALE**2)
            weight *= density * sqrt(precision)
            inlier_probability = gaussian / density
            move = inlier_probability * precision * error
            shrink = inlier_probability * precision * (1 - (1 - inlier_probability) * square)
        mass += weight
        c_l, c_d = c_l + c_s * duration, c_d * decay + cov_eu
        current[WEIGHT], current[LEVEL] = weight, level + slope * duration + c_l * move
        current[SLOPE], current[DEVIATION] = slope + c_s * move, deviation * decay + c_d * move
        current[P_LL] = ll + (2 * ls + ss * duration) * duration - c_l * shrink * c_l
        current[P_LS] = ls + ss * duration - c_l * shrink * c_s
        current[P_LD] = (ld + sd * duration) * decay - c_l * shrink * c_d
        current[P_SS] = ss + minimum(slope * slope, 1e10) * bending - c_s * shrink * c_s
        current[P_SD] = sd * decay - c_s * shrink * c_d
        current[P_DD] = dd * decay * decay + var_e - c_d * shrink * c_d
    return mass


@inlined
def _autoregression(rho: Lanes, length: int) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Over `length` steps of a ← ρ·a + ω, the last value is decay·a + e and the sum of the values is carried·a + u.

    Return decay, carried, Var e, Cov(e, u) and Var u for standard normal ω. They are built up by doubling, since the
    closed forms lose all their digits as ρ nears 1.
    """
    decay, carried, ee, eu, uu = broadcast(1.0), broadcast(0.0), broadcast(0.0), broadcast(0.0), broadcast(0.0)
    d, c, part_ee, part_eu, part_uu = rho, rho, broadcast(1.0), broadcast(1.0), broadcast(1.0)
    while length:
        if length & 1:
            uu, eu, ee = uu + c * (2 * eu + c * ee) + part_uu, d * (eu + c * ee) + part_eu, d * d * ee + part_ee
            decay, carried = decay * d, carried + c * decay
        length >>= 1
        part_uu = 2 * part_uu + c * (2 * part_eu + c * part_ee)
        part_eu, part_ee = d * (part_eu + c * part_ee) + part_eu, d * d * part_ee + part_ee
        d, c = where(d > 1e-20, d * d, 0.0), c + c * d
    return decay, carried, ee, eu, uu


@inlined
def _reduce(mixture: Array, kind: int, factor: Lanes, influence: Lanes, now: float) -> None:
    """Normalise a kind's weights, and free its spare component by merging the two neighbours that differ least.

    Onsets are compared relative to their age. Weight counts only weakly, as a light component may yet prove right.
    """
    spare, at, lowest = mixture.shape[1] - 1, 0, math.inf
    for number in range(spare + 1):
        current = component(mixture, kind, number)
        current[WEIGHT] = maximum(current[WEIGHT] * factor, NEGLIGIBLE)
    for number in range(spare):
        older, newer = component(mixture, kind, number), component(mixture, kind, number + 1)
        gap = (newer[ONSET] - older[ONSET]) / (now - older[ONSET])
        cost = total(influence * minimum(older[WEIGHT], newer[WEIGHT]) * (gap * gap) * (gap * gap))
        at, lowest = (number, cost) if cost < lowest else (at, lowest)
    older, newer = component(mixture, kind, at), component(mixture, kind, at + 1)
    share = _merge(older, newer)
    onset = _mean_onset(older[ONSET], newer[ONSET], share)
    gap, rest = newer[ONSET] - onset, older[ONSET] - onset
    older[ONSET] = onset
    older[ONSET_VARIANCE] = (1 - share) * (older[ONSET_VARIANCE] + rest * rest) + share * (
        newer[ONSET_VARIANCE] + gap * gap
    )
    older[BEFORE] += share * (newer[BEFORE] - older[BEFORE])
    for number in range(at + 1, spare):
        copy(component(mixture, kind, number), component(mixture, kind, number + 1), FIELDS)


@inlined
def _merge(a: Pointer, b: Pointer) -> Lanes:
    """Give `a` the weight, mean and covariance of the mixture of both. Return the share s that `b` has in it.

    m_a ← m_a + s·d        P_a ← (1 - s)·P_a + s·P_b + s·(1 - s)·d·dᵀ        d = m_b - m_a
    """
    weight = a[WEIGHT] + b[WEIGHT]
    share = b[WEIGHT] / weight
    level, slope, deviation = b[LEVEL] - a[LEVEL], b[SLOPE] - a[SLOPE], b[DEVIATION] - a[DEVIATION]
    a[WEIGHT] = weight
    a[LEVEL] += share * level
    a[SLOPE] += share * slope
    a[DEVIATION] += share * deviation
    a[REGIME_ONSET] = _mean_onset(a[REGIME_ONSET], b[REGIME_ONSET], share)
    # After a vast jump, a variance of its square would leave no digits for the noise.
    level, slope, rest = clip(level, 1e5), clip(slope, 1e5), 1 - share
    a[P_LL] += share * (b[P_LL] - a[P_LL] + level * (rest * level))
    a[P_LS] += share * (b[P_LS] - a[P_LS] + slope * (rest * level))
    a[P_LD] += share * (b[P_LD] - a[P_LD] + deviation * (rest * level))
    a[P_SS] += share * (b[P_SS] - a[P_SS] + slope * (rest * slope))
    a[P_SD] += share * (b[P_SD] - a[P_SD] + deviation * (rest * slope))
    a[P_DD] += share * (b[P_DD] - a[P_DD] + deviation * (rest * deviation))
    return share


@inlined
def _mean_onset(a: Lanes, b: Lanes, share: Lanes) -> Lanes:
    """Return the mean of two onsets, where `b` has a `share`. An onset of 0 in `a` is kept or dropped as a whole."""
    return where(a == 0.0, where(share > 0.5, b, a), a + share * (b - a))
