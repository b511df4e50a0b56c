"""A filter that spends its particles where Z needs them.

At a hazard of 1/10,000 the bootstrap filter hardly ever proposes a change, so Z rests on a few
lucky particles. Three things mend that, each corrected by the weights: changes are proposed more
often, resampling gives the changed and the unchanged particles equal shares, and θ moves towards the new value.
"""

import numpy as np
import particles

from cdm_smc.filters.bootstrap import Bootstrap
from cdm_smc.model.continuous import Gaussian
from cdm_smc.model.sampler import CHANGED
from cdm_smc.support.arrays import HUGE, Array, log_sum
from cdm_smc.support.randomness import Draws


class Guided(Bootstrap):
    """A particle filter that proposes changes more often than the model would: `filter="guided"`.

    The weights correct for that, so rare changes are found with far fewer particles than `Bootstrap` needs. It also
    moves a Gaussian mean or autoregressive coefficient towards the new value. It is the default wherever `Marginal`
    cannot run the model.

    Reference: Chopin and Papaspiliopoulos (2020), "An Introduction to Sequential Monte Carlo", chapter 10.

    Args:
        ssm: The `ChangeDynamicModel`.
        data: The values, with an entry for each step.

    Attributes:
        boost: The least probability with which a particle is proposed to change at a step.
    """

    isAPF = True
    boost = 0.02

    def propose(self, x: Array, values: Array, draws: Draws) -> Array:
        process = self.process
        hazard = process.hazard(x)
        proposed = np.where(hazard > 0, np.maximum(hazard, self.boost), 0.0)
        rows = process.switch(x, proposed, draws)
        ratio = (1 - hazard) / np.where(proposed < 1, 1 - proposed, 1.0)
        ratio[rows] = hazard[rows] / proposed[rows]
        log_ratio = np.log(ratio)
        process.drift(x, draws)
        for channel, index in enumerate(process.value_index):
            log_ratio += self._diffuse(x, channel, values[index], draws)
        return log_ratio

    def _diffuse(self, x: Array, channel: int, value: float, draws: Draws) -> Array | float:
        """Add γ·ω to θ. Where the value is linear and Gaussian in θ, draw ω given the value.

        Return log(prior / proposal) of what was drawn.
        """
        process, observation = self.process, self.process.observations[channel]
        tracked = [p for p in process.tracked if p.channel == channel]
        linear = [p for p in tracked if p.name in process.moving and p.name not in ("log_sigma", "burst")]
        if not (linear and type(observation) is Gaussian and process.is_informative(x, channel, value)):
            process.diffuse(x, draws, tracked)
            return 0.0
        process.diffuse(x, draws, [p for p in tracked if p not in linear])
        theta, past = process.theta(x, channel), process.past(x, channel)
        loadings = [1.0 if p.name == "mean" else past[:, int(p.name.removeprefix("ar")) - 1] for p in linear]
        sigma = observation.scale(theta)
        residual = value - observation.location(theta, past)
        variance = sigma**2 + sum((process.noise(x, p) * a) ** 2 for p, a in zip(linear, loadings, strict=True))
        predictive = -0.5 * (np.clip(residual / np.sqrt(variance), -HUGE, HUGE) ** 2 + np.log(2 * np.pi * variance))
        # Draw from the prior, then correct by how far a value drawn with it falls from the real one.
        process.diffuse(x, draws, linear)
        error = value - observation.location(theta, past) - sigma * draws.normal(CHANGED, np.arange(len(x)))
        for p, loading in zip(linear, loadings, strict=True):
            x[:, p.theta] += np.clip(process.noise(x, p) ** 2 * loading / variance * error, -HUGE, HUGE)
        return predictive - observation.log_density(value, theta, past)

    def logeta(self, t: int, x: Array) -> Array:
        """Return the auxiliary log weights, which `time_to_resample` then adjusts.

        :meta private:
        """
        return np.zeros(len(x))

    def time_to_resample(self, smc: particles.SMC) -> bool:
        super().time_to_resample(smc)
        changed = smc.X[:, CHANGED] > 0
        if changed.any() and not changed.all():
            # Raising a group's weight by more than this would only waste particles on it.
            log_odds = np.clip(log_sum(smc.aux.lw[changed]) - log_sum(smc.aux.lw[~changed]), -30, 30)
            smc.logetat = smc.logetat - log_odds * changed
            smc.aux = smc.wgts.add(smc.logetat)
        return bool(smc.aux.ESS < smc.N * smc.ESSrmin)
