"""Observations that read the number of the step, or its covariates."""

from typing import Any

import numpy as np
from particles.distributions import Normal

from cdm_smc import ChangeDynamicModel, Drift, Gaussian, Regime


class Seasonal(Gaussian):
    """The mean, and a wave whose two coefficients are learnt."""

    def __init__(self, period: float, sigma: float, size: float) -> None:
        super().__init__(Normal(0.0, size), sigma)
        self.period, self.start = period, self.start | dict.fromkeys(("sine", "cosine"), self.start["mean"])

    def location(self, theta: Any, past: Any) -> Any:
        phase = 2 * np.pi * theta["step"] / self.period
        return theta["mean"] + theta["sine"] * np.sin(phase) + theta["cosine"] * np.cos(phase)


class SeasonalRamp(ChangeDynamicModel):
    """A mean that starts to drift under a wave of a known period."""

    def __init__(self, period: float = 12, sigma: float = 1.0, size: float = 1.0) -> None:
        wander = {name: Drift(noise=0.02 * sigma) for name in ("sine", "cosine")}
        rates = {"steady": 0.0, "rising": (0.01 * sigma, 0.1 * sigma), "falling": (-0.1 * sigma, -0.01 * sigma)}
        regimes = [Regime(name, 1 / 300, mean=Drift(rate, 0.02 * sigma), **wander) for name, rate in rates.items()]
        super().__init__(observation=Seasonal(period, sigma, size), regimes=regimes)


class Proportional(Gaussian):
    """`mean` is the value for each unit of the first covariate."""

    def location(self, theta: Any, past: Any) -> Any:
        return theta["mean"] * theta["covariates"][0]


class DriftingGain(ChangeDynamicModel):
    """A coefficient that drifts: a machine needs ever more, or less, for the same load."""

    def __init__(self, gain: tuple[float, float] = (0.0, 3.0), sigma: float = 1.0, rate: float = 0.005) -> None:
        rates = {"steady": 0.0, "rising": (rate / 5, 2 * rate), "falling": (-2 * rate, -rate / 5)}
        regimes = [Regime(name, 1 / 300, mean=Drift(nu, rate / 3)) for name, nu in rates.items()]
        super().__init__(observation=Proportional(gain, sigma), regimes=regimes)
