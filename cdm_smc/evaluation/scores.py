"""The paper's scores, with standard errors over trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError


def score_alarms(trials: Sequence[Sequence[Any]], regimes: Sequence[str] | Array) -> pd.DataFrame:
    """ADD for each change, PFA and PMA of the alarms of many trials. `regimes` is the true regime of each row.

    A change is detected by the first alarm that names its regime before the next change. ADD counts that
    delay, with 1 for an alarm at the first changed row. PMA is the share of changes that were not
    detected, and PFA the share of alarms that name another regime than the true one.

    >>> from types import SimpleNamespace as Alarm
    >>> trials = [[Alarm(index=6, regime="up")], [Alarm(index=2, regime="up"), Alarm(index=8, regime="up")]]
    >>> score_alarms(trials, ["flat"] * 5 + ["up"] * 5)["value"].round(2).to_dict()
    {'ADD1': 3.0, 'PFA': 0.33, 'PMA': 0.0}
    """
    truth = np.asarray(regimes)
    if any(alarm.index >= len(truth) for alarms in trials for alarm in alarms):
        raise InputError(f"An alarm lies beyond the {len(truth)} rows of the true regimes.")
    starts = np.flatnonzero(truth[1:] != truth[:-1]) + 1
    right = [[alarm.index for alarm in alarms if alarm.regime == truth[alarm.index]] for alarms in trials]
    rows, missed = {}, np.zeros(len(trials))
    for number, (start, end) in enumerate(zip(starts, [*starts[1:], len(truth)], strict=False), 1):
        delays = np.array([next((t - start + 1 for t in times if start <= t < end), 0) for times in right])
        rows[f"ADD{number}"], missed = _ratio(delays, delays > 0), missed + (delays == 0)
    counts = np.array([len(alarms) for alarms in trials])
    rows["PFA"] = _ratio(counts - np.array([len(times) for times in right]), counts)
    rows["PMA"] = _ratio(missed, np.full(len(trials), len(starts)))
    return pd.DataFrame(rows, ["value", "se"]).T


def rmse(estimates: Any, truth: Any) -> tuple[float, float]:
    """The root mean squared error and its standard error, from a row of estimates for each trial.

    Of forecasts it is the RMSFE, and of smoothed rates RMSE(ν). Missing values are left out.

    >>> rmse([[1.0, 3.0], [3.0, 1.0]], 2.0)
    (1.0, 0.0)
    """
    squares = np.atleast_2d(np.asarray(estimates, dtype=float) - np.asarray(truth, dtype=float)) ** 2
    mean, error = _ratio(np.nansum(squares, axis=1), (~np.isnan(squares)).sum(axis=1))
    return mean**0.5, error / (2 * mean**0.5) if mean else error


def _ratio(above: Array, below: Array) -> tuple[float, float]:
    """The ratio of two sums over independent trials, and its standard error by the delta method."""
    total, count = float(below.sum()), len(below)
    if not total:
        return np.nan, np.nan
    ratio = float(above.sum()) / total
    return ratio, float(
        np.sqrt(np.sum((above - ratio * below) ** 2) * count / (count - 1)) / total
    ) if count > 1 else np.nan
