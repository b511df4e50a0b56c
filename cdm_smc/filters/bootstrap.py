"""The paper's filter, and the base of all filters that sample θ."""

from typing import Any

import numpy as np
import particles
from particles import resampling, state_space_models

from cdm_smc.filters.seeded import SeededSMC
from cdm_smc.io.sequences import as_numbers
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.moments import named_moments
from cdm_smc.model.sampler import LOG_RATIO
from cdm_smc.support.arrays import HUGE, Array
from cdm_smc.support.randomness import Draws


class Bootstrap(state_space_models.Bootstrap):
    """The bootstrap particle filter, which the paper uses: `filter="bootstrap"`.

    It draws each particle's next state from the model itself, and weighs it by the likelihood of the new value. Like
    all the filters, it is a `FeynmanKac` of `particles`. For a proposal of your own, subclass it and override
    `propose`.

    >>> import cdm_smc
    >>> model = cdm_smc.load_model("models/mean_ramp.py:MeanRamp")
    >>> smc = particles.SMC(fk=Bootstrap(model, [1.0, 0.9]), N=500, collect=[cdm_smc.Shiryaev()])
    >>> smc.run()
    >>> len(smc.summaries.shiryaev)
    2

    Args:
        ssm: The `ChangeDynamicModel`.
        data: The values, with an entry for each step.

    Attributes:
        process: The model's `process`, whose methods advance the particles.
        algorithm: The subclass of `particles.SMC` with which cdm-smc runs this filter.
    """

    isAPF = False
    #: The class that runs this filter.
    algorithm: Any = SeededSMC

    def __init__(self, ssm: ChangeDynamicModel, data: Any = None) -> None:
        super().__init__(ssm=ssm, data=as_numbers(data))
        self.process = ssm.process

    def values(self, t: int) -> Array:
        """Return the values of step `t`, one a channel.

        :meta private:
        """
        return np.clip(np.ravel(self.data[t]), -HUGE, HUGE)

    def propose(self, x: Array, values: Array, draws: Draws) -> Array | float:
        """Advance the particles by one step, in place.

        Args:
            x: The particles, one in each row.
            values: The values that are observed at this step, one for each channel.
            draws: The source of random numbers, to pass on to the methods of `process`.

        Returns:
            For each particle, log(prior / proposal) of what was drawn. That is 0 if it was drawn from the model.
        """
        self.process.switch(x, self.process.hazard(x), draws)
        self.process.coast(x, draws)
        return 0.0

    def M0(self, N: int) -> Array:
        return self.M(0, self.process.start(N, self.ssm.run_inputs.draws))

    def M(self, t: int, xp: Array) -> Array:
        x = xp.copy()
        x[:, LOG_RATIO] = self.propose(x, self.values(t), self.ssm.run_inputs.draws)
        return x

    def logG(self, t: int, xp: Array, x: Array) -> Array:
        return super().logG(t, xp, x) + x[:, LOG_RATIO]

    def default_moments(self, W: Array, X: Array) -> dict[str, Any]:
        return named_moments(self.process, W, X)

    def time_to_resample(self, smc: particles.SMC) -> bool:
        # After an extreme outlier all log weights are so large that rounding would lose what later values add.
        if abs(smc.wgts.log_mean) > 1e6:
            smc.wgts = resampling.Weights(lw=smc.wgts.lw - smc.wgts.lw.max())
            smc.log_mean_w = smc.wgts.log_mean
            smc.setup_auxiliary_weights()
        return bool(smc.aux.ESS < smc.N * smc.ESSrmin)
