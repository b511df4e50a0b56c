"""A particle's hazard in one step, where that depends on its age or on the time that the step takes."""

import math

from cdm_smc.kernel.clock import TIME
from cdm_smc.kernel.linear.layout import ModelArrays, State
from cdm_smc.kernel.linear.quadrature import POINTS, WEIGHTS
from cdm_smc.kernel.table import ONSET, ONSET_VARIANCE, REGIME
from cdm_smc.model.hazards import AGES_PER_DOUBLING
from cdm_smc.support.compilable import compiled, inlined


@inlined
def usual_hazard(model: ModelArrays, regime: int) -> float:
    """Return the hazard for which `model.flow` holds."""
    return -math.expm1(model.flow[len(model.tracks), regime])


@compiled
def relative_hazard(model: ModelArrays, state: State, particle: int, duration: float) -> float:
    """Return a particle's probability of changing in the next step, over its regime's usual hazard.

    A particle stands for a range of onsets, so a hazard that depends on the age is averaged over them.
    """
    table = state.table
    regime = int(table[REGIME, particle])
    hazard = usual = usual_hazard(model, regime)
    if usual == 0:
        return 1.0
    if model.ageing.shape[1]:
        from_start = model.flow[state.track[particle], model.regimes] > 0
        age = state.clock[TIME] - (0.0 if from_start else table[ONSET, particle] + 1)
        sd, hazard = math.sqrt(max(table[ONSET_VARIANCE, particle], 0.0)), 0.0
        for k in range(len(POINTS)):
            hazard += WEIGHTS[k] * model.ageing[regime, _column(age + sd * POINTS[k], model.ageing.shape[1])]
    if duration != 1:
        hazard = 1 - max(1 - hazard, 0.0) ** duration
    return hazard / usual


@inlined
def _column(age: float, columns: int) -> int:
    """Return the column of the table of hazards that has this age."""
    index, doublings = int(min(max(age + 0.5, 0.0), 1e15)), 0
    while index >= 2 * AGES_PER_DOUBLING:
        index, doublings = index >> 1, doublings + 1
    return min(doublings * AGES_PER_DOUBLING + index, columns - 1)
