"""A drifting AR coefficient: a system that recovers ever more slowly, at an unchanged level."""

from particles.distributions import Normal

from cdm_smc import Approach, ChangeDynamicModel, Gaussian, Regime


class SlowingDown(ChangeDynamicModel):
    """The lag-one coefficient creeps up towards a new value, which stays below 1."""

    observation = Gaussian(mean=0.0, sigma=1.0, ar=[Normal(0.1, 0.1)])
    regimes = (
        Regime("steady", hazard=1 / 500),
        Regime("slowing", hazard=1 / 1000, ar1=Approach(to=(0.7, 0.95), speed=0.003)),
    )
