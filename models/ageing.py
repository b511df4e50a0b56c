"""A hazard that grows with age: a part that is unlikely to start wearing while it is new."""

from cdm_smc import ChangeDynamicModel, Drift, Gaussian, Regime


class Ageing(ChangeDynamicModel):
    """Wear starts after a Weibull time, with the shape 3 and a scale of 200 steps."""

    observation = Gaussian(mean=0.0, sigma=1.0)
    regimes = (
        Regime("new", hazard=lambda age: 3 / 200 * ((age + 0.5) / 200) ** 2),
        Regime("wearing", hazard=0.0, mean=Drift(rate=(0.01, 0.06))),
    )
