"""Observations of counts. Their parameter moves on a log or log-odds scale, so it stays in range."""

import math
import numbers
from typing import Any

import numpy as np
from scipy.special import expit

from cdm_smc.io.sequences import as_numbers
from cdm_smc.model.declared import storable
from cdm_smc.model.observations import Observation, Theta
from cdm_smc.model.priors import Prior, PriorLike
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, ModelError


class Count(Observation):
    """Base of the observations of whole numbers from 0 to `maximum`.

    A count has a *size*: its trials or its exposure. That is one number, or it goes `by_row` as the covariate.
    """

    discrete = True
    maximum = math.inf
    #: (c, k) of the form that the compiled filter gives every count.
    shape: tuple[float, float]
    #: What the size is called, and whether it is a whole number that bounds the count.
    size_name, bounded = "exposure", False
    fixed_size, by_row = 1.0, False
    #: The column from which the command takes the size, if the declaration names one.
    size_column: str | None = None

    def _declare_size(self, declared: Any) -> None:
        """Take one number, an array with one for each row, or the name of a column."""
        name, declared = f"{type(self).__name__}'s {self.size_name}", as_numbers(declared)
        if isinstance(declared, str):
            self.by_row, self.size_column = True, declared
        elif not hasattr(declared, "__len__"):
            kind: Any = numbers.Integral if self.bounded else numbers.Real
            if not (isinstance(declared, kind) and 0 < declared < 1e18):
                expected = "a whole number of at least 1" if self.bounded else "a number above 0"
                raise ModelError(f"{name} must be {expected}, an array or a column's name, not {declared!r}.")
            self.fixed_size = float(declared)
        else:
            try:
                sizes = np.array(declared, dtype=float).reshape(len(declared))
            except (TypeError, ValueError):
                raise ModelError(f"{name} must have one number for each row.") from None
            if invalid := self.first_invalid_size(np.zeros(len(sizes)), sizes):
                raise ModelError(f"{name}, row {invalid[0]}: {invalid[1]}.")
            self.by_row, self.declared_covariates = True, sizes[:, None]

    def size(self, theta: Theta) -> float:
        """Return the trials or the exposure of the step."""
        return float(theta["covariates"][0]) if self.by_row else self.fixed_size

    def first_invalid_value(self, values: Array) -> tuple[int, str] | None:
        wrong = np.flatnonzero((values < 0) | (values > self.maximum) | (values > np.floor(values)))
        allowed = "of at least 0" if self.maximum == math.inf else f"from 0 to {self.maximum:g}"
        return (int(wrong[0]), f"a whole number {allowed}") if len(wrong) else None

    def first_invalid_size(self, values: Array, sizes: Array) -> tuple[int, str] | None:
        """Return the first position whose size is impossible, or cannot have given its count, and the reason."""
        impossible = (sizes < 0) | np.isinf(sizes) | (self.bounded & (sizes > np.floor(sizes)))
        for i in np.flatnonzero(impossible | (values > sizes if self.bounded else (values > 0) & (sizes == 0)))[:1]:
            if impossible[i]:
                kind = "a whole number" if self.bounded else "a number"
                return int(i), f"the {self.size_name} must be {kind} of at least 0, not {sizes[i]:g}"
            return int(i), f"a count of {values[i]:g} cannot come from {self.size_name} of {sizes[i]:g}"
        return None


def _totals(values: Array, sizes: Array | float) -> tuple[float, float]:
    """Return the sum of the counts, kept above 0 by Jeffreys' half count, and the sum of their sizes."""
    sizes = np.broadcast_to(sizes, values.shape)
    seen = ~np.isnan(values + sizes)
    if not sizes[seen].any():
        raise InputError("The training rows are all missing. Train on more rows.")
    return float(values[seen].sum() + 0.5), float(sizes[seen].sum())


@storable
class Poisson(Count):
    """Counts of independent events. The parameter that a `Regime` can move is `log_mean`.

    >>> list(Poisson(mean=(2.0, 8.0)).start)
    ['log_mean']

    Args:
        mean: The prior of the starting mean count for one unit of exposure.
        exposure: What a row's mean is proportional to, such as the time in which it was counted. It is one number, an
            array with one for each row, or the name of the column that has it. In Python, pass that column as
            `covariates`. The default is 1.
    """

    shape = (0.0, 0.0)

    def __init__(self, mean: PriorLike = 1.0, exposure: Any = None) -> None:
        name = f"{type(self).__name__}'s mean"
        super().__init__(log_mean=Prior(mean, name).log(name))
        self._declare_size(1.0 if exposure is None else exposure)

    def _log_expected(self, theta: Theta) -> Array:
        return theta["log_mean"] + math.log(max(self.size(theta), 1e-300))

    def _expected(self, theta: Theta) -> Array:
        return np.exp(np.clip(self._log_expected(theta), -230, 40))

    def log_density(self, x: float, theta: Theta, past: Array) -> Array:
        return x * self._log_expected(theta) - self._expected(theta) - math.lgamma(x + 1)

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(self._expected(theta))

    def moments(self, theta: Theta, past: Array) -> tuple[Array, Array]:
        mean = self._expected(theta)
        return mean, mean + self.shape[0] * mean**2

    def estimate(self, values: Array, sizes: Array | None = None) -> dict[str, float]:
        events, exposure = _totals(values, self.fixed_size if sizes is None else sizes)
        return {"log_mean": math.log(events / exposure)}


@storable
class NegativeBinomial(Poisson):
    """Counts that scatter more than `Poisson` allows. The parameter that a `Regime` can move is `log_mean`.

    >>> bursty = NegativeBinomial(mean=5.0, dispersion=2.0)

    Args:
        mean: The prior of the starting mean count for one unit of exposure.
        dispersion: The variance is mean + mean² / dispersion, so a smaller number gives more scatter.
        exposure: What a row's mean is proportional to, such as the time in which it was counted. It is one number, an
            array with one for each row, or the name of the column that has it. In Python, pass that column as
            `covariates`. The default is 1.
    """

    def __init__(self, mean: PriorLike = 1.0, dispersion: float = 1.0, exposure: Any = None) -> None:
        super().__init__(mean, exposure)
        if not isinstance(dispersion, numbers.Real) or not 0 < float(dispersion) <= 1e6:
            raise ModelError(f"NegativeBinomial's dispersion must be above 0 and at most 1e6, not {dispersion!r}.")
        self.dispersion: float = float(dispersion)
        self.shape = (1 / self.dispersion, 1 / self.dispersion)

    def log_density(self, x: float, theta: Theta, past: Array) -> Array:
        r = self.dispersion
        odds = self._log_expected(theta) - math.log(r)
        return x * odds - (x + r) * np.logaddexp(0, odds) + math.lgamma(x + r) - math.lgamma(r) - math.lgamma(x + 1)

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(self._expected(theta) * rng.gamma(self.dispersion, 1 / self.dispersion, len(past)))


@storable
class Binomial(Count):
    """Counts of successes among some trials. The parameter that a `Regime` can move is `log_odds`.

    >>> failures, errors = Binomial(probability=0.02, trials=200), Binomial(probability=0.02, trials="requests")

    Args:
        probability: The prior of the starting probability of a success.
        trials: The number of trials in a row: one number, an array with one for each row, or the name of the column
            that has them. In Python, pass that column as `covariates`.
    """

    shape = (0.0, 1.0)
    size_name, bounded = "trials", True

    def __init__(self, probability: PriorLike = 0.5, trials: Any = 1) -> None:
        kind = type(self).__name__
        super().__init__(log_odds=Prior(probability, f"{kind}'s probability").logit(f"{kind}'s probability"))
        self._declare_size(trials)
        self.maximum = math.inf if self.by_row else self.fixed_size

    def log_density(self, x: float, theta: Theta, past: Array) -> Array:
        trials = self.size(theta)
        log_choose = math.lgamma(trials + 1) - math.lgamma(x + 1) - math.lgamma(trials - x + 1)
        return log_choose + x * theta["log_odds"] - trials * np.logaddexp(0, theta["log_odds"])

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(int(self.size(theta)), expit(theta["log_odds"]))

    def moments(self, theta: Theta, past: Array) -> tuple[Array, Array]:
        p, trials = expit(theta["log_odds"]), self.size(theta)
        return trials * p, trials * p * (1 - p)

    def estimate(self, values: Array, sizes: Array | None = None) -> dict[str, float]:
        successes, trials = _totals(values, self.fixed_size if sizes is None else sizes)
        return {"log_odds": math.log(successes / (trials + 1 - successes))}


@storable
class Bernoulli(Binomial):
    """Values of 0 and 1, which is `Binomial` with one trial. The parameter that a `Regime` can move is `log_odds`.

    >>> errors = Bernoulli(probability=(0.05, 0.15))

    Args:
        probability: The prior of the starting probability of a 1.
    """

    def __init__(self, probability: PriorLike = 0.5) -> None:
        super().__init__(probability)
