"""The likelihood of a model in which changes recur, as they do in `simulate`. It knows no alarms."""

import math

import numpy as np
import particles

from cdm_smc.filters.guided import Guided
from cdm_smc.kernel.choice import obstacle, particles_for
from cdm_smc.kernel.table import LOG_LIKELIHOOD
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.sampler import CHANGED
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import ModelError
from cdm_smc.support.randomness import Draws


class _Recurring(Guided):
    def propose(self, x: Array, values: Array, draws: Draws) -> Array:
        x[:, CHANGED] = 0
        return super().propose(x, values, draws)


def log_likelihood(model: ChangeDynamicModel, values: Array, n_particles: int | None = None) -> float:
    """Free of noise where `marginal` serves the model. Otherwise an estimate, drawn from NumPy's global generator."""
    model = model.for_channels(values.shape[1])
    if model.process.keeps_alternatives:
        raise ModelError(
            "auto's hazards are weights and its density is approximate, so it has no likelihood to learn by."
        )
    if not obstacle(model.process):
        return float(particles_for(model.process, n_particles).advance(values, bound=math.nan)[:, LOG_LIKELIHOOD].sum())
    data = values[:, 0] if values.shape[1] == 1 else values
    smc = particles.SMC(fk=_Recurring(model, data), N=n_particles or 500, collect="off")
    smc.run()
    return float(np.nan_to_num(smc.logLt, nan=-np.inf, neginf=-np.inf))
