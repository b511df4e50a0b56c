"""A smooth step: a new version that is rolled out, or a valve that opens."""

from numpy.typing import NDArray
from scipy.special import expit

from cdm_smc import ChangeDynamicModel, Dynamic, Gaussian, Regime


class Logistic(Dynamic):
    """θ follows a logistic curve of this `height`, from where the curve has risen by 5%."""

    def move(self, theta: NDArray, rate: NDArray, height: NDArray, speed: NDArray, age: NDArray) -> NDArray:
        return theta + height * (expit(speed * (age + 1) - 3) - expit(speed * age - 3))


class Sigmoid(ChangeDynamicModel):
    """The level rises along an S-curve, whose height and speed are both unknown."""

    observation = Gaussian(mean=0.0, sigma=1.0)
    regimes = (
        Regime("steady", hazard=1 / 100),
        Regime("rising", hazard=0.0, mean=Logistic(noise=0.02, height=(2.0, 6.0), speed=(0.04, 0.2))),
    )
