"""A drift that speeds up: a crack, or a bearing whose damage feeds itself."""

from numpy.typing import NDArray

from cdm_smc import ChangeDynamicModel, Dynamic, Gaussian, Regime


class Growing(Dynamic):
    """The step is ν at the change, and is multiplied by `growth` at each later one, until it is 100 times ν."""

    def move(self, theta: NDArray, rate: NDArray, growth: NDArray, age: NDArray) -> NDArray:
        return theta + rate * (growth ** age.clip(max=1000)).clip(max=100)


class Accelerating(ChangeDynamicModel):
    """The level starts to rise, by 1% to 5% faster at each step."""

    observation = Gaussian(mean=0.0, sigma=1.0)
    regimes = (
        Regime("steady", hazard=1 / 100),
        Regime("accelerating", hazard=0.0, mean=Growing(rate=(0.01, 0.04), noise=0.02, growth=(1.01, 1.05))),
    )
