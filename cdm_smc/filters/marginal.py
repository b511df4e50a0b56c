"""The default filter: θ and ν integrated out, and no change left to chance.

Three ideas keep the posterior that the bootstrap filter approximates, and remove its noise:

1. Given the regime and the change time, θ and ν are (nearly) linear and Gaussian, so a particle
   carries Kalman means and variances, on a grid over γ.
2. At every step the hazard's share of the weight moves to new particles.
3. To make room, particles with nearby onsets are merged, but never a changed one with an unchanged one.

Nothing is drawn at random, so the result does not depend on the seed.
"""

from typing import Any

import numpy as np
import particles
from particles import resampling

from cdm_smc.io.sequences import as_numbers
from cdm_smc.kernel import table
from cdm_smc.kernel.choice import particles_for
from cdm_smc.kernel.inputs import with_inputs
from cdm_smc.kernel.particles import MarginalParticles
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.laws import INSTEAD, NoDensity
from cdm_smc.model.moments import named_moments
from cdm_smc.support.arrays import Array


class Marginal(particles.FeynmanKac):
    """The default filter, `filter="marginal"`. It is compiled, and draws no random numbers.

    A particle stands for a regime and an onset, and the parameters and their rates are integrated out, so a few
    particles are enough. It needs linear dynamics, such as `Drift` or `Jump`. It is a `FeynmanKac` that renews its own
    particles, so `particles.SMC` never resamples them.

    >>> import cdm_smc
    >>> model = cdm_smc.load_model("models/mean_ramp.py:MeanRamp")
    >>> smc = particles.SMC(fk=Marginal(model, [1.0, 0.9]), N=16, collect=[cdm_smc.Shiryaev()])
    >>> smc.run()
    >>> round(smc.summaries.shiryaev[-1].log_z, 1)
    -2.3

    Args:
        ssm: The `ChangeDynamicModel`.
        data: The values, with an entry for each step.
    """

    isAPF = False
    #: The compiled step runs without Python's global lock, so several series can be filtered in threads.
    releases_gil = True

    def __init__(self, ssm: ChangeDynamicModel, data: Any = None) -> None:
        self.ssm, self.data = ssm, as_numbers(data)

    @property
    def T(self) -> int:
        """The number of steps, for `particles`.

        :meta private:
        """
        return 0 if self.data is None else len(self.data)

    def M0(self, N: int) -> MarginalParticles:
        return particles_for(self.ssm.process, N)

    def M(self, t: int, xp: MarginalParticles) -> MarginalParticles:
        return xp.copy()

    def logG(self, t: int, xp: MarginalParticles, x: MarginalParticles) -> Array:
        """Take the whole step. The weights returned have the value's predictive density as their mean.

        :meta private:
        """
        step, covariates = x.process.completed(self.ssm.run_inputs.at(t))
        self.ssm.check_covariates(0 if covariates is None else len(covariates))
        values = np.reshape(self.data[t], (1, x.process.channels))
        (summary,) = x.advance(with_inputs(values, None if covariates is None else covariates[None], None, step))
        weights = x.weights()
        with np.errstate(divide="ignore"):
            return np.log(weights * len(weights)) + summary[table.LOG_LIKELIHOOD]

    def default_moments(self, W: Array, X: MarginalParticles) -> dict[str, Any]:
        """Return the moments of 4,000 draws, since γ lies on a grid.

        :meta private:
        """
        x, _ = X.draw(X.weights(), 4000, np.random.default_rng(0))
        return named_moments(X.process, np.full(len(x), 1 / len(x)), x)

    def logpt(self, t: int, xp: Any, x: Any) -> Array:
        raise NoDensity(f"The marginal filter's particles are mixtures, with no density between them. {INSTEAD}")

    def time_to_resample(self, smc: particles.SMC) -> bool:
        smc.wgts, smc.log_mean_w = resampling.Weights(), 0.0
        return False


class MarginalWithOwnDensity(Marginal):
    """`Marginal` as it is chosen for a density that is written in Python, which several threads cannot share."""

    releases_gil = False
