"""The model of the paper's first experiment."""

from cdm_smc import ChangeDynamicModel, Drift, Gaussian, Regime


class MeanRamp(ChangeDynamicModel):
    """A mean that holds, then falls by about 0.002 a step."""

    observation = Gaussian(mean=1.0, sigma=0.05)
    regimes = (
        Regime("steady", hazard=1 / 25, mean=Drift(rate=0.0, noise=(1e-4, 1e-3))),
        Regime("falling", hazard=1 / 100, mean=Drift(rate=(-0.0022, -0.0018), noise=(1e-4, 1e-3))),
    )
