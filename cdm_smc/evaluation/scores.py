"""The paper's scores, with standard errors over trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cdm_smc.io.foreign import as_pandas
from cdm_smc.io.sequences import as_numbers
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError


def score_alarms(trials: Sequence[Sequence[Any]], regimes: Sequence[str] | Array) -> pd.DataFrame:
    """Score the alarms of many trials against the truth, with the measures that the paper uses.

    A change counts as detected by the first alarm that names its regime before the next change.

    >>> from types import SimpleNamespace as Alarm
    >>> trials = [[Alarm(index=6, regime="up")], [Alarm(index=2, regime="up"), Alarm(index=8, regime="up")]]
    >>> score_alarms(trials, ["flat"] * 5 + ["up"] * 5)["value"].round(2).to_dict()
    {'ADD1': 3.0, 'PFA': 0.33, 'PMA': 0.0}

    Args:
        trials: For each trial, a list of its alarms. An alarm is anything with an `index` and a `regime`.
        regimes: The name of the true regime at each row, which is the same in all trials.

    Returns:
        A DataFrame with the columns `value` and `se` (standard error). The rows ADD1, ADD2 and so on have the average
        detection delay of each change, which is 1 for an alarm at the first changed row. PFA, the probability of a
        false alarm, is the share of alarms that name another regime than the true one. PMA, the probability of a missed
        alarm, is the share of changes that were not detected.
    """
    truth = np.asarray(as_pandas(regimes))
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
    """Return the root mean squared error of estimates from many trials, and its standard error.

    For forecasts this is the paper's RMSFE, and for smoothed rates its RMSE(ν). Missing values are left out.

    >>> rmse([[1.0, 3.0], [3.0, 1.0]], 2.0)
    (1.0, 0.0)

    Args:
        estimates: An array with a row of estimates for each trial.
        truth: The true values: one number, one row for all trials, or a row for each.
    """
    estimates, truth = as_numbers(estimates), as_numbers(truth)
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
