"""The paper's scores, with standard errors over trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError


def score_alarms(trials: Sequence[Sequence[Any]], regimes: Sequence[str] | Array) -> pd.DataFrame:
    """Score the alarms of many trials against `regimes`, the true regime of each row.

    A change is detected by the first alarm that names its regime before the next change. Each change gets
    its average detection delay (ADD), with 1 for an alarm at the first changed row. The probability of a missed
    alarm (PMA) is the share of changes that were not detected. That of a false alarm (PFA) is the share of
    alarms that name another regime than the true one.

    >>> from types import SimpleNamespace as Alarm
    >>> trials = [[Alarm(index=6, regime="up")], [Alarm(index=2, regime="up"), Alarm(index=8, regime="up")]]
    >>> score_alarms(trials, ["flat"] * 5 + ["up"] * 5)["value"].round(2).to_dict()
    {'ADD1': 3.0, 'PFA': 0.33, 'PMA': 0.0}
    """
    truth = np.asarray(regimes)
    if any(alarm.index >= len(truth) for alarms in trials for alarm in alarms):
        raise InputError(f"An alarm lies beyond the {len(truth)} rows of the true regimes.")
    starts = np.flatnonzero(truth[1:] != truth[:-1]) + 1
    correct = [[alarm.index for alarm in alarms if alarm.regime == truth[alarm.index]] for alarms in trials]
    rows, missed = {}, np.zeros(len(trials))
    for number, (start, end) in enumerate(zip(starts, [*starts[1:], len(truth)], strict=False), 1):
        delays = np.array([next((t - start + 1 for t in times if start <= t < end), 0) for times in correct])
        rows[f"ADD{number}"] = _ratio(delays, delays > 0)
        missed += delays == 0
    counts = np.array([len(alarms) for alarms in trials])
    rows["PFA"] = _ratio(counts - np.array([len(times) for times in correct]), counts)
    rows["PMA"] = _ratio(missed, np.full(len(trials), len(starts)))
    return pd.DataFrame(rows, ["value", "se"]).T


def rmse(estimates: Any, truth: Any) -> tuple[float, float]:
    """Return the root mean squared error and its standard error, from a row of estimates for each trial.

    Of forecasts it is the RMSFE, and of smoothed rates RMSE(ν). Missing values are left out.

    >>> rmse([[1.0, 3.0], [3.0, 1.0]], 2.0)
    (1.0, 0.0)
    """
    squares = np.atleast_2d(np.asarray(estimates, dtype=float) - np.asarray(truth, dtype=float)) ** 2
    mean, error = _ratio(np.nansum(squares, axis=1), (~np.isnan(squares)).sum(axis=1))
    return mean**0.5, error / (2 * mean**0.5) if mean else error


def _ratio(numerators: Array, denominators: Array) -> tuple[float, float]:
    """Return the ratio of two sums over independent trials, and its standard error by the delta method."""
    total, count = float(denominators.sum()), len(denominators)
    if not total:
        return np.nan, np.nan
    ratio = float(numerators.sum()) / total
    if count < 2:
        return ratio, np.nan
    return ratio, float(np.sqrt(np.sum((numerators - ratio * denominators) ** 2) * count / (count - 1)) / total)
