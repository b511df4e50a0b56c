"""A drifting event rate: counts per interval, such as requests, failures or decays."""

from cdm_smc import ChangeDynamicModel, Drift, LogNormal, Poisson, Regime


class EventRate(ChangeDynamicModel):
    """The rate grows or shrinks by 0.2% to 2% a step. For counts that scatter more, use `NegativeBinomial`."""

    observation = Poisson(mean=LogNormal(1.5, 1.0))
    regimes = (
        Regime("steady", hazard=1 / 300),
        Regime("rising", hazard=1 / 200, log_mean=Drift(rate=(0.002, 0.02))),
        Regime("falling", hazard=1 / 200, log_mean=Drift(rate=(-0.02, -0.002))),
    )
