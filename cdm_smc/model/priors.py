"""Priors for one number: a constant, bounds `(low, high)`, or a `particles` distribution.

Every prior is used through its quantile function. That serves random draws, quasi-random
draws and the quadrature of the `marginal` filter alike.
"""

import math
import numbers
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from particles import distributions
from scipy.special import logit

from cdm_smc.model.backports import LogNormal
from cdm_smc.model.declared import storable
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import ModelError
from cdm_smc.support.randomness import Stream

PriorLike = Any
_TAILS = np.array([1e-9, 0.5, 1 - 1e-9])

for _name in "Normal LogNormal Uniform Gamma InvGamma Beta Laplace Logistic Student TruncNormal".split():  # noqa: SIM905
    storable(getattr(distributions, _name))


class Prior:
    """A checked prior, with its `median` and its practical bounds `low` and `high`. An error calls it `name`."""

    def __init__(self, declared: PriorLike, name: str) -> None:
        self.declared: PriorLike = declared.declared if isinstance(declared, Prior) else declared
        self._quantile: Callable[[Array], Array] = _quantile_function(declared, name)
        self.low, self.median, self.high = map(float, self.quantile(_TAILS))
        if not math.isfinite(self.high - self.low):
            raise ModelError(f"{name} must be finite, but is {self.declared!r}.")

    def __repr__(self) -> str:
        return repr(self.declared)

    @property
    def known(self) -> bool:
        """Whether it is a constant."""
        return self.low == self.high

    @property
    def zero(self) -> bool:
        """Whether it is the constant 0."""
        return self.low == self.high == 0

    @property
    def gaussian(self) -> bool:
        return isinstance(self.declared, distributions.Normal)

    def quantile(self, u: Array) -> Array:
        return np.asarray(self._quantile(u), dtype=float)

    def log(self, name: str) -> "Prior":
        """Return the prior of the logarithm."""
        if self.low <= 0:
            raise ModelError(f"{name} must be above 0, but is {self!r}.")
        if isinstance(self.declared, LogNormal):
            return Prior(distributions.Normal(self.declared.mu, self.declared.sigma), name)
        return self._mapped(np.log, name)

    def logit(self, name: str) -> "Prior":
        """Return the prior of the log odds."""
        if self.low <= 0 or self.high >= 1:
            raise ModelError(f"{name} must be above 0 and below 1, but is {self!r}.")
        return self._mapped(logit, name)

    def _mapped(self, function: Callable[[Any], Any], name: str) -> "Prior":
        return Prior(float(function(self.median)) if self.known else _Mapped(function, self), name)

    def strata(self, count: int) -> tuple[Array, Array]:
        """Return the mean and the variance within each of `count` equally probable slices."""
        if self.known:
            return np.full(count, self.median), np.zeros(count)
        if self.gaussian:
            return np.full(count, self.median), np.full(count, float(self.declared.scale) ** 2)
        points = 256 * count
        values = self.quantile((np.arange(points) + 0.5) / points).reshape(count, -1)
        return values.mean(axis=1), values.var(axis=1)


@storable
class LogUniform(distributions.ProbDist):
    """A prior for a number whose order of magnitude is not known: its logarithm is uniform between two bounds.

    >>> round(Prior(LogUniform(0.001, 0.1), "rate").median, 6)
    0.01

    Args:
        low: The lower bound. Both bounds are positive, or both are negative.
        high: The upper bound.
        tilt: A number ten times as large in size is this many times less likely. With 1, none is favoured.
    """

    def __init__(self, low: float, high: float, tilt: float = 1.0) -> None:
        if not (0 < low < high < math.inf or -math.inf < low < high < 0):
            raise ModelError(f"LogUniform needs rising bounds of one sign, not ({low!r}, {high!r}).")
        if not 0 < tilt < 100:
            raise ModelError(f"LogUniform's tilt must be above 0 and below 100, not {tilt!r}.")
        self.low, self.high, self.tilt = low, high, tilt

    def __repr__(self) -> str:
        return f"LogUniform({self.low!r}, {self.high!r}, tilt={self.tilt!r})"

    def ppf(self, u: Array) -> Array:
        ratio, power = self.high / self.low, -math.log10(self.tilt)
        return self.low * (ratio**u if self.tilt == 1 else (1 + u * (ratio**power - 1)) ** (1 / power))

    def rvs(self, size: int | None = None) -> Array:
        return self.ppf(np.asarray(np.random.random_sample(size)))


class _Mapped(distributions.ProbDist):
    """The distribution of an increasing function of a number with the given prior."""

    def __init__(self, function: Callable[[Any], Any], prior: Prior) -> None:
        self.function, self.prior = function, prior

    def __repr__(self) -> str:
        return f"{self.function.__name__}({self.prior!r})"

    def ppf(self, u: Array) -> Array:
        return self.function(self.prior.quantile(u))


def _uniform(low: float, high: float, u: Array) -> Array:
    return low + (high - low) * u


def _quantile_function(declared: PriorLike, name: str) -> Callable[[Array], Array]:
    if isinstance(declared, Prior):
        return declared.quantile
    if isinstance(declared, distributions.ProbDist):
        return _quantiles_of(declared, name)
    bounds = [declared] * 2 if isinstance(declared, numbers.Real) else declared
    if not (
        isinstance(bounds, tuple | list | np.ndarray)
        and len(bounds) == 2
        and all(isinstance(bound, numbers.Real) for bound in bounds)
    ):
        raise ModelError(f"{name} must be a number, bounds (low, high) or a particles distribution, not {declared!r}.")
    low, high = map(float, bounds)
    if not math.isfinite(high - low):
        raise ModelError(f"{name} must be finite, but is {declared!r}.")
    if low > high:
        raise ModelError(f"{name} has its bounds reversed: {declared!r}. Write ({high!r}, {low!r}).")
    return partial(_uniform, low, high)


def _quantiles_of(law: distributions.ProbDist, name: str) -> Callable[[Array], Array]:
    if law.dim != 1:
        raise ModelError(f"{name} must be a distribution of one number, but has dimension {law.dim}.")
    try:
        low, _, high = law.ppf(_TAILS)
    except NotImplementedError:
        # Mixtures and the like can only be sampled: a large fixed sample gives their quantiles.
        with Stream(0).as_global():
            sample = np.sort(np.ravel(law.rvs(size=100_000)))
        return partial(np.interp, xp=np.linspace(0, 1, len(sample)), fp=sample)
    return law.ppf if low <= high else partial(_reversed, law.ppf)


def _reversed(falling: Callable[[Array], Array], u: Array) -> Array:
    """Correct the `ppf` of a distribution that `particles` has mapped through a decreasing function."""
    return falling(1 - u)
