"""The posterior as weighted samples, and the forecasts that follow from it."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
import pandas as pd

from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.summaries import channel_names
from cdm_smc.model.moments import columns_of
from cdm_smc.model.sampler import REGIME, StateSampler
from cdm_smc.support.arrays import HUGE, Array
from cdm_smc.support.errors import InputError, whole_number

LEVELS = (0.05, 0.5, 0.95)


class Posterior:
    """What is known of the hidden state at one row, as weighted samples. It prints as its `summary`.

    `Result.posterior`, `Detector.posterior` and `Smoothed.at` return one.

    Attributes:
        samples: A DataFrame with a row for each sample, and the columns `weight` and `regime`. For a parameter such as
            `mean`, the column `mean` has its value θ, `mean_rate` its rate ν, and `mean_noise` the standard deviation γ
            of its random steps.
    """

    def __init__(self, samples: pd.DataFrame) -> None:
        self.samples = samples

    def __repr__(self) -> str:
        return self.summary().to_string(float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return self.summary().to_html(float_format="{:.4g}".format)

    @property
    def probabilities(self) -> dict[str, float]:
        """The probability of each regime, by name."""
        return self.samples.groupby("regime", observed=False)["weight"].sum().to_dict()

    def given(self, regime: str) -> "Posterior":
        """Return the posterior on the assumption that the series is in one regime.

        Args:
            regime: The regime's name. It is an `InputError` if no sample is in that regime.
        """
        if not self.probabilities.get(regime):
            possible = ", ".join(name for name, p in self.probabilities.items() if p)
            raise InputError(f"No sample is in the regime {regime!r}. There are samples in {possible}.")
        chosen = self.samples[self.samples["regime"] == regime]
        return Posterior(chosen.assign(weight=chosen["weight"] / chosen["weight"].sum()))

    def summary(self, quantiles: Sequence[float] = LEVELS) -> pd.DataFrame:
        """Return a DataFrame with a row for each quantity: its mean, standard deviation and quantiles.

        Args:
            quantiles: The probabilities of the quantiles, each from 0 to 1.
        """
        values, weights = self.samples.drop(columns=["weight", "regime"]), self.samples["weight"].to_numpy()
        rows = [describe(values[name].to_numpy(), weights, quantiles) for name in values]
        return pd.DataFrame(rows, index=values.columns, columns=["mean", "sd", *level_names(quantiles)])


def level_names(quantiles: Sequence[float]) -> list[str]:
    if not all(0 <= level <= 1 for level in quantiles):
        raise InputError(f"Quantiles lie from 0 to 1, and {list(quantiles)} do not.")
    return [f"{100 * level:g}%" for level in quantiles]


def describe(values: Array, weights: Array, quantiles: Sequence[float]) -> Array:
    """Return the weighted mean, sd and quantiles along the last axis, which they replace."""
    weights = np.broadcast_to(weights, values.shape)
    order = np.argsort(values, axis=-1)
    values, weights = np.take_along_axis(values, order, -1), np.take_along_axis(weights, order, -1)
    mass = np.cumsum(weights, axis=-1)
    with np.errstate(invalid="ignore"):  # Where nothing has weight, there is nothing to describe.
        weights, mass = weights / mass[..., -1:], mass / mass[..., -1:]
    mean = (weights * values).sum(axis=-1, keepdims=True)
    sd = np.sqrt((weights * (values - mean) ** 2).sum(axis=-1, keepdims=True))
    places = (mass[..., None, :-1] < np.maximum(quantiles, 1e-300)[:, None]).sum(axis=-1)
    return np.concatenate([mean, sd, np.take_along_axis(values, places, -1) + 0 * mean], axis=-1)


def tabulate(process: StateSampler, x: Array, weights: Array, columns: dict[str, int]) -> Posterior:
    regime = pd.Categorical.from_codes(x[:, REGIME].astype(int), [regime.name for regime in process.regimes])
    return Posterior(pd.DataFrame({"weight": weights, "regime": regime} | {k: x[:, c] for k, c in columns.items()}))


def posterior_of(detector: SeriesDetector | None, size: int) -> Posterior:
    detector, rng = _ready_to_draw(detector, size)
    process = detector.model.process
    return tabulate(process, *detector.interpreter.particles(size, rng), columns_of(process))


def forecast_of(detector: SeriesDetector | None, steps: int, level: float, size: int) -> pd.DataFrame:
    """Return the mean, sd and interval of the values and of θ at each of the next `steps`, from `size` paths."""
    detector, rng = _ready_to_draw(detector, size)
    if not 0 < level < 1:
        raise InputError(f"level is the interval's probability, above 0 and below 1, not {level!r}.")
    if detector.stages.regression:
        raise InputError("A forecast would need the covariates to come. The level given them is in the posterior.")
    process, rows = detector.model.process, []
    futures = islice(detector.interpreter.futures(size, rng), whole_number("steps", steps, 1))
    for ahead, (x, values) in enumerate(futures, 1):
        if cycles := detector.stages.cycle:
            every = detector.settings.downsample
            later = np.array([ahead * every - cycles.count % every])
            offset, factor = np.hstack([cycles.ahead(channel, later) for channel in range(detector.channels)])
            values = offset + factor * values
        draws = np.clip(np.hstack([values, x[:, [p.theta for p in process.tracked]]]).T, -HUGE, HUGE)
        mean, sd, low, high = describe(draws, np.ones(size), [(1 - level) / 2, (1 + level) / 2]).T
        rows.append(np.column_stack([mean, sd, sd**2, low, high]).ravel())
    names = channel_names(process, "value") + process.labels
    columns = [name + end for name in names for end in ("", "_sd", "_variance", "_low", "_high")]
    return pd.DataFrame(rows, pd.RangeIndex(1, steps + 1, name="ahead"), columns)


def _ready_to_draw(detector: SeriesDetector | None, size: int) -> tuple[SeriesDetector, np.random.Generator]:
    """Check that there is a posterior, and return a generator that leaves the filter's own alone."""
    whole_number("size", size, 1, 10_000_000)
    if detector is None or not detector.monitoring:
        raise InputError("The filter has taken no step yet, so there is no posterior.")
    return detector, np.random.default_rng(detector.settings.seed)
