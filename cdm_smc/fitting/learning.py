"""The posterior of a model's static parameters, from a series without marks.

Each parameter is the quantile of its prior at Φ(z), so that z is standard normal whatever the prior. The chains are
`particles`' random-walk Metropolis on z.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from particles import distributions, mcmc, smc_samplers
from scipy.optimize import minimize
from scipy.special import ndtr

from cdm_smc.detection.settings import Settings
from cdm_smc.detection.table_detector import TableDetector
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

#: For each parameter: the draws from the prior that the search for a start begins with.
_TRIES = 20


# In particles 0.3 this function uses a name that NumPy has dropped.
if "float" in smc_samplers.view_2d_array.__code__.co_names and "np" in smc_samplers.view_2d_array.__code__.co_names:
    smc_samplers.view_2d_array = lambda theta: theta.view(float).reshape(len(theta), -1)


class Learnt:
    """`samples` has the draws after burn-in, one chain after the other, and `model` is built from their medians."""

    def __init__(self, draws: Array, names: list[str], build: Callable[..., Any]) -> None:
        """`draws` is by chain, step and parameter."""
        self._draws, self.samples = draws, pd.DataFrame(draws.reshape(-1, len(names)), columns=names)
        self.model: ChangeDynamicModel = load_model(build(**self.samples.median().to_dict()))
        #: By parameter: the effective sample size, and the split R-hat, which should be below 1.05.
        self.ess, self.r_hat = pd.DataFrame([_mixing(draws[..., i]) for i in range(len(names))], names).T.iloc

    def __repr__(self) -> str:
        doubt = "\nThe chains have not mixed. Ask for more draws." * bool((self.r_hat > 1.1).any())
        return self.summary().to_string(float_format="{:.4g}".format) + doubt

    def summary(self) -> pd.DataFrame:
        table = self.samples.describe([0.05, 0.5, 0.95]).T.rename(columns={"std": "sd"})
        return table[["mean", "sd", "5%", "50%", "95%"]].assign(ess=self.ess, r_hat=self.r_hat)

    def plot(self) -> "Figure":
        """Each parameter's chains, and its posterior."""
        from cdm_smc.plots.studies import plot_learnt

        return plot_learnt(self._draws, list(self.samples))


class _Chain(mcmc.GenericRWHM):
    def __init__(self, target: Callable[[Array], float], start: Array, covariance: Array, steps: int) -> None:
        self.prior = distributions.StructDist({f"z{i:03}": distributions.Normal() for i in range(len(start))})
        self._target, first = target, np.array([tuple(start)], dtype=self.prior.dtype)
        super().__init__(niter=steps, theta0=first, adaptive=False, rw_cov=2.38**2 / len(start) * covariance)

    def compute_post(self) -> None:
        self.prop.lpost[0] = self._target(self.prop_arr[0])


def learn(
    build: Callable[..., Any],
    priors: Mapping[str, PriorLike],
    x: Any,
    *,
    seed: int = 0,
    draws: int = 400,
    chains: int = 4,
    n_particles: int | None = None,
    progress: bool = True,
) -> Learnt:
    """Sample the parameters that `priors` names. `build` takes them as keywords, and gives a model.

    A prior is bounds, `LogUniform` or a `particles` distribution. Each of the `chains` gives so many `draws`, after
    a burn-in of half as many. The likelihood is that of the model in which changes recur.

    >>> from cdm_smc import Gaussian, Regime
    >>> def build(sigma):
    ...     return ChangeDynamicModel(observation=Gaussian(0.0, sigma), regimes=[Regime("steady", hazard=0.0)])
    >>> x = np.random.default_rng(0).normal(0, 0.5, 200)
    >>> round(float(learn(build, {"sigma": (0.05, 2.0)}, x, draws=100).samples["sigma"].mean()), 1)
    0.5
    """
    values, laws = as_rows(x), {name: Prior(prior, name) for name, prior in priors.items()}
    draws, chains, count = whole_number("draws", draws, 20), whole_number("chains", chains, 1), len(laws)
    if not laws or any(law.known for law in laws.values()) or np.isnan(values).all():
        raise InputError("learn needs some values, and for each parameter a prior that is no constant.")

    def parameters(z: Array) -> dict[str, Any]:
        levels = np.clip(ndtr(z), 1e-9, 1 - 1e-9)
        return {name: law.quantile(levels[..., i]) for i, (name, law) in enumerate(laws.items())}

    def model_at(z: Array) -> ChangeDynamicModel:
        return load_model(build(**{name: float(value) for name, value in parameters(z).items()}))

    def target(z: Array) -> float:
        bar.update()
        try:
            model = model_at(z)
        except ModelError:  # The priors may allow what no model does, such as bounds in the wrong order.
            return -np.inf
        return log_likelihood(model, values, n_particles) - float(z @ z) / 2

    with (
        Stream(whole_number("seed", seed, 0)).active(),
        Progress((3 * draws // 2) * chains + 80 * count, "run", progress) as bar,
    ):
        tries = np.random.standard_normal((_TRIES * count, count))
        fits = np.array([target(z) for z in tries])
        TableDetector(model_at(tries[fits.argmax()]), Settings(n_particles=n_particles), [values.shape[1]]).check(
            values
        )
        mode = minimize(
            lambda z: -target(z), tries[fits.argmax()], method="Nelder-Mead", options={"maxfev": 50 * count}
        ).x
        covariance = np.diag(_widths(target, mode) ** 2)
        # Chains start well apart, so that R-hat can tell. The burn-in also shows how the parameters go together.
        starts = mode + 2 * np.sqrt(np.diag(covariance)) * np.random.standard_normal((chains, count))
        starts = np.array([z if target(z) > -np.inf else mode for z in starts])
        for steps in (draws // 4, draws // 4, draws):
            runs = [_Chain(target, start, covariance, steps) for start in starts]
            for run in runs:
                run.run()
            z = np.array([run.arr for run in runs])
            starts, covariance = (
                z[:, -1],
                0.8 * np.atleast_2d(np.cov(z[:, steps // 3 :].reshape(-1, count).T)) + 0.2 * covariance,
            )
    return Learnt(np.stack(list(parameters(z).values()), axis=-1), list(laws), build)


def _widths(target: Callable[[Array], float], mode: Array) -> Array:
    """Along each axis: about how far from the mode the log density has fallen by a half."""
    top, widths = target(mode), np.ones(len(mode))
    for i, axis in enumerate(np.eye(len(mode))):
        for _ in range(3):
            fall = top - (target(mode + widths[i] * axis) + target(mode - widths[i] * axis)) / 2
            widths[i] = min(widths[i] * np.clip(np.sqrt(0.5 / max(fall, 1e-9)), 0.02, 3), 1.0)
    return widths


def _mixing(chains: Array) -> tuple[float, float]:
    """ESS and R-hat on split chains, as in Gelman and others (2013), "Bayesian Data Analysis", section 11.5."""
    half = chains.shape[1] // 2
    split = np.vstack([chains[:, :half], chains[:, -half:]])
    within = split.var(axis=1, ddof=1).mean()
    if not within > 0:
        return 1.0, np.inf
    whole = (half - 1) / half * within + split.mean(axis=1).var(ddof=1)
    follows = np.array(
        [1 - np.mean((split[:, lag:] - split[:, : half - lag]) ** 2) / (2 * whole) for lag in range(half)]
    )
    pairs = follows[: half // 2 * 2].reshape(-1, 2).sum(axis=1)
    return split.size / max(2 * pairs[np.cumprod(pairs > 0) > 0].sum() - 1, 1), float(np.sqrt(whole / within))
