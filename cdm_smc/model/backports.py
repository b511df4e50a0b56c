"""Two distributions that `particles` has from 0.4 on. They are added to 0.3, which is what installs beside NumPy 2."""

from typing import Any

import numpy as np
from particles import distributions
from scipy import special, stats

from cdm_smc.support.arrays import Array


class LogNormal(distributions.ProbDist):
    """A prior for a positive number whose logarithm is normal.

    Args:
        mu: The mean of the logarithm.
        sigma: The standard deviation of the logarithm.
    """

    def __init__(self, mu: float = 0.0, sigma: float = 1.0) -> None:
        self.mu, self.sigma = mu, sigma

    def ppf(self, u: Array) -> Array:
        return np.exp(self.mu) * np.exp(self.sigma * special.ndtri(u))

    def rvs(self, size: int | None = None) -> Any:
        return np.random.lognormal(self.mu, self.sigma, size)

    def logpdf(self, x: Array) -> Array:
        return stats.lognorm(self.sigma, scale=np.exp(self.mu)).logpdf(x)


class Mixture(distributions.ProbDist):
    """One of the `components`, picked with the probabilities `pk`."""

    def __init__(self, pk: Any, *components: Any) -> None:
        self.pk, self.components = np.asarray(pk, dtype=float), components

    def rvs(self, size: int | None = None) -> Any:
        picked = distributions.Categorical(p=self.pk).rvs(size=size)
        return np.choose(picked, [part.rvs(size=size) for part in self.components])

    def logpdf(self, x: Array) -> Array:
        return special.logsumexp(np.stack([part.logpdf(x) for part in self.components], -1), axis=-1, b=self.pk)


LogNormal = vars(distributions).setdefault("LogNormal", LogNormal)  # type: ignore[misc]
Mixture = vars(distributions).setdefault("Mixture", Mixture)  # type: ignore[misc]
