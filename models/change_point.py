"""The paper's baselines: classical change-point models, in which θ_t = ν."""

from cdm_smc import ChangeDynamicModel, Gaussian, Jump, Regime


class MeanChangePoint(ChangeDynamicModel):
    """A mean of 1 or of 0.8. The regimes are named as in `MeanRamp`, so that both are scored alike."""

    observation = Gaussian(mean=1.0, sigma=0.05)
    regimes = (Regime("steady", hazard=1 / 25, mean=Jump(to=1.0)), Regime("falling", hazard=1 / 100, mean=Jump(to=0.8)))


class SeizureChangePoint(ChangeDynamicModel):
    """An AR(2) whose log σ is -1 or 1. Use it with `--train`, which fits the coefficients."""

    observation = Gaussian(ar=(0.0, 0.0))
    regimes = (
        Regime("steady", hazard=1 / 10_000, log_sigma=Jump(to=-1.0)),
        Regime("rising", hazard=1 / 375, log_sigma=Jump(to=1.0)),
    )
