"""How a value updates the nodes of an `Adaptive` observation.

A particle's eight nodes are the backgrounds. Each has a Kalman filter over level, slope and departure,
and running estimates of σ (its UNIT) and ρ. The density is rational, so it needs neither exp nor log.
"""

import math

from cdm_smc.arrays import HUGE, Array
from cdm_smc.filters.kernel import warmup
from cdm_smc.filters.kernel.compiler import compiled, inlined
from cdm_smc.filters.kernel.gaussians import combine, correct, covariances, project
from cdm_smc.filters.kernel.lanes import (
    Lanes,
    Pointer,
    absolute,
    lanes,
    maximum,
    minimum,
    spread,
    sqrt,
    where,
)
from cdm_smc.filters.kernel.layout import (
    COUNT,
    EXTRA,
    FORECAST,
    FORECAST_VARIANCE,
    NODE_WEIGHT,
    ONSET_STATE,
    TIME,
    Plan,
    State,
    block,
)
from cdm_smc.filters.kernel.table import LOG_WEIGHT
from cdm_smc.filters.kernel.warmup import BEFORE_LAST, FLOOR, GAP, LAST, ORIGIN, READY, SCALE, WEIGHT_OF_START

LEVEL, SLOPE, DEPARTURE, DIM = range(1, 5)
#: A node's own fields: σ; ρ and its variance; how many values σ rests on; the probability that the last
#: value was wild; and the expected length of that run of wild values.
UNIT, RHO, RHO_VARIANCE, SAMPLES, WILD, RUN, MEAN = range(EXTRA, EXTRA + 7)
#: The rows of `Plan.shape`: the members of `Background`.
_PROBABILITY, _WHITE, _SWING, _RHO, _RHO_SD, _WANDER, _VELOCITY = range(7)
#: The columns of `Plan.fixed`, by track. The mean and sd of its slope, or NaN to keep the parent's; the sd of
#: its jump; the factor on σ and the values that this is worth; whether it may be as large as the data suggest.
RATE, RATE_SD, JUMP, FACTOR, WORTH, OPEN = range(6)

#: Student's t with 7 degrees of freedom, scaled so that σ is the sd of Gaussian data.
_SPREAD = 5.6
_PEAK = math.gamma(4) / math.gamma(3.5) / math.sqrt(_SPREAD * math.pi)
#: A wild value has the density _RARE/|residual|, which favours no size. After one, the next value has the
#: density _AGAIN/|step|. So a new level must last some steps before it counts as a jump.
_RARE, _AGAIN = 5e-4, 0.025
#: σ and ρ follow slow changes, as if only so many values were remembered.
_MEMORY = 2000.0


#: After so many missing values in a row no change begins, or a long gap alone would raise an alarm.
_LONGEST_GAP = 100


@inlined
def admit(plan: Plan, state: State, values: Array) -> tuple[int, bool]:
    """Run the warm-up, and start the particles afresh when it ends."""
    memory, x, replay = state.memory[0], values[0], 0
    memory[GAP] = memory[GAP] + 1 if math.isnan(x) else 0
    if not (memory[READY] or memory[GAP]):
        replay = warmup.gather(memory, min(max(x, -HUGE), HUGE))
        if memory[READY]:
            state.clock[COUNT] = 0
    if state.clock[COUNT] == 0:
        _lay_out(plan, state)
    return replay, state.clock[TIME] == 0 or (memory[READY] > 0 and memory[GAP] <= _LONGEST_GAP)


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
        swing, wander, white = (
            background[_SWING] * unit,
            background[_WANDER] * unit,
            background[_WHITE] * unit,
        )
        combine(
            z,
            DIM,
            DEPARTURE,
            DEPARTURE,
            rho,
            zero,
            zero,
            swing * swing + node[RHO_VARIANCE] * before * before,
        )
        combine(z, DIM, LEVEL, SLOPE, one, one, zero, wander * wander)
        combine(z, DIM, LEVEL, DEPARTURE, one, velocity, zero, zero)
        for k in range(DIM):
            gain[k] = covariances(z, DIM, LEVEL)[k]
        project(z, DIM, DEPARTURE, 1 - velocity, gain)
        variance = maximum(gain[LEVEL] + (1 - velocity) * gain[DEPARTURE] + white * white, 0.25 * unit * unit)
        node[FORECAST], node[FORECAST_VARIANCE] = _fitted(z, velocity), variance
        if evidence:
            _learn(node, gain, x - node[FORECAST], variance, before, step, floor, background[_RHO_SD])
    if evidence:
        memory[BEFORE_LAST], memory[LAST] = memory[LAST], x
    return evidence


@inlined
def _fitted(z: Pointer, velocity: Lanes) -> Lanes:
    return z[LEVEL] + (1 - velocity) * z[DEPARTURE]


@inlined
def _learn(
    node: Pointer,
    gain: Pointer,
    residual: Lanes,
    variance: Lanes,
    before: Lanes,
    step: float,
    floor: float,
    doubt: Lanes,
) -> None:
    z, root = node + MEAN, 1 / sqrt(variance)
    size = minimum(absolute(residual) * root, 1e30)
    calm = _SPREAD / (_SPREAD + size * size)
    usual = _PEAK * (calm * calm) * (calm * calm) * (1 - 0.5 * node[WILD])
    far, apart = maximum(size, 3.0), minimum(maximum(step * root, 1.0), 1e30)
    density = usual + (_RARE * apart + _AGAIN * node[WILD] * far) / (far * apart)
    node[NODE_WEIGHT] *= density * root
    tame = usual / density
    node[WILD], node[RUN] = 1 - tame, (1 - tame) * (node[RUN] + 1)
    precision = tame * minimum(calm * (1 + 4 / _SPREAD), 1.0) * root * root
    correct(z, DIM, gain, residual * precision, precision)
    pull = node[RHO_VARIANCE] * before
    node[RHO] = minimum(maximum(node[RHO] + pull * residual * precision, -0.9), 0.99)
    node[RHO_VARIANCE] += doubt * (3 / _MEMORY**2) - pull * pull * precision
    # σ moves by the score of Student's t, which a wild value cannot push far, and the covariance with it.
    samples = node[SAMPLES] = minimum(node[SAMPLES] + 1, _MEMORY)
    unit = maximum(node[UNIT] * (1 + (0.6 * (7 - 8 * calm)) / samples), floor)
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
    node[NODE_WEIGHT], node[UNIT], node[SAMPLES] = (
        background[_PROBABILITY],
        unit,
        max(memory[WEIGHT_OF_START], 2.0),
    )
    node[RHO], node[RHO_VARIANCE] = background[_RHO], background[_RHO_SD] * background[_RHO_SD]
    if memory[READY]:
        z[LEVEL], covariances(z, DIM, LEVEL)[LEVEL] = memory[ORIGIN], unit * unit / memory[WEIGHT_OF_START]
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
    z[ONSET_STATE] -= node[RUN] * change[OPEN]
    if change[WORTH] > 0:
        node[UNIT], node[SAMPLES] = maximum(unit * change[FACTOR], 0.7 * wild * abs(step)), change[WORTH]
        node[NODE_WEIGHT] = 0.9 * node[NODE_WEIGHT] + 0.1 * background[_PROBABILITY]
    elif change[OPEN]:
        spread_of_level = (change[JUMP] * change[JUMP] + wild) * unit * unit
        combine(z, DIM, LEVEL, LEVEL, one, zero, miss, spread_of_level)
    if plan.flow[track, plan.regimes] > 0 and change[RATE] and memory[WEIGHT_OF_START] > 1:
        state.table[
            LOG_WEIGHT, particle
        ] = -math.inf  # A series that began constant did not begin in a trend.
    if not math.isnan(change[RATE]):
        size = unit
        if change[OPEN]:
            suggested = where(
                node[SAMPLES] > 2,
                maximum(wild * step / change[RATE], z[SLOPE] / change[RATE]),
                step / change[RATE],
            )
            size = maximum(suggested, unit)
        combine(
            z,
            DIM,
            SLOPE,
            SLOPE,
            zero,
            zero,
            change[RATE] * size,
            change[RATE_SD] * change[RATE_SD] * size * size,
        )
