"""Wear that only adds up, in steps of uneven size: the gamma process of reliability theory."""

from numpy.random import Generator
from numpy.typing import NDArray

from cdm_smc import ChangeDynamicModel, Dynamic, Gaussian, Regime


class GammaSteps(Dynamic):
    """Each step is drawn from a gamma distribution with the mean ν. A small `shape` makes the steps uneven."""

    def move(self, theta: NDArray, rate: NDArray, shape: NDArray, duration: float, rng: Generator) -> NDArray:
        return theta + rng.gamma(shape * duration, rate / shape)


class GammaWear(ChangeDynamicModel):
    """The level starts to creep upwards in random steps, and never comes back."""

    observation = Gaussian(mean=0.0, sigma=1.0)
    regimes = (
        Regime("sound", hazard=1 / 100),
        Regime("wearing", hazard=0.0, mean=GammaSteps(rate=(0.03, 0.15), shape=(0.2, 1.0))),
    )
