"""Tests whether a model's alarms are calibrated on data from its own prior.

They are, unless the model's code or its filter is at fault.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.settings import Settings
from cdm_smc.filters import choose_filter
from cdm_smc.io.sequences import as_rows
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.loading import ModelLike, load_model
from cdm_smc.model.simulation import Simulation, simulate_many
from cdm_smc.support.errors import whole_number
from cdm_smc.support.parallel import run_or_raise

#: A quantity is judged only if this many runs have measured it.
_MIN_RUNS = 20


class Check:
    """The result of `check_model`.

    `table` has each quantity's measured and expected value, and `passed` says whether all are `ok`.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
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
        return "Not calibrated. Try more particles; and see that sample and log_density describe the same law."


def check_model(
    model: ModelLike,
    runs: int = 400,
    length: int | None = None,
    threshold: float = 9.0,
    *,
    jobs: int = 1,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> Check:
    """Simulate `runs` series from a model, filter each up to its first alarm, and compare with the truth.

    The threshold is low, so that false alarms are frequent enough to count. `options` are those of `Detector`.

    >>> check_model("models/mean_ramp.py:MeanRamp", runs=200).passed
    True
    """
    loaded, settings = load_model(model), Settings(threshold, **options)
    process = loaded.process
    if length is None:
        length = int(min(200 + 3 / max(process.initial @ process.hazards, 1e-9), 5000))
    series = simulate_many(process, whole_number("runs", runs, 1), whole_number("length", length, 1), settings.seed, 1)
    chosen = choose_filter(settings.filter, loaded)
    work = partial(_first_alarm, loaded, settings)
    outcomes = pd.DataFrame(
        run_or_raise(work, list(enumerate(series)), jobs, client, filter=chosen, progress="run" if progress else None),
        columns=["false", "named", "probability", "onset", "rate"],
        dtype=float,
    )
    rows = {
        "first alarm is false": _table_row(outcomes["false"], "at most", 1 / (1 + threshold)),
        "alarm names the true regime": _table_row(outcomes["named"], "about", outcomes["probability"].mean()),
        "onset is in its 90% interval": _table_row(outcomes["onset"], "at least", 0.9),
        "rate is in its 90% interval": _table_row(outcomes["rate"], "at least", 0.9),
    }
    return Check(
        pd.DataFrame.from_dict(rows, orient="index", columns=["measured", "should be", "expected", "se", "runs", "ok"])
    )


def _first_alarm(model: ChangeDynamicModel, settings: Settings, task: tuple[int, Simulation]) -> list[Any]:
    """Filter one simulated series up to its first alarm, and return the outcomes for `check_model`.

    They are whether the alarm is false, whether it names the true regime, the probability that it gives that regime,
    and whether its intervals cover the true onset and rate. Those that do not apply are None.
    """
    number, truth = task
    values = as_rows(truth.x)
    detector = SeriesDetector(model, replace(settings, seed=settings.seed + number), values.shape[1])
    alarm = next(
        (a for first in range(0, len(values), 16) for a in detector.advance(values[first : first + 16]).alarms), None
    )
    if alarm is None:
        return [False, None, None, None, None]
    if not truth.changes or alarm.index < truth.changes[0]:
        return [True, False, alarm.probability, None, None]
    onset = truth.changes[0]
    rate = truth.rate[alarm.parameter][alarm.index] if alarm.parameter else 0.0
    low, high = alarm.rate_interval
    slack = 1e-6 * max(abs(low), abs(high))
    covered = alarm.onset_interval[0] <= onset <= alarm.onset_interval[1]
    return [False, alarm.regime == truth.regime[onset], alarm.probability, covered, low - slack <= rate <= high + slack]


def _table_row(outcomes: pd.Series, relation: str, expected: float) -> list[Any]:
    """Compare the share of true outcomes with the expected one, allowing three standard errors."""
    count, measured = outcomes.count(), outcomes.mean()
    se = math.sqrt(max(expected * (1 - expected), 1 / max(count, 1)) / max(count, 1))
    excess = {"at most": measured - expected, "at least": expected - measured}.get(relation, abs(measured - expected))
    return [measured, relation, expected, se, count, bool(count >= _MIN_RUNS and excess <= 3 * se)]
