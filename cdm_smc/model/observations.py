"""How a value is observed, given the parameters θ and the values before it."""

import copy
import math
from collections.abc import Mapping, Sequence

import numpy as np

from cdm_smc.arrays import HUGE, Array
from cdm_smc.errors import ModelError
from cdm_smc.model.priors import Prior, PriorLike
from cdm_smc.model.regression import autoregression

#: Each parameter's value in each particle, by name.
Theta = Mapping[str, Array]


class Observation:
    """Base of all observations. Keyword arguments name the parameters and give their starting values.

    For one of your own, write `log_density` and `sample`. Both get `theta`, which maps each name to an
    array with one entry a particle, and `past`, with a column for each of the last `order` values.

    >>> class Waiting(Observation):
    ...     def log_density(self, x, theta, past):
    ...         return -theta["log_mean"] - x * np.exp(-theta["log_mean"])
    ...     def sample(self, theta, past, rng):
    ...         return rng.exponential(np.exp(theta["log_mean"]))
    >>> observation = Waiting(log_mean=0.0)
    """

    #: How many earlier values the density depends on (p).
    order = 0

    def __init__(self, **start: PriorLike) -> None:
        kind = type(self).__name__
        self.start = {name: Prior(value, f"{kind}'s {name}") for name, value in start.items()}

    def log_density(self, x: float, theta: Theta, past: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} needs a method log_density(x, theta, past).")

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        raise NotImplementedError(f"{type(self).__name__} needs a method sample(theta, past, rng).")

    def moments(self, theta: Theta, past: Array) -> tuple[Array, Array]:
        """Mean and variance of the value. Without a formula, one draw a particle stands for both."""
        return self.sample(theta, past, np.random.default_rng(0)), np.zeros(len(past))

    def estimate(self, values: Array) -> dict[str, float]:
        """The parameters that fit a stretch without change, in which NaN is a missing value."""
        raise ModelError(f"{type(self).__name__} cannot be trained: give it a method estimate(values).")

    def starting_at(self, **start: PriorLike) -> "Observation":
        """A copy with other starting values."""
        other = copy.copy(self)
        other.start = self.start | {name: Prior(value, name) for name, value in start.items()}
        return other


class Gaussian(Observation):
    """x_t = Σ_j ar_j·x_{t-j} + mean + σ·ε_t, with ε standard normal.

    The parameters that can move are `mean` (μ), `log_sigma` and `ar1`, `ar2`, ... (α). Each starting
    value is a number, bounds `(low, high)` or a `particles` distribution; `ar` has one for each lag.

    >>> list(Gaussian(mean=0.0, sigma=(0.5, 2.0), ar=[0.6]).start)
    ['mean', 'log_sigma', 'ar1']
    """

    def __init__(self, mean: PriorLike = 0.0, sigma: PriorLike = 1.0, ar: Sequence[PriorLike] = ()) -> None:
        kind = type(self).__name__
        if not isinstance(ar, tuple | list | np.ndarray):
            raise ModelError(f"{kind}'s ar lists a coefficient for each lag, such as [0.6, -0.2]; got {ar!r}.")
        log_sigma = Prior(sigma, f"{kind}'s sigma").log(f"{kind}'s sigma")
        super().__init__(mean=mean, log_sigma=log_sigma, **{f"ar{j + 1}": a for j, a in enumerate(ar)})
        self.order = len(ar)

    def location(self, theta: Theta, past: Array) -> Array:
        total = theta["mean"]
        for j in range(self.order):
            total = total + theta[f"ar{j + 1}"] * past[:, j]
        return total

    def scale(self, theta: Theta) -> Array:
        return np.exp(np.clip(theta["log_sigma"], -230, 230))

    def squared_residual(self, x: float, theta: Theta, past: Array) -> Array:
        return np.clip((x - self.location(theta, past)) / self.scale(theta), -HUGE, HUGE) ** 2

    def log_density(self, x: float, theta: Theta, past: Array) -> Array:
        return -0.5 * (self.squared_residual(x, theta, past) + math.log(2 * math.pi)) - theta["log_sigma"]

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        return rng.normal(self.location(theta, past), self.scale(theta))

    def moments(self, theta: Theta, past: Array) -> tuple[Array, Array]:
        return self.location(theta, past), self.scale(theta) ** 2

    def estimate(self, values: Array) -> dict[str, float]:
        return autoregression(values, self.order)
