"""The posterior of a model's static parameters, from a series without marks.

Each parameter is the quantile of its prior at Φ(z), so that z is standard normal whatever the prior. The chains are
random-walk Metropolis on z.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.linalg import cholesky
from scipy.optimize import minimize
from scipy.special import ndtr

from cdm_smc.detection.validity import check_values
from cdm_smc.fitting.likelihood import log_likelihood
from cdm_smc.io.sequences import as_rows
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.loading import load_model
from cdm_smc.model.priors import Prior, PriorLike
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, ModelError, whole_number
from cdm_smc.support.progress import Progress
from cdm_smc.support.randomness import Stream

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The search for the mode starts from the best of so many draws from the prior, for each parameter.
_TRIES = 20


class Learnt:
    """The posterior of a model's parameters, as `learn` has sampled it. It prints as its `summary`.

    Attributes:
        samples: A DataFrame with a column for each parameter. It has the draws after burn-in, chain after chain.
        model: The model that is built from the median of each parameter.
        ess: For each parameter, the effective sample size: how many independent draws the samples are worth.
        r_hat: For each parameter, the split R-hat, which compares the chains. Above 1.05, ask for more draws.
    """

    def __init__(self, draws: Array, names: list[str], build: Callable[..., Any]) -> None:
        """`draws` is by chain, step and parameter."""
        self._draws = draws
        self.samples = pd.DataFrame(draws.reshape(-1, len(names)), columns=names)
        self.model: ChangeDynamicModel = load_model(build(**self.samples.median().to_dict()))
        #: By parameter: the effective sample size, and the split R-hat, which should be below 1.05.
        self.ess, self.r_hat = pd.DataFrame([_mixing(draws[..., i]) for i in range(len(names))], names).T.iloc

    def __repr__(self) -> str:
        text = self.summary().to_string(float_format="{:.4g}".format)
        if (self.r_hat > 1.1).any():
            text += "\nThe chains have not mixed. Ask for more draws."
        return text

    def summary(self) -> pd.DataFrame:
        """Return a DataFrame with each parameter's posterior mean, sd and quantiles, and its `ess` and `r_hat`."""
        table = self.samples.describe([0.05, 0.5, 0.95]).T.rename(columns={"std": "sd"})
        return table[["mean", "sd", "5%", "50%", "95%"]].assign(ess=self.ess, r_hat=self.r_hat)

    def plot(self) -> "Figure":
        """Return a matplotlib figure of each parameter's chains and of its posterior."""
        from cdm_smc.plots.studies import plot_learnt

        return plot_learnt(self._draws, list(self.samples))


def learn(
    build: Callable[..., Any],
    priors: Mapping[str, PriorLike],
    x: Any,
    *,
    covariates: Any = None,
    seed: int = 0,
    draws: int = 400,
    chains: int = 4,
    n_particles: int | None = None,
    progress: bool = True,
) -> Learnt:
    """Estimate a model's fixed parameters, such as a hazard or the size of the noise, from a series without marks.

    It samples their posterior by random-walk Metropolis. The likelihood is that of the model with `recurring=True`.

    >>> from cdm_smc import Gaussian, Regime
    >>> def build(sigma):
    ...     return ChangeDynamicModel(observation=Gaussian(0.0, sigma), regimes=[Regime("steady", hazard=0.0)])
    >>> x = np.random.default_rng(0).normal(0, 0.5, 200)
    >>> round(float(learn(build, {"sigma": (0.05, 2.0)}, x, draws=100).samples["sigma"].mean()), 1)
    0.5

    Args:
        build: A function that takes the parameters as keywords, and returns a model.
        priors: The prior of each parameter, by name: bounds `(low, high)`, `LogUniform` or a `particles` distribution.
        x: The values of the series.
        covariates: For an observation that reads covariates: a row for each value.
        seed: The seed of the random draws.
        draws: How many draws to keep from each chain. A burn-in of half as many comes first.
        chains: How many chains to run, each from another starting point.
        n_particles: The number of particles of the filter that computes the likelihood, if not its usual one.
        progress: Whether to show a progress bar.

    Returns:
        A `Learnt`.
    """
    values = as_rows(x)
    laws = {name: Prior(prior, name) for name, prior in priors.items()}
    draws, chains = whole_number("draws", draws, 20), whole_number("chains", chains, 1)
    if not laws or any(law.known for law in laws.values()) or np.isnan(values).all():
        raise InputError("learn needs some values, and for each parameter a prior that is no constant.")
    if covariates is not None:
        covariates = as_rows(covariates)
        if len(covariates) != len(values):
            raise InputError(f"There are {len(values):,} values, and covariates for {len(covariates):,}.")
        for row, _ in np.argwhere(np.isinf(covariates)):
            raise InputError(f"Position {row}: the covariate is not finite. Use NaN for a missing one.")
    dim = len(laws)
    stream = Stream(whole_number("seed", seed, 0))

    def parameters(z: Array) -> dict[str, Any]:
        levels = np.clip(ndtr(z), 1e-9, 1 - 1e-9)
        return {name: law.quantile(levels[..., i]) for i, (name, law) in enumerate(laws.items())}

    def model_at(z: Array) -> ChangeDynamicModel:
        return load_model(build(**{name: float(value) for name, value in parameters(z).items()}))

    def log_posterior(z: Array) -> float:
        bar.update()
        try:
            model = model_at(z)
        except ModelError:  # The priors may allow what no model does, such as bounds in the wrong order.
            return -np.inf
        return log_likelihood(model, values, n_particles, covariates, stream) - float(z @ z) / 2

    with Progress((3 * draws // 2) * chains + 80 * dim, "run", progress) as bar:
        tries = stream.rng.standard_normal((_TRIES * dim, dim))
        best = tries[np.argmax([log_posterior(z) for z in tries])]
        check_values(model_at(best).for_channels(values.shape[1]), values)
        mode = minimize(lambda z: -log_posterior(z), best, method="Nelder-Mead", options={"maxfev": 50 * dim}).x
        covariance = np.diag(_widths(log_posterior, mode) ** 2)
        # The chains start well apart, so that R-hat shows whether they have mixed.
        starts = mode + 2 * np.sqrt(np.diag(covariance)) * stream.rng.standard_normal((chains, dim))
        starts = np.array([z if log_posterior(z) > -np.inf else mode for z in starts])
        # The first two rounds are the burn-in, and each tunes the covariance of the next one's proposal.
        for steps in (draws // 4, draws // 4, draws):
            z = np.array([_metropolis(log_posterior, start, covariance, steps, stream.rng) for start in starts])
            starts = z[:, -1]
            covariance = 0.8 * np.atleast_2d(np.cov(z[:, steps // 3 :].reshape(-1, dim).T)) + 0.2 * covariance
    return Learnt(np.stack(list(parameters(z).values()), axis=-1), list(laws), build)


def _metropolis(
    target: Callable[[Array], float], start: Array, covariance: Array, steps: int, rng: np.random.RandomState
) -> Array:
    """Return a random-walk Metropolis chain on the log density `target`, whose covariance is about `covariance`.

    The chains of `particles` would draw from NumPy's global generator.
    """
    factor = cholesky(2.38**2 / len(start) * covariance, lower=True)
    chain = np.tile(start, (steps, 1))
    current = target(start)
    for n in range(1, steps):
        proposal = chain[n - 1] + factor @ rng.standard_normal(len(start))
        proposed = target(proposal)
        if np.log(rng.uniform()) < proposed - current:
            chain[n], current = proposal, proposed
        else:
            chain[n] = chain[n - 1]
    return chain


def _widths(target: Callable[[Array], float], mode: Array) -> Array:
    """Return, along each axis, about how far from the mode the log density has fallen by a half."""
    top, widths = target(mode), np.ones(len(mode))
    for i, axis in enumerate(np.eye(len(mode))):
        for _ in range(3):
            fall = top - (target(mode + widths[i] * axis) + target(mode - widths[i] * axis)) / 2
            widths[i] = min(widths[i] * np.clip(np.sqrt(0.5 / max(fall, 1e-9)), 0.02, 3), 1.0)
    return widths


def _mixing(chains: Array) -> tuple[float, float]:
    """Return ESS and R-hat on split chains, as in Gelman and others (2013), "Bayesian Data Analysis", section 11.5."""
    half = chains.shape[1] // 2
    split = np.vstack([chains[:, :half], chains[:, -half:]])
    within = split.var(axis=1, ddof=1).mean()
    if not within > 0:
        return 1.0, np.inf
    pooled = (half - 1) / half * within + split.mean(axis=1).var(ddof=1)
    correlation = np.array(
        [1 - np.mean((split[:, lag:] - split[:, : half - lag]) ** 2) / (2 * pooled) for lag in range(half)]
    )
    pairs = correlation[: half // 2 * 2].reshape(-1, 2).sum(axis=1)
    return split.size / max(2 * pairs[np.cumprod(pairs > 0) > 0].sum() - 1, 1), float(np.sqrt(pooled / within))
