"""The auxiliary particle filter: look at the next value before choosing which particles go on."""

import numpy as np

from cdm_smc.filters.guided import Guided
from cdm_smc.model.sampler import RUN_LENGTH
from cdm_smc.support.arrays import Array


class Auxiliary(Guided):
    """The auxiliary particle filter, `filter="auxiliary"`.

    It is `Guided`, except that resampling favours the particles whose expected parameters fit the next value.

    Reference: Pitt and Shephard (1999), "Filtering via Simulation: Auxiliary Particle Filters".

    Args:
        ssm: The `ChangeDynamicModel`.
        data: The values, with an entry for each step.
    """

    def logeta(self, t: int, x: Array) -> Array:
        ahead = x.copy()
        ahead[:, RUN_LENGTH] += 1
        self.process.drift(ahead)
        fit = self.process.log_density(ahead, self.values(t + 1), self.ssm.run_inputs.at(t + 1))
        # A change may explain what the old regime cannot, so the look ahead must not rule a particle out.
        return np.maximum(fit - fit.max(), -5.0)
