"""Observations of real numbers: autoregressions with Gaussian or Student-t noise."""

import math
import numbers
from collections.abc import Sequence

import numpy as np

from cdm_smc.model.declared import storable
from cdm_smc.model.observations import Observation, Theta
from cdm_smc.model.priors import Prior, PriorLike
from cdm_smc.model.regression import autoregression
from cdm_smc.support.arrays import HUGE, Array
from cdm_smc.support.errors import ModelError


@storable
class Gaussian(Observation):
    """Real values with normal noise, which may depend on the values before them.

    A value is x_t = Σ_j ar_j·x_{t-j} + mean + σ·ε_t, with ε standard normal. The parameters that a `Regime` can move
    are `mean`, `log_sigma`, `ar1`, `ar2` and so on, and `burst`. `burst` starts at 0 and is added to log σ; give it a
    dynamic that fades, for noise that flares up.

    Each argument is a prior for a starting value: a number, bounds `(low, high)` or a `particles` distribution.

    >>> list(Gaussian(mean=0.0, sigma=(0.5, 2.0), ar=[0.6]).start)
    ['mean', 'log_sigma', 'ar1', 'burst']

    Args:
        mean: The constant term, which without `ar` is the level.
        sigma: The standard deviation σ of the noise.
        ar: The autoregressive coefficients, one for each lag.
    """

    #: 1 / degrees of freedom.
    tail = 0.0
    #: The log of the density's normalising constant.
    log_constant = -0.5 * math.log(2 * math.pi)
    #: The variance of ε.
    inflation = 1.0

    def __init__(self, mean: PriorLike = 0.0, sigma: PriorLike = 1.0, ar: Sequence[PriorLike] = ()) -> None:
        kind = type(self).__name__
        if not isinstance(ar, tuple | list | np.ndarray):
            raise ModelError(f"{kind}'s ar lists a coefficient for each lag, such as [0.6, -0.2]; got {ar!r}.")
        log_sigma = Prior(sigma, f"{kind}'s sigma").log(f"{kind}'s sigma")
        coefficients = {f"ar{j + 1}": a for j, a in enumerate(ar)}
        super().__init__(mean=mean, log_sigma=log_sigma, **coefficients, burst=0.0)
        self.order = len(ar)

    def location(self, theta: Theta, past: Array) -> Array:
        """Return each particle's expected value.

        :meta private:
        """
        total = theta["mean"]
        for j in range(self.order):
            total = total + theta[f"ar{j + 1}"] * past[:, j]
        return total

    def log_scale(self, theta: Theta) -> Array:
        """Return each particle's log σ, with its burst.

        :meta private:
        """
        return np.clip(theta["log_sigma"] + theta["burst"], -230, 230)

    def scale(self, theta: Theta) -> Array:
        """Return each particle's σ.

        :meta private:
        """
        return np.exp(self.log_scale(theta))

    def squared_residual(self, x: float, theta: Theta, past: Array) -> Array:
        """Return the square of each particle's standardised error at the value `x`.

        :meta private:
        """
        return np.clip((x - self.location(theta, past)) / self.scale(theta), -HUGE, HUGE) ** 2

    def log_density(self, x: float, theta: Theta, past: Array) -> Array:
        return self.log_constant - 0.5 * self.squared_residual(x, theta, past) - self.log_scale(theta)

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        return rng.normal(self.location(theta, past), self.scale(theta))

    def moments(self, theta: Theta, past: Array) -> tuple[Array, Array]:
        return self.location(theta, past), self.inflation * self.scale(theta) ** 2

    def estimate(self, values: Array) -> dict[str, float]:
        return autoregression(values, self.order, self.tail)


@storable
class StudentT(Gaussian):
    """Like `Gaussian`, but with noise from Student's t distribution, so that outliers count little.

    >>> robust = StudentT(mean=0.0, sigma=1.0, dof=4)

    Args:
        mean: The prior of the starting constant term, which without `ar` is the level.
        sigma: The prior of the starting scale of the noise.
        ar: The prior of the starting autoregressive coefficient, for each lag.
        dof: The degrees of freedom, above 2 and at most 10,000. The fewer, the more outliers are expected.
    """

    def __init__(
        self, mean: PriorLike = 0.0, sigma: PriorLike = 1.0, ar: Sequence[PriorLike] = (), dof: float = 4.0
    ) -> None:
        super().__init__(mean, sigma, ar)
        if not isinstance(dof, numbers.Real) or not 2 < float(dof) <= 1e4:
            raise ModelError(f"StudentT's dof must be above 2, to have a variance, and at most 10,000: {dof!r}.")
        self.dof: float = float(dof)
        self.tail = 1 / dof
        self.inflation = dof / (dof - 2)
        self.log_constant = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - 0.5 * math.log(dof * math.pi)

    def log_density(self, x: float, theta: Theta, past: Array) -> Array:
        misfit = (self.dof + 1) * np.log1p(self.tail * self.squared_residual(x, theta, past))
        return self.log_constant - 0.5 * misfit - self.log_scale(theta)

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        return self.location(theta, past) + self.scale(theta) * rng.standard_t(self.dof, len(past))
