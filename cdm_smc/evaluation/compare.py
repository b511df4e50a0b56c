"""Compares the accuracy and the speed of filters on one model and one series."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cdm_smc.api.detect import with_covariates
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.settings import Settings
from cdm_smc.filters import FILTERS, FilterLike, choose_filter
from cdm_smc.filters.marginal import Marginal
from cdm_smc.io.sequences import as_numbers, as_rows
from cdm_smc.kernel.table import ESS, LOG_LIKELIHOOD, LOG_Z
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.loading import ModelLike, load_model
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, whole_number
from cdm_smc.support.parallel import run_or_raise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: log Z is clipped to ± this, since a sampling filter may have no particle on one side.
_MAX_LOG_Z = 15.0


class Comparison:
    """The accuracy and speed of several filters, as `compare` has measured them. It prints as its `summary`.

    Attributes:
        runs: A DataFrame with a row for each run. `filter`, `particles` and `seed` say which run it is. `log_z_rmse` is
            the error of log Z, `alarms` their number, and `first_alarm` the row of the first. `log_likelihood` is that
            of the series, `ess` the mean effective sample size, and `seconds` the time.
    """

    def __init__(self, runs: pd.DataFrame) -> None:
        self.runs = runs

    def __repr__(self) -> str:
        return self.summary().to_string(index=False, float_format="{:.4g}".format, na_rep="-")

    def _repr_html_(self) -> str:
        return self.summary().to_html(index=False, float_format="{:.4g}".format, na_rep="-")

    def summary(self) -> pd.DataFrame:
        """Return a DataFrame that summarises `runs` over the seeds, for each filter and number of particles."""
        return self.runs.groupby(["filter", "particles"], sort=False, as_index=False).agg(
            log_z_rmse=("log_z_rmse", lambda errors: np.sqrt(np.mean(errors**2))),
            alarms=("alarms", "mean"),
            first_alarm=("first_alarm", "median"),
            first_alarm_sd=("first_alarm", "std"),
            log_likelihood=("log_likelihood", "mean"),
            log_likelihood_sd=("log_likelihood", "std"),
            ess=("ess", "mean"),
            seconds=("seconds", "median"),
        )

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the error against time, and the spread of first alarms, likelihoods and ESS."""
        from cdm_smc.plots.studies import plot_comparison

        return plot_comparison(self.runs, self.summary())


def compare(
    x: Any,
    model: ModelLike,
    filters: Sequence[FilterLike] | None = None,
    n_particles: Sequence[int | None] = (None,),
    seeds: int = 10,
    *,
    reference: Any = None,
    covariates: Any = None,
    jobs: int = 1,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> Comparison:
    """Run several filters on one series with one model, and measure their accuracy and speed.

    Each filter runs with each number of particles and each seed. Accuracy is the error of log Z, the log odds of a
    change, up to the first alarm.

    >>> x = 1 - 0.002 * np.arange(30)
    >>> compare(x, "models/mean_ramp.py:MeanRamp", ["bootstrap"], [100, 1000], seeds=3).runs.shape
    (6, 9)

    Args:
        x: The values, as for `detect`.
        model: The model, in any form that `load_model` takes.
        filters: The names or classes of the filters. By default, all that suit the model. If the observation is a class
            of your own and `n_particles` is given, "marginal" runs only if it is named here.
        n_particles: The numbers of particles to try. None stands for each filter's usual number.
        seeds: How many times to repeat each run, each time with another seed.
        reference: The log Z of each row against which errors are measured. By default it comes from "marginal" with 128
            particles or, where that filter is not used, from "guided" with ten times the most that are compared.
        covariates: Further inputs with a row for each value, as for `detect`.
        jobs: How many cores to use, or -1 for all.
        client: A Dask client, to run on its cluster instead.
        progress: Whether to show a progress bar.
        **options: Further options of `Detector`, such as `threshold` or `recurring`.

    Returns:
        A `Comparison`.
    """
    loaded = load_model(model)
    values, base = with_covariates(as_rows(x), covariates, loaded, Settings(**options))
    base = base.for_series(False, len(values))
    _detector(loaded, base, values).check(values)
    counts = [n_particles] if isinstance(n_particles, int) else list(n_particles) or [None]
    best = choose_filter(None, loaded, any(counts))
    marginal_serves = issubclass(best, Marginal)
    if not len(values):
        raise InputError("There are no values to compare the filters on.")
    if not filters:
        filters = [name for name, kind in FILTERS.items() if marginal_serves or kind is not Marginal]
    chosen = [choose_filter(kind, loaded) for kind in ([filters] if isinstance(filters, str | type) else filters)]
    runs = [
        replace(base, filter=kind, n_particles=count, seed=base.seed + seed)
        for kind in chosen
        for count in counts
        for seed in range(whole_number("seeds", seeds, 1))
    ]
    if reference is None:
        count = 128 if marginal_serves else 10 * max(count or 2000 for count in counts)
        exact = replace(base, filter=best, n_particles=count, seed=base.seed + seeds)
        reference = _detector(loaded, exact, values).advance(values).summaries[:, LOG_Z]
    if np.shape(reference := as_numbers(reference)) != (len(values),):
        raise InputError(f"reference must have one log Z for each of the {len(values)} rows.")
    work = partial(_run, values, loaded, np.asarray(reference, dtype=float))
    return Comparison(pd.DataFrame(run_or_raise(work, runs, jobs, client, progress="run" if progress else None)))


def _detector(model: ChangeDynamicModel, settings: Settings, values: Array) -> SeriesDetector:
    return SeriesDetector(model, settings, values.shape[1] - settings.covariates)


def _run(values: Array, model: ChangeDynamicModel, reference: Array, settings: Settings) -> dict[str, Any]:
    """Run one filter with one seed, and return its row of `Comparison.runs`."""
    # Compiling is not the filter's time, so a few steps are taken first, resampling at each.
    warm = replace(settings.unprepared(), train=0, ess_threshold=1.0, covariates=settings.covariates)
    _detector(model, warm, values).advance(values[:5])
    detector, start = _detector(model, settings, values), time.perf_counter()
    summaries, alarms = (trace := detector.advance(values)).summaries, trace.alarms
    seconds, first = time.perf_counter() - start, alarms[0].index if alarms else None
    # Z starts afresh once it has passed the threshold, also where `auto` holds the alarm back.
    passed = np.flatnonzero(np.fmax(reference, summaries[:, LOG_Z]) > np.log(settings.threshold))
    rows = slice(
        (detector.first_step + 1) * settings.downsample - 1,
        min([*passed[:1], len(values) if first is None else first]) + 1,
    )
    errors = np.clip(summaries[rows, LOG_Z], -_MAX_LOG_Z, _MAX_LOG_Z) - np.clip(
        reference[rows], -_MAX_LOG_Z, _MAX_LOG_Z
    )
    return {
        "filter": detector.loop.filter,
        "particles": detector.loop.count,
        "seed": settings.seed,
        "log_z_rmse": np.sqrt(np.mean(errors**2)) if len(errors) else np.nan,
        "alarms": len(alarms),
        "first_alarm": np.nan if first is None else first,
        "log_likelihood": summaries[:, LOG_LIKELIHOOD].sum(),
        "ess": summaries[min(rows.start, len(values) - 1) :, ESS].mean(),
        "seconds": seconds,
    }
