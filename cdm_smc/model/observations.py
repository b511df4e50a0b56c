"""How a value is observed, given the parameters θ and the values before it."""

import copy
from collections.abc import Mapping

import numpy as np

from cdm_smc.model.declared import Declared
from cdm_smc.model.priors import Prior, PriorLike
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import ModelError

#: Each parameter's value in each particle, by name.
Theta = dict[str, Array]


class Observation(Declared):
    """Base of all observations. Keyword arguments name the parameters and give their starting values.

    For one of your own, write `log_density` and `sample`. Both get `theta`, which maps each name to an
    array with one entry a particle, and `past`, with a column for each of the last `order` values.
    `theta["step"]` is the number of the step, and `theta["covariates"]` an array with its covariates.

    >>> class Waiting(Observation):
    ...     def log_density(self, x, theta, past):
    ...         return -theta["log_mean"] - x * np.exp(-theta["log_mean"])
    ...     def sample(self, theta, past, rng):
    ...         return rng.exponential(np.exp(theta["log_mean"]))
    >>> observation = Waiting(log_mean=0.0)
    """

    #: How many earlier values the density depends on (p).
    order = 0
    #: Whether values are whole numbers, which smoothing or removing a cycle would spoil.
    discrete = False

    def __init__(self, **start: PriorLike) -> None:
        kind = type(self).__name__
        self.start = {name: Prior(value, f"{kind}'s {name}") for name, value in start.items()}
        #: The starting values that were set after the declaration.
        self.restarted: dict[str, PriorLike] = {}

    def log_density(self, x: float, theta: Theta, past: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} needs a method log_density(x, theta, past).")

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        raise NotImplementedError(f"{type(self).__name__} needs a method sample(theta, past, rng).")

    def moments(self, theta: Theta, past: Array) -> tuple[Array, Array]:
        """Mean and variance of the value. Without a formula, one draw a particle stands for both."""
        return self.sample(theta, past, np.random.default_rng(0)), np.zeros(len(past))

    def first_invalid_value(self, values: Array) -> tuple[int, str] | None:
        """The position of the first value that can never be observed, and what was expected there."""
        return None

    def estimate(self, values: Array) -> Mapping[str, PriorLike]:
        """The parameters that fit a stretch without change, in which NaN is a missing value."""
        raise ModelError(f"{type(self).__name__} cannot be trained: give it a method estimate(values).")

    def starting_at(self, **start: PriorLike) -> "Observation":
        """A copy with other starting values."""
        for name in start.keys() - self.start.keys():
            raise ModelError(f'{type(self).__name__} has no parameter "{name}"; it has {", ".join(self.start)}.')
        other = copy.copy(self)
        other.restarted = self.restarted | start
        other.start = self.start | {name: Prior(value, name) for name, value in start.items()}
        return other
