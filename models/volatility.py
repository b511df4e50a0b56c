"""Growing volatility: returns, or the vibration of a wearing bearing."""

from cdm_smc import ChangeDynamicModel, Drift, LogNormal, Regime, StudentT


class Volatility(ChangeDynamicModel):
    """σ grows by 0.2% to 1% a step. Student's t keeps single shocks from raising alarms."""

    observation = StudentT(mean=0.0, sigma=LogNormal(0.0, 1.0), dof=5)
    regimes = (
        Regime("steady", hazard=1 / 400, log_sigma=Drift(noise=1e-3)),
        Regime("growing", hazard=1 / 300, log_sigma=Drift(rate=(0.002, 0.01), noise=1e-3)),
    )
