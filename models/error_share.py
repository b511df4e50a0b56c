"""A drifting share of errors, among a number of requests that differs from row to row."""

from cdm_smc import Binomial, ChangeDynamicModel, Drift, LogUniform, Regime


class ErrorShare(ChangeDynamicModel):
    """The odds of an error grow or shrink by 0.2% to 1% a step. The covariate has each row's requests."""

    observation = Binomial(probability=LogUniform(0.0005, 0.3), trials="requests")
    regimes = (
        Regime("steady", hazard=1 / 1000),
        Regime("rising", hazard=1 / 500, log_odds=Drift(rate=(0.002, 0.01))),
        Regime("falling", hazard=1 / 500, log_odds=Drift(rate=(-0.01, -0.002))),
    )
