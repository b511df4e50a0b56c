"""How a value updates the nodes of an `Adaptive` observation.

A particle's eight nodes are the backgrounds. Each has a Kalman filter over level, slope and departure,
and running estimates of σ (its UNIT) and ρ. The density is rational, so it needs neither exp nor log.
"""

import math

from cdm_smc.arrays import HUGE, Array
from cdm_smc.filters.kernel import warmup
from cdm_smc.filters.kernel.compiler import compiled, inlined
from cdm_smc.filters.kernel.gaussians import combine, correct, covariances, project
from cdm_smc.filters.kernel.lanes import Lanes, Pointer, absolute, lanes, maximum, minimum, spread, sqrt, where
from cdm_smc.filters.kernel.layout import (
    ALARMED,
    COUNT,
    EXTRA,
    FORECAST,
    FORECAST_VARIANCE,
    NODE_WEIGHT,
    ONSET_STATE,
    TIME,
    UPDATED,
    Plan,
    State,
    block,
)
from cdm_smc.filters.kernel.table import LOG_WEIGHT
from cdm_smc.filters.kernel.warmup import (
    BEFORE_LAST,
    CONSTANT,
    FLOOR,
    GAP,
    KEPT,
    LAST,
    MOST,
    ORIGIN,
    READY,
    SCALE,
    SEEN,
)

LEVEL, SLOPE, DEPARTURE, DIM = range(1, 5)
#: A node's own fields: σ, and its estimate without the floor; ρ and its variance; how many values σ
#: rests on; the probability that the last value was wild; and the expected length of that run of wild values.
UNIT, RAW_UNIT, RHO, RHO_VARIANCE, SAMPLES, WILD, RUN, MEAN = range(EXTRA, EXTRA + 8)
#: The rows of `Plan.shape`: the members of `Background`, then the constants of its Student's t.
_PROBABILITY, _WHITE, _SWING, _RHO, _RHO_SD, _WANDER, _VELOCITY, _MEMORY, _LEAPS, _DOF, _SPREAD, _PEAK = range(12)
#: The columns of `Plan.fixed`, by track. The mean and sd of its slope, or NaN to keep the parent's; the sd of
#: its jump; the factor on σ and the values that this is worth; whether it may be as large as the data suggest.
RATE, RATE_SD, JUMP, FACTOR, WORTH, OPEN = range(6)

#: A wild value has the density _RARE/|residual|, which favours no size. After one, the next value has the
#: density _AGAIN/|step|. So a new level must last some steps before it counts as a jump.
_RARE, _AGAIN = 5e-4, 0.025
#: A background that leaps does so by at most this many σ.
_LONGEST_LEAP = 1000.0
#: ρ follows slow changes: its variance grows by this at each step.
_RHO_DRIFT = 1e-6


#: After so many missing values in a row no change begins, or a long gap alone would raise an alarm.
_LONGEST_GAP = 100
#: A series that has shown few values may be one that changes often: up to so many, the hazards fall as 1/t.
_YOUTH = 180.0


@inlined
def rewind(plan: Plan, state: State, values: Array) -> int:
    """Run the warm-up, and clear the particles when it asks for a fresh start."""
    memory, x, replay = state.memory[0], values[0], -1
    memory[GAP] = memory[GAP] + 1 if math.isnan(x) else 0
    if state.clock[ALARMED] and memory[READY]:
        memory[KEPT] = MOST
    if not memory[GAP] and (memory[KEPT] < MOST or not memory[READY]):
        replay = warmup.gather(memory, min(max(x, -HUGE), HUGE))
    if replay >= 0 or state.clock[COUNT] == 0:
        state.clock[COUNT] = 0
        _lay_out(plan, state)
    return max(replay, 0)


@inlined
def pace(plan: Plan, state: State) -> float:
    memory = state.memory[0]
    if not memory[READY]:
        return 1.0 * (state.clock[TIME] == 0)
    if memory[GAP] > _LONGEST_GAP or memory[SEEN] < 3:
        return 0.0
    return max(_YOUTH / (memory[SEEN] + 5), 1.0)


@inlined
def inherit(plan: Plan, state: State) -> None:
    """The backgrounds outlast a change, so each node keeps what it knows."""


@inlined
def predict(plan: Plan, state: State) -> None:
    """`observe` does this, while it has the node at hand."""


@compiled
def observe(plan: Plan, state: State, channel: int, x: float) -> bool:
    """Move each node on, forecast the value, and learn from it. Return whether it was evidence."""
    memory, background, gain = state.memory[0], lanes(plan.shape), lanes(state.vectors)
    evidence = memory[READY] > 0 and not math.isnan(x)
    if evidence:
        warmup.follow(memory, x)
    floor, step = memory[FLOOR], abs(x - memory[LAST])
    velocity, one, zero = background[_VELOCITY], spread(1.0), spread(0.0)
    for particle in state.order[: state.clock[COUNT]]:
        node = block(plan, state, particle, 0, 0)
        z = node + MEAN
        if not memory[READY]:
            node[FORECAST], z[LEVEL] = memory[LAST], memory[LAST] if math.isnan(x) else x
            continue
        unit, rho, before = node[UNIT], node[RHO], z[DEPARTURE]
        swing, wander, white = (background[_SWING] * unit, background[_WANDER] * unit, background[_WHITE] * unit)
        combine(z, DIM, DEPARTURE, DEPARTURE, rho, zero, zero, swing * swing + node[RHO_VARIANCE] * before * before)
        combine(z, DIM, LEVEL, SLOPE, one, one, zero, wander * wander)
        combine(z, DIM, LEVEL, DEPARTURE, one, velocity, zero, zero)
        for k in range(DIM):
            gain[k] = covariances(z, DIM, LEVEL)[k]
        project(z, DIM, DEPARTURE, 1 - velocity, gain)
        variance = maximum(gain[LEVEL] + (1 - velocity) * gain[DEPARTURE] + white * white, 0.25 * unit * unit)
        variance = maximum(variance, floor * floor)
        node[FORECAST], node[FORECAST_VARIANCE] = _fitted(z, velocity), variance
        if evidence:
            calm, tame = _learn(node, gain, background, x - node[FORECAST], before, step)
            # A Gaussian ν can reach 0 and beyond, which its regime's prior rules out.
            rate = plan.fixed[state.track[particle], RATE]
            node[UPDATED] *= where(z[SLOPE] * rate < 0.05 * rate * rate * unit, 0.7, 1.0)
            # Repeated values say nothing of ρ, which must not stay free to explain a later step.
            node[RHO_VARIANCE] = minimum(node[RHO_VARIANCE], 8 / memory[SEEN] + 2e-3)
            _rescale(node, background, calm, tame, floor)
    if evidence:
        memory[BEFORE_LAST], memory[LAST] = memory[LAST], x
    return evidence


@inlined
def _fitted(z: Pointer, velocity: Lanes) -> Lanes:
    return z[LEVEL] + (1 - velocity) * z[DEPARTURE]


@inlined
def _learn(
    node: Pointer, gain: Pointer, background: Pointer, residual: Lanes, before: Lanes, step: float
) -> tuple[Lanes, Lanes]:
    """Weigh a node by its density, and update its state and ρ.

    Return, from 0 to 1, how calm the value was for Student's t, and the probability that it was not wild.
    """
    z, root = node + MEAN, 1 / sqrt(node[FORECAST_VARIANCE])
    size = minimum(absolute(residual) * root, 1e30)
    closeness = 1 / (background[_SPREAD] + size * size)
    calm = background[_SPREAD] * closeness
    tail = (calm * calm) * (calm * calm)
    leaps = where(size < _LONGEST_LEAP, background[_LEAPS], 0.0)
    usual = (
        background[_PEAK] * where(background[_DOF] > 7, tail * tail, tail) * (1 - 0.5 * node[WILD] - background[_LEAPS])
    )
    far, apart = maximum(size, 3.0), minimum(maximum(step * root, 1.0), 1e30)
    density = usual + ((_RARE + 0.07 * leaps) * apart + _AGAIN * node[WILD] * far) / (far * apart)
    # A background that stays put cannot explain a change away, so it may always come back cheaply. The
    # others lose a little at each repeated value, since under the floor for σ nothing else tells against them.
    wanders = background[_WANDER] + background[_VELOCITY] > 0
    weight = where(wanders, node[NODE_WEIGHT] * (1.0 if step else 0.96), maximum(node[NODE_WEIGHT], 1e-3))
    node[UPDATED] = weight * density * root
    tame, precision = usual / density, root * root
    node[WILD] = where(leaps > 0, 0.0, 1 - tame)
    node[RUN] = node[WILD] * (node[RUN] + 1)
    weight = tame * minimum(calm + 4 * closeness, 1.0)
    correct(z, DIM, gain, residual * precision * weight, precision * weight)
    # What lasts must settle where the density peaks, or on skewed data a change towards that peak would
    # always look better. So it follows the score of Student's t, and the departure takes up the rest.
    score = tame * (background[_DOF] + 1) * closeness
    share = minimum(absolute(gain[LEVEL]) * precision, 1.0)
    more = (1 - share) * (score - weight) * residual * precision
    z[SLOPE] += gain[SLOPE] * more
    z[LEVEL] += gain[LEVEL] * more + where(leaps > 0, (1 - weight) * residual, 0.0)
    z[DEPARTURE] -= (1 - background[_VELOCITY]) * gain[LEVEL] * more
    pull = node[RHO_VARIANCE] * before
    node[RHO] = minimum(maximum(node[RHO] + pull * residual * precision * score, -0.9), 0.999)
    node[RHO_VARIANCE] += background[_RHO_SD] * _RHO_DRIFT - pull * pull * precision * weight
    return calm, tame


@inlined
def _rescale(node: Pointer, background: Pointer, calm: Lanes, tame: Lanes, floor: float) -> None:
    """σ moves by the score of Student's t, and the covariance with it. Wild values count only at first."""
    # A residual far off the scale, either way, says little about its fine size, so σ then moves on quickly.
    pull = (background[_DOF] + 1) * (1 - calm)
    node[SAMPLES] = minimum(node[SAMPLES] + 1.25 * pull * calm, background[_MEMORY])
    pace = 1 / node[SAMPLES]
    score = (pull - 1) * (tame + (1 - tame) * pace)
    node[RAW_UNIT] = maximum(node[RAW_UNIT] * (1 + 0.6 * score * pace), 0.7 * floor)
    z, unit = node + MEAN, maximum(node[RAW_UNIT], floor)
    growth, node[UNIT] = unit / node[UNIT], unit
    for i in range(LEVEL, DIM):
        for k in range(LEVEL, DIM):
            covariances(z, DIM, i)[k] *= growth * growth
        covariances(z, DIM, i)[ONSET_STATE] *= growth
        covariances(z, DIM, ONSET_STATE)[i] *= growth


@compiled
def _lay_out(plan: Plan, state: State) -> None:
    """Make the spare particle the prior that the warm-up has led to."""
    memory, background, node = state.memory[0], lanes(plan.shape), block(plan, state, len(state.order), 0, 0)
    for field in range(plan.fields):
        node[field] = 0.0
    z, unit = node + MEAN, memory[SCALE] if memory[READY] else 1.0
    node[NODE_WEIGHT], node[UNIT], node[RAW_UNIT] = background[_PROBABILITY], unit, unit
    node[SAMPLES] = memory[CONSTANT] or 1 + memory[KEPT] / 3
    node[RHO], node[RHO_VARIANCE] = background[_RHO], background[_RHO_SD] * background[_RHO_SD] / (1 + memory[CONSTANT])
    if memory[CONSTANT]:  # That rules out all that wanders.
        node[NODE_WEIGHT] = where(background[_WHITE] < 1, 1e-9, 1.0)
        node[RHO] = 0.0
    if memory[READY]:
        z[LEVEL], covariances(z, DIM, LEVEL)[LEVEL] = memory[ORIGIN], unit * unit / (memory[CONSTANT] or 0.5)
        swing = background[_SWING] * unit
        covariances(z, DIM, DEPARTURE)[DEPARTURE] = swing * swing / (1 - node[RHO] * node[RHO])


@inlined
def enter(plan: Plan, state: State, particle: int, track: int) -> None:
    """Apply a track's change to a newborn.

    No prior is wide enough for every change. So where the last values were wild, an open track takes
    its size from them, and dates its onset back to the first of them.
    """
    node = block(plan, state, particle, 0, 0)
    memory, background, change, z = state.memory[0], lanes(plan.shape), plan.fixed[track], node + MEAN
    unit, zero, one = node[UNIT], spread(0.0), spread(1.0)
    wild, step = node[WILD] * change[OPEN], memory[LAST] - memory[BEFORE_LAST]
    miss = wild * (memory[LAST] - _fitted(z, background[_VELOCITY]))
    if abs(change[RATE]) > 0:  # Only values that still run away can be the start of a steep ramp.
        steep = where(absolute(miss) < 2 * (node[RUN] + 1) * math.copysign(1.0, change[RATE]) * step, 1.0, 0.0)
        wild, miss = wild * steep, miss * steep
    z[ONSET_STATE] -= node[RUN] * wild
    if change[WORTH] > 0:
        node[UNIT], node[SAMPLES] = (
            maximum(maximum(unit * change[FACTOR], 0.7 * wild * abs(step)), memory[FLOOR]),
            change[WORTH],
        )
        node[RAW_UNIT] = node[UNIT]
        # Until σ is known, a change in it cannot be told from learning it.
        state.table[LOG_WEIGHT, particle] += 3 * math.log(min((memory[SEEN] + 1) / 150, 1.0))
        node[NODE_WEIGHT] = 0.9 * node[NODE_WEIGHT] + 0.1 * background[_PROBABILITY]
    elif change[OPEN]:
        spread_of_level = (change[JUMP] * change[JUMP] * (1 - wild) + 2 * wild) * unit * unit
        node[WILD] -= wild
        combine(z, DIM, LEVEL, LEVEL, one, zero, miss, spread_of_level)
    if plan.flow[track, plan.regimes] > 0 and change[RATE] and memory[CONSTANT]:
        state.table[LOG_WEIGHT, particle] = -math.inf  # A series that began constant did not begin in a trend.
    if not math.isnan(change[RATE]):
        size = unit
        if change[OPEN]:
            recent = spread(step) if plan.flow[track, plan.regimes] > 0 else wild * step
            size = maximum(maximum(recent / change[RATE], z[SLOPE] / change[RATE]), unit)
        combine(z, DIM, SLOPE, SLOPE, zero, zero, change[RATE] * size, change[RATE_SD] * change[RATE_SD] * size * size)
