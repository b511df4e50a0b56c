"""A saturating drift: a sensor that warms up, or a filter that clogs."""

from particles.distributions import Normal

from cdm_smc import Approach, ChangeDynamicModel, Gaussian, Regime


class Saturation(ChangeDynamicModel):
    """The level closes 1% of its distance to a new one at each step. ν is that new level."""

    observation = Gaussian(mean=Normal(0.0, 0.3), sigma=1.0)
    regimes = (
        Regime("steady", hazard=1 / 300),
        Regime("saturating", hazard=1 / 500, mean=Approach(to=(2.0, 6.0), speed=0.01)),
    )
