"""A drifting error rate: a classifier's mistakes, as 1 for wrong and 0 for right."""

from cdm_smc import Bernoulli, ChangeDynamicModel, Drift, Regime


class ErrorRate(ChangeDynamicModel):
    """The odds of an error grow or shrink by 0.2% to 1% a step. For errors per batch, see `ErrorShare`."""

    observation = Bernoulli(probability=(0.03, 0.3))
    regimes = (
        Regime("steady", hazard=1 / 1000),
        Regime("rising", hazard=1 / 500, log_odds=Drift(rate=(0.002, 0.01))),
        Regime("falling", hazard=1 / 500, log_odds=Drift(rate=(-0.01, -0.002))),
    )
