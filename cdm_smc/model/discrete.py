"""Observations of counts. Their parameter moves on a log or log-odds scale, so it stays in range."""

import math
import numbers

import numpy as np
from scipy.special import expit

from cdm_smc.model.declared import storable
from cdm_smc.model.observations import Observation, Theta
from cdm_smc.model.priors import Prior, PriorLike
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, ModelError


class Count(Observation):
    """Base of the observations of whole numbers from 0 to `maximum`."""

    discrete = True
    maximum = math.inf
    #: (n, c, k) of the form that the compiled filter gives every count.
    shape: tuple[float, float, float]

    def first_invalid_value(self, values: Array) -> tuple[int, str] | None:
        wrong = np.flatnonzero((values < 0) | (values > self.maximum) | (values > np.floor(values)))
        allowed = "of at least 0" if self.maximum == math.inf else f"from 0 to {self.maximum:g}"
        return (int(wrong[0]), f"a whole number {allowed}") if len(wrong) else None


def _average(values: Array) -> tuple[float, int]:
    """Return the mean, kept above 0 by Jeffreys' half count, and the number of values that are not missing."""
    seen = values[~np.isnan(values)]
    if not len(seen):
        raise InputError("The training rows are all missing. Train on more rows.")
    return float(seen.sum() + 0.5) / len(seen), len(seen)


def _mean(theta: Theta) -> Array:
    return np.exp(np.clip(theta["log_mean"], -230, 40))


@storable
class Poisson(Count):
    """Counts of events with a starting `mean` a step. The parameter is `log_mean`.

    >>> list(Poisson(mean=(2.0, 8.0)).start)
    ['log_mean']
    """

    shape = (1.0, 0.0, 0.0)

    def __init__(self, mean: PriorLike = 1.0) -> None:
        name = f"{type(self).__name__}'s mean"
        super().__init__(log_mean=Prior(mean, name).log(name))

    def log_density(self, x: float, theta: Theta, past: Array) -> Array:
        return x * theta["log_mean"] - _mean(theta) - math.lgamma(x + 1)

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(_mean(theta))

    def moments(self, theta: Theta, past: Array) -> tuple[Array, Array]:
        mean = _mean(theta)
        return mean, mean + self.shape[1] * mean**2

    def estimate(self, values: Array) -> dict[str, float]:
        return {"log_mean": math.log(_average(values)[0])}


@storable
class NegativeBinomial(Poisson):
    """Counts that scatter more than Poisson's: the variance is mean + mean² / `dispersion`.

    >>> bursty = NegativeBinomial(mean=5.0, dispersion=2.0)
    """

    def __init__(self, mean: PriorLike = 1.0, dispersion: float = 1.0) -> None:
        super().__init__(mean)
        if not isinstance(dispersion, numbers.Real) or not 0 < float(dispersion) <= 1e6:
            raise ModelError(f"NegativeBinomial's dispersion must be above 0 and at most 1e6, not {dispersion!r}.")
        self.dispersion: float = float(dispersion)
        self.shape = (1.0, 1 / self.dispersion, 1 / self.dispersion)

    def log_density(self, x: float, theta: Theta, past: Array) -> Array:
        r = self.dispersion
        odds = theta["log_mean"] - math.log(r)
        return x * odds - (x + r) * np.logaddexp(0, odds) + math.lgamma(x + r) - math.lgamma(r) - math.lgamma(x + 1)

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(_mean(theta) * rng.gamma(self.dispersion, 1 / self.dispersion, len(past)))


@storable
class Binomial(Count):
    """Successes among `trials` a step, each with a starting `probability`. The parameter is `log_odds`.

    >>> failures = Binomial(probability=0.02, trials=200)
    """

    def __init__(self, probability: PriorLike = 0.5, trials: int = 1) -> None:
        kind = type(self).__name__
        super().__init__(log_odds=Prior(probability, f"{kind}'s probability").logit(f"{kind}'s probability"))
        if not isinstance(trials, numbers.Integral) or trials < 1:
            raise ModelError(f"{kind}'s trials must be a whole number of at least 1, not {trials!r}.")
        self.maximum = float(trials)
        self.shape = (self.maximum, 0.0, 1.0)

    def log_density(self, x: float, theta: Theta, past: Array) -> Array:
        log_choose = math.lgamma(self.maximum + 1) - math.lgamma(x + 1) - math.lgamma(self.maximum - x + 1)
        return log_choose + x * theta["log_odds"] - self.maximum * np.logaddexp(0, theta["log_odds"])

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(int(self.maximum), expit(theta["log_odds"]))

    def moments(self, theta: Theta, past: Array) -> tuple[Array, Array]:
        p = expit(theta["log_odds"])
        return self.maximum * p, self.maximum * p * (1 - p)

    def estimate(self, values: Array) -> dict[str, float]:
        mean, count = _average(values)
        return {"log_odds": math.log(mean / (self.maximum + 1 / count - mean))}


@storable
class Bernoulli(Binomial):
    """Values of 0 and 1: `Binomial` with one trial.

    >>> errors = Bernoulli(probability=(0.05, 0.15))
    """

    def __init__(self, probability: PriorLike = 0.5) -> None:
        super().__init__(probability)
