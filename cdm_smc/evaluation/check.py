"""Tests whether a model's alarms are calibrated on data from its own prior.

With `recurring=True` they are, unless the model's code or its filter is at fault. Under the paper's rule that holds for
the first alarm, and for later ones only if changes are rare enough to be found one at a time.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from cdm_smc.api.detect import with_covariates
from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.settings import Settings
from cdm_smc.filters import choose_filter
from cdm_smc.io.sequences import as_rows
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.loading import ModelLike, load_model
from cdm_smc.model.simulation import Simulation
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, whole_number
from cdm_smc.support.notes import Notes
from cdm_smc.support.parallel import run_or_raise

#: A quantity is judged only if it has been measured so often.
_MIN_RUNS = 20
#: Later alarms come several to a series, so one run in so many is filtered to its end.
_RUNS_PER_WHOLE_SERIES = 3
_OUTCOMES = ["false", "named", "probability", "onset", "rate"]
_FIRST = (
    "first alarm is false",
    "alarm names the true regime",
    "onset is in its 90% interval",
    "rate is in its 90% interval",
)
_LATER = (
    "later alarm is false",
    "later alarm names the true regime",
    "later onset is in its 90% interval",
    "later rate is in its 90% interval",
)


class Check:
    """The result of `check_model`.

    `table` has each quantity's measured and expected value, and `passed` says whether all are `ok`. Its
    column `runs` counts the alarms behind each figure.
    """

    def __init__(self, table: pd.DataFrame, recurring_cures: bool = False) -> None:
        self.table, self._recurring_cures = table, recurring_cures
        self.passed = bool(table["ok"].all())

    def __repr__(self) -> str:
        return f"{self.table.to_string(float_format='{:.3f}'.format)}\n{self._verdict()}"

    def _repr_html_(self) -> str:
        return f"{self.table.to_html(float_format='{:.3f}'.format)}<p>{self._verdict()}</p>"

    def _verdict(self) -> str:
        if self.table["runs"].min() < _MIN_RUNS:
            return "Too few changes were found to judge. Use more runs or longer series."
        if self.passed:
            return "Calibrated, within three standard errors."
        if self._recurring_cures:
            return (
                "Not calibrated: this model often changes twice between alarms, which the paper's rule leaves out. "
                "With recurring=True (--recurring) its later alarms are calibrated."
            )
        return "Not calibrated. Try more particles; and see that sample and log_density describe the same law."


def check_model(
    model: ModelLike,
    runs: int = 400,
    length: int | None = None,
    threshold: float = 9.0,
    *,
    covariates: Any = None,
    jobs: int = 1,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> Check:
    """Test on series simulated from a model whether the probabilities and intervals of its alarms can be trusted.

    The first alarms and the later ones are compared with the truth. Use it on a new model or filter, to find mistakes
    in its code.

    >>> check_model("models/mean_ramp.py:MeanRamp", runs=200, recurring=True).passed
    True

    Args:
        model: The model, in any form that `load_model` takes.
        runs: How many series to simulate.
        length: The number of values in each. By default it follows from the hazards, or from `covariates`.
        threshold: The odds of a change at which an alarm is raised. The default is low, so that false alarms are
            frequent enough to count.
        covariates: For an observation that reads covariates: a row for each step. All series get the same.
        jobs: How many cores to use, or -1 for all.
        client: A Dask client, to run on its cluster instead.
        progress: Whether to show a progress bar.
        **options: Further options of `Detector`, such as `recurring`, `filter` or `seed`.

    Returns:
        An object that prints as a table and a verdict. Its `table` is a DataFrame with the measured and the expected
        value of each quantity, and `passed` is True if all of them agree within three standard errors.
    """
    loaded, settings = load_model(model), Settings(threshold, **options)
    process, runs = loaded.process, whole_number("runs", runs, 1)
    covariates = process.observations[0].declared_covariates if covariates is None else as_rows(covariates)
    if length is None:
        usual = int(min(200 + 3 / max(process.initial @ process.hazards, 1e-9), 5000))
        length = usual if covariates is None else len(covariates)
    length = whole_number("length", length, 1)
    if covariates is not None and len(covariates := covariates[:length]) < length:
        raise InputError(f"The series have {length:,} values, and there are covariates for {len(covariates):,}.")
    settings = replace(settings, filter=choose_filter(settings.filter, loaded, settings.n_particles, Notes()))

    def outcomes(series: list[Simulation], settings: Settings, first_only: bool) -> pd.DataFrame:
        work = partial(_judge_alarms, loaded, settings, covariates, first_only)
        unit = "run" if progress else None
        found = run_or_raise(work, list(enumerate(series)), jobs, client, filter=settings.filter, progress=unit)  # type: ignore[arg-type]
        rows = [[run, *row] for run, own in enumerate(found) for row in own]
        return pd.DataFrame(rows, columns=["run", *_OUTCOMES], dtype=float)

    # The paper's prior allows one change before the first alarm.
    series = loaded.simulate_many(runs, length, settings.seed, None if settings.recurring else 1, covariates)
    table = _table(outcomes(series, settings, True), _FIRST, threshold)
    series = loaded.simulate_many(math.ceil(runs / _RUNS_PER_WHOLE_SERIES), length, settings.seed + 1, None, covariates)
    if process.keeps_alternatives or not any(len(truth.changes) > 1 for truth in series):
        return Check(table)

    def later_table(settings: Settings) -> pd.DataFrame:
        judged = _table(outcomes(series, settings, False), _LATER, threshold)
        return judged[judged["runs"] >= _MIN_RUNS]

    later = later_table(settings)
    suspected = table["ok"].all() and not later["ok"].all() and not settings.recurring
    cured = suspected and later_table(replace(settings, recurring=True))["ok"].all()
    return Check(pd.concat([table, later]) if len(later) else table, bool(cured))


def _judge_alarms(
    model: ChangeDynamicModel,
    settings: Settings,
    covariates: Array | None,
    first_only: bool,
    task: tuple[int, Simulation],
) -> list[list[Any]]:
    """Filter one simulated series, and return the outcomes of its first alarm, or else of all the later ones."""
    number, truth = task
    values, settings = with_covariates(
        as_rows(truth.x), covariates, model, replace(settings, seed=settings.seed + number)
    )
    detector = SeriesDetector(model, settings, values.shape[1] - settings.covariates)
    alarms = list(islice(_alarms(detector, values), 1 if first_only else None))
    judged = [
        _outcome(alarm, since, truth) for alarm, since in zip(alarms, [-1, *(a.index for a in alarms)], strict=False)
    ]
    return judged or [[False, None, None, None, None]] if first_only else judged[1:]


def _alarms(detector: SeriesDetector, values: Array) -> Iterator[Alarm]:
    for first in range(0, len(values), 16):
        yield from detector.advance(values[first : first + 16]).alarms


def _outcome(alarm: Alarm, previous: int, truth: Simulation) -> list[Any]:
    """Compare an alarm with the latest change since the `previous` alarm, and return its `_OUTCOMES`.

    They are whether the alarm is false, whether it names the true regime, the probability that it gives that regime,
    and whether its intervals cover the true onset and rate. Those that do not apply are None.
    """
    onset = max((change for change in truth.changes if previous < change <= alarm.index), default=None)
    if onset is None:
        return [True, False, alarm.probability, None, None]
    rate = truth.rate[alarm.parameter][alarm.index] if alarm.parameter else 0.0
    low, high = alarm.rate_interval
    slack = 1e-6 * max(abs(low), abs(high))
    covered = alarm.onset_interval[0] <= onset <= alarm.onset_interval[1]
    return [False, alarm.regime == truth.regime[onset], alarm.probability, covered, low - slack <= rate <= high + slack]


def _table(outcomes: pd.DataFrame, labels: tuple[str, ...], threshold: float) -> pd.DataFrame:
    rows = [
        _table_row(outcomes, "false", "at most", 1 / (1 + threshold)),
        _table_row(outcomes, "named", "about", outcomes["probability"].mean()),
        _table_row(outcomes, "onset", "at least", 0.9),
        _table_row(outcomes, "rate", "at least", 0.9),
    ]
    return pd.DataFrame(rows, labels, ["measured", "should be", "expected", "se", "runs", "ok"])


def _table_row(outcomes: pd.DataFrame, column: str, relation: str, expected: float) -> list[Any]:
    """Compare the share of true outcomes with the expected one, allowing three standard errors.

    The alarms of one series may err together, so the error is at least that which the spread between series shows.
    """
    count, measured = outcomes[column].count(), outcomes[column].mean()
    se = math.sqrt(max(expected * (1 - expected), 1 / max(count, 1)) / max(count, 1))
    if outcomes["run"].duplicated().any():
        by_series = (outcomes[column] - measured).groupby(outcomes["run"]).sum()
        se = max(se, float(np.linalg.norm(by_series)) / max(count, 1))
    excess = {"at most": measured - expected, "at least": expected - measured}.get(relation, abs(measured - expected))
    return [measured, relation, expected, se, count, bool(count >= _MIN_RUNS and excess <= 3 * se)]
