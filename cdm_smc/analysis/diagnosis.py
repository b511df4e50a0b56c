"""Is the model wrong? Its one-step forecasts on the data, against the same on series that it has made itself."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cdm_smc.analysis.advice import sentences
from cdm_smc.analysis.forecast_errors import FEWEST_FORECASTS, forecast_errors
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.io.sequences import as_rows
from cdm_smc.model.auto.observation import Adaptive
from cdm_smc.model.observations import Observation
from cdm_smc.model.simulation import simulate_many
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError

#: This many series are simulated, of at most this many steps; and the same for a quick diagnosis.
_THOROUGH, _QUICK = (40, 2000), (10, 150)
#: A check fails this many standard deviations from the simulations' mean, and beyond all of them.
_FAR = 3.2
_CHECKS = ("bias", "spread", "autocorrelation", "tails")
#: For each check: a smaller departure is of no consequence, however sure.
_SLIGHT = (0.1, 0.08, 0.06, 0.02)


def simulated_errors(detector: SeriesDetector, count: int, quick: bool = False) -> list[Array]:
    """Return the forecast errors of series that the detector's model has made, to compare with `count` real ones."""
    if count < FEWEST_FORECASTS:
        raise InputError(f"A diagnosis takes {FEWEST_FORECASTS} forecasts, and there are {count}.")
    model, settings = detector.model, replace(detector.settings.unprepared(), train=0)
    runs, longest = _QUICK if quick else _THOROUGH
    length = min(count // detector.channels + model.process.order, longest)
    series = simulate_many(model.process, runs, length, settings.seed + 1_000_003, 0 if detector.adaptive else None)
    traces = (SeriesDetector(model, settings, detector.channels).advance(as_rows(truth.x)) for truth in series)
    return [forecast_errors(model, trace) for trace in traces]


def compare_errors(errors: Array, simulated: list[Array], observation: Observation) -> tuple[pd.DataFrame, list[str]]:
    """Return a table of the checks, and sentences that say what to change for those that fail."""
    measured, others = _statistics(errors), np.array([_statistics(series) for series in simulated])
    expected, sd = others.mean(axis=0), others.std(axis=0, ddof=1)
    excess = measured - expected
    failed = np.abs(excess) > np.maximum(_FAR * sd, _SLIGHT)
    failed &= (measured > others.max(axis=0)) | (measured < others.min(axis=0))
    # `auto` keeps a margin on purpose. And the larger the errors, the further their median strays by chance.
    failed[1] &= not (isinstance(observation, Adaptive) and excess[1] < 0)
    failed[0] &= abs(excess[0]) > max(_FAR * sd[0], _SLIGHT[0]) * np.exp(excess[1] * failed[1])
    # Errors that all but vanish have no shape to speak of.
    failed[2:] &= not (failed[1] and excess[1] < np.log(0.2))
    table = pd.DataFrame({"measured": measured, "expected": expected, "sd": sd, "ok": ~failed}, _CHECKS)
    return table, sentences(observation, {_CHECKS[i]: excess[i] for i in np.flatnonzero(failed)}, measured[2])


def autocorrelation(errors: Array, lags: int) -> Array:
    """Return the autocorrelation at the lags from 1 to `lags`, with the largest errors clipped."""
    clipped = np.clip(errors, *np.quantile(errors, [0.02, 0.98]))
    clipped = clipped - clipped.mean()
    return np.array([clipped[lag:] @ clipped[:-lag] for lag in range(1, lags + 1)]) / (clipped @ clipped or 1.0)


def _statistics(errors: Array) -> Array:
    """Return the median error, the log of their size, their correlation at lag 1, and how far the largest stand out."""
    sizes = np.sort(np.abs(errors - np.median(errors)))
    body = sizes[: int(0.9 * len(sizes))].mean() + 1e-9
    tails = np.log(sizes[int(0.97 * len(sizes)) :].mean() / body + 1e-9)
    return np.array([np.median(errors), np.log(body / 0.657), autocorrelation(errors, 1)[0], tails])
