"""How a value is observed, given the parameters θ and the values before it."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from cdm_smc.model.declared import Declared
from cdm_smc.model.inputs import Exogenous
from cdm_smc.model.priors import Prior, PriorLike
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import ModelError

#: Each parameter's value in each particle, by name.
Theta = dict[str, Array]


class Parameters(Theta):
    """θ by name, as an observation gets it. The keys "step" and "covariates" give the step's exogenous inputs."""

    def __init__(self, theta: Theta, exogenous: Exogenous | None) -> None:
        super().__init__(theta)
        self._exogenous = exogenous

    def __missing__(self, name: str) -> Any:
        if name not in Exogenous._fields:
            raise KeyError(name)
        if self._exogenous is None:
            raise ModelError(
                f'The observation reads theta["{name}"], and the filter has not said which step this is. '
                "Weigh with model.PY(t, xp, x), or pass model.run_inputs.at(t) to the process."
            )
        if (value := getattr(self._exogenous, name)) is None:
            raise ModelError("The observation reads covariates, and there are none. Pass covariates= or --covariate.")
        return value


class Observation(Declared):
    """The base class of observations, which give the distribution of a value for given parameters.

    For one of your own, write `log_density` and `sample`. They work on all particles at once. Their argument `theta`
    maps each parameter's name to an array with an entry for each particle. Beside the parameters, `theta["step"]` is
    the number of the step, and `theta["covariates"]` is an array with the step's covariates.

    >>> class Waiting(Observation):
    ...     def log_density(self, x, theta, past):
    ...         return -theta["log_mean"] - x * np.exp(-theta["log_mean"])
    ...     def sample(self, theta, past, rng):
    ...         return rng.exponential(np.exp(theta["log_mean"]))
    >>> observation = Waiting(log_mean=0.0)

    Args:
        **start: Each keyword names a parameter, and gives the prior of its starting value: a number, bounds
            `(low, high)` or a `particles` distribution.

    Attributes:
        order: How many earlier values the distribution depends on. The default is 0.
        discrete: Set it to True if the values are whole numbers, which smoothing or removing a cycle would spoil.
        values_per_step: The length of a value, if it is a vector. By default that is found by calling `sample` once.
    """

    #: How many earlier values the density depends on (p).
    order = 0
    #: Whether values are whole numbers, which smoothing or removing a cycle would spoil.
    discrete = False
    #: The length of a value, if it is a vector. By default that is found by calling `sample` once.
    values_per_step: int | None = None
    #: Covariates [row, column] that were given with the declaration, as `Binomial` takes an array of trials.
    declared_covariates: Array | None = None
    #: The subclass of `StateSampler` that this observation needs, if the plain one will not do.
    sampler_class: ClassVar[type | None] = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "objection" in vars(cls):  # That was the name of `first_invalid_value`, and its check must not be lost.
            cls.first_invalid_value = vars(cls)["objection"]  # type: ignore[method-assign]

    def __init__(self, **start: PriorLike) -> None:
        kind = type(self).__name__
        self.start = {name: Prior(value, f"{kind}'s {name}") for name, value in start.items()}
        #: The starting values that were set after the declaration.
        self.replaced_start: dict[str, PriorLike] = {}

    def log_density(self, x: Any, theta: Theta, past: Array) -> Array:
        """Return the log density of a value under each particle. A subclass must define it.

        Args:
            x: The value. It is an array if the observation is a vector.
            theta: Each parameter's value in each particle, by name.
            past: An array with a row for each particle, and a column for each of the last `order` values.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method log_density(x, theta, past).")

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        """Draw one value for each particle. A subclass must define it.

        If it returns a row of numbers for each particle, the observation is a vector.

        Args:
            theta: Each parameter's value in each particle, by name.
            past: An array with a row for each particle, and a column for each of the last `order` values.
            rng: The NumPy generator to draw from.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method sample(theta, past, rng).")

    def moments(self, theta: Theta, past: Array) -> tuple[Array, Array]:
        """Return two arrays: the mean and the variance of the value under each particle.

        The default is one draw, with a variance of 0. Override it for smoother forecasts.

        Args:
            theta: Each parameter's value in each particle, by name.
            past: An array with a row for each particle, and a column for each of the last `order` values.
        """
        return self.sample(theta, past, np.random.default_rng(0)), np.zeros(len(past))

    def first_invalid_value(self, values: Array) -> tuple[int, str] | None:
        """Find the first value that can never be observed, so that the input is refused. The default allows all.

        Args:
            values: The values to check.

        Returns:
            None, or that value's position and what was expected there, such as "a whole number of at least 0".
        """
        return None

    def estimate(self, values: Array) -> Mapping[str, PriorLike]:
        """Return starting values, by parameter, that fit a stretch without change. Define it to allow `train`.

        Args:
            values: The training values. NaN is a missing value.
        """
        raise ModelError(f"{type(self).__name__} cannot be trained: give it a method estimate(values).")

    def starting_at(self, **start: PriorLike) -> "Observation":
        """Return a copy with other starting values.

        :meta private:
        """
        for name in start.keys() - self.start.keys():
            raise ModelError(f'{type(self).__name__} has no parameter "{name}"; it has {", ".join(self.start)}.')
        other = copy.copy(self)
        other.replaced_start = self.replaced_start | start
        other.start = self.start | {name: Prior(value, name) for name, value in start.items()}
        return other
