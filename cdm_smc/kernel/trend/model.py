"""The priors of the trend estimate: on the changes of the level, and on the noise.

They are stated for a series of n steps with the spread s, so they mean the same at any length and in any unit.
`docs/auto.md` has the model, and `docs/benchmarks.md` says how these numbers were chosen.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from cdm_smc.kernel.lanes import WIDTH
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import inlined

#: The probability that a series is moving from its first step.
MOVING_AT_FIRST = 0.25
#: At a step, a gentle slope begins with the probability HAZARD/(n + EXTRA_STEPS).
HAZARD, EXTRA_STEPS = 0.065, 80.0
#: Against that, how likely it is that a slope ends, that the level jumps, and at most that a steeper slope begins.
ENDS, JUMPS, _STEEPER = 2.2, 1.4, 0.4
#: A jump is Cauchy, with a scale of so many times s.
JUMP_SCALE = 3.0
#: A block is an outlier with this probability. It is then Cauchy, with a scale of so many of its standard deviations.
OUTLIERS, OUTLIER_SCALE = 0.04, 3.0
#: A slope's sd would move the level by so many times s: a gentle one over its age and n, a steep one over its age.
_REACH = 16.0
#: Ages count from so many steps, which bounds the steepest sd.
_LEAST_AGE = 16.0

#: The rows of a group of noise hypotheses, which has one hypothesis in each lane. WHITE and INNOVATION are variances in
#: units of the roughness. BENDING is the variance that a slope gains in a step, over its square.
LOG_WEIGHT, WHITE, INNOVATION, CORRELATION, BENDING = range(5)
GROUPS = 4
#: The prior probability that the noise is white; that it is a random walk; and that a slope bends. The rest is AR(1).
_WHITE, _WALK, _BENDS = 0.37, 0.001, 0.01
#: The longest time constant of an AR(1), as a share of n, and its largest innovation.
_SLOWEST, _LARGEST = 1 / 30, 4.0
#: A series of fewer steps than this may not have shown a whole swing, so it allows for this time constant instead.
_YOUNG, _SLOWEST_WHILE_YOUNG = 256, 20.0
#: Below so many steps the roughness is measured at one step only, which understates smooth noise. The innovations then
#: reach further. They also start higher, at (so many steps/n)², since less would not show in so few values.
_FEW_STEPS, _LARGEST_OF_FEW, _STEPS_TO_SHOW = 128, 8.0, 40.0


@inlined
def slope_sds(spread: float, steps: float, age: Any) -> tuple[Any, Any, Any]:
    """Return the prior sd of a gentle, a moderate and a steep slope that began `age` steps before the fit."""
    age = (age + abs(age)) / 2 + _LEAST_AGE  # A slope that begins after the fit has the age 0.
    gentle, steep = _REACH * spread / (age + 0.8 * steps), _REACH * spread / age
    return gentle, (gentle * steep) ** 0.5, steep


@inlined
def relative_hazard(gentle_sd: float, sd: float) -> float:
    """Return the hazard of a slope with this prior `sd`, over that of a gentle one: 0.4·(gentle_sd/sd)^1.5.

    A slope is the rarer the steeper it is. Otherwise the chance that one has just begun would swamp the sd of the rate.
    """
    ratio = gentle_sd / sd
    return _STEEPER * ratio * ratio**0.5


@lru_cache(maxsize=64)
def noise_hypotheses(steps: int) -> Array:
    """Return the hypotheses [group, row, lane] about the noise of a series of this length.

    The autoregressions have three time constants. Their seven sizes each run from one that would barely show in a long
    mean to one that is all of the noise. The white part makes up the rest of the roughness.
    """
    n = max(steps, 64)
    rows = [(_WHITE, 0.0, 0.0, 0.0)]
    slowest = _SLOWEST_WHILE_YOUNG if n < _YOUNG else _SLOWEST * n
    for power in (1 / 3, 2 / 3, 1):
        rho = math.exp(-1 / slowest**power)
        least, most = ((_STEPS_TO_SHOW / n) ** 2, _LARGEST_OF_FEW) if n < _FEW_STEPS else ((1 - rho) ** 2 / 2, _LARGEST)
        sizes = _geometric(least, most, 7)
        rows += [((1 - _WHITE - _WALK - _BENDS) / 21, size, rho, 0.0) for size in sizes]
    rows += [(_WALK / 6, size, 1.0, 0.0) for size in _geometric((30 / n) ** 2, 3.0, 6)]
    rows += [(_BENDS / 4, size, 1.0, bending / n) for size in (0.0, 1.0) for bending in (0.2, 2.0)]
    prior, innovation, rho, bending = np.array(rows).T
    white = np.maximum(1 - innovation * (3 - rho) / (3 + 3 * rho), 0.2)
    table = np.array([np.log(prior), white, innovation, rho, bending])
    return np.ascontiguousarray(table.reshape(len(table), GROUPS, WIDTH).swapaxes(0, 1))


def _geometric(first: float, last: float, count: int) -> list[float]:
    """As `np.geomspace`, which would take a third as long as the fit that it is for."""
    return [first * (last / first) ** (i / (count - 1)) for i in range(count)]
