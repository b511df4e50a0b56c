"""Detection on a whole series."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cdm_smc.analysis.whole import WholeSeries
from cdm_smc.api.result import Result
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.settings import Settings
from cdm_smc.filters import FilterLike, choose_filter
from cdm_smc.io.foreign import as_pandas
from cdm_smc.io.frames import times_of
from cdm_smc.io.indexing import time_columns, with_time_index
from cdm_smc.io.recording import Recording
from cdm_smc.io.sequences import as_rows
from cdm_smc.io.time.order import time_order
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.loading import ModelLike, load_model
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError
from cdm_smc.support.notes import Notes


def detect(
    x: Any,
    model: ModelLike = None,
    threshold: float = 99.0,
    filter: FilterLike = None,
    n_particles: int | None = None,
    seed: int = 0,
    *,
    time: Any = False,
    covariates: Any = None,
    **options: Any,
) -> Result:
    """Find the changes in a whole series.

    The values are taken one after the other, as a `Detector` would take them, so each alarm rests only on the values up
    to it.

    >>> result = detect(1 - 0.002 * np.arange(40), "models/mean_ramp.py:MeanRamp")
    >>> [(alarm.index, alarm.regime) for alarm in result.alarms]
    [(27, 'falling')]

    Without `time`, each row is one step, and a pandas index only labels the rows. With `time`, the rows are taken in
    the order of time, gaps count as missing steps, and rates are also given per unit of time, as in the command.
    Positions, such as `alarm.index`, still count the rows as you gave them. Either way, `auto` uses a sorted index of
    dates to look for cycles.

    >>> table = pd.DataFrame({"day": pd.date_range("2025-01-01", periods=100), "load": [0.0] * 50 + [1.0] * 50})
    >>> detect(table, time="day").alarms[0].onset_time
    Timestamp('2025-02-20 00:00:00')

    Args:
        x: The values: a list, a NumPy array, or a column or table of pandas, polars or Arrow. NaN, None and null are
            missing values. A table or a 2-D array has a column for each channel of the model, and `auto` has one
            channel. For several separate series, use `detect_many`.
        model: What the series is like and how it may change. The default is the built-in `auto`, which learns that from
            the data. Otherwise pass a `ChangeDynamicModel`, or anything that `load_model` takes, such as a name from
            the gallery.
        threshold: The odds of a change at which an alarm is raised, so 99 stands for 99 to 1. A higher threshold gives
            fewer false alarms and later true ones. `math.inf` switches alarms off.
        filter: The algorithm that follows the series: `"marginal"`, `"bootstrap"`, `"guided"`, `"auxiliary"`, `"sqmc"`,
            or a `FeynmanKac` class of your own. The default is `marginal` where the model allows it, and otherwise
            `guided`.
        n_particles: How many particles (weighted guesses at the hidden state) the filter keeps. More are slower and
            more accurate. The default is 2,000 for a filter that samples, and for `marginal` as many as the model
            needs.
        seed: The seed of the random draws. The `marginal` filter makes none.
        time: Where the times are. Pass the name of a column of `x`; or the times themselves, one for each row; or
            `True` for the pandas index, or else the table's one column of dates or durations. Times may be dates,
            durations, times of day, numbers, or text that is one of these.
        covariates: Other measurements that explain the values, such as the load on a machine, with a row for each
            value. Alarms are then about changes that these do not explain. For a model of counts that takes its trials
            or its exposure by row, pass those here.
        **options: Any other argument of `Detector`, such as `min_change`, `period` or `train`.

    Returns:
        A `Result`, which has the alarms and answers further questions about the series.

    Raises:
        InputError: If the values, the times or an option cannot be used.
        ModelError: If the model cannot be loaded, or does not suit the filter.
    """
    time = bool(time) if isinstance(time, int | np.integer | np.bool_) and time in (0, 1) else time
    timed = time is not False and time is not None
    settings = Settings(threshold=threshold, filter=filter, n_particles=n_particles, seed=seed, time=timed, **options)
    x = with_time_index(x, time) if timed else as_pandas(x)
    recording = as_recording(x, settings.time)
    return as_result(detect_whole(recording, load_model(model), settings, Notes(), covariates), x)


def with_covariates(
    values: Array, covariates: Any, model: ChangeDynamicModel, settings: Settings
) -> tuple[Array, Settings]:
    """Return the values followed by the covariates that are given or else declared, and settings that count them."""
    covariates = model.process.declared_covariates(0, len(values)) if covariates is None else as_rows(covariates)
    if covariates is None:
        return values, settings
    if len(covariates) != len(values):
        raise InputError(f"There are {len(values):,} values, and covariates for {len(covariates):,}.")
    return np.hstack([values, covariates]), replace(settings, covariates=covariates.shape[1])


def as_recording(x: Any, time: bool) -> Recording:
    """Return a user's series as plain arrays. With `time` its index is time, and else dates only find cycles."""
    index = x.index if isinstance(x, pd.Series | pd.DataFrame) else None
    if isinstance(x, pd.DataFrame) and (found := time_columns(x)):
        raise InputError(f"The column {found[0]!r} holds times, not values. Pass time={found[0]!r}, or leave it out.")
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and index.is_monotonic_increasing and not index.hasnans
    return Recording(as_rows(x), *times_of(index), clock_only=not time) if time or dated else Recording(as_rows(x))


def detect_whole(
    recording: Recording, model: ChangeDynamicModel, settings: Settings, notes: Notes, covariates: Any = None
) -> WholeSeries:
    """Check all rows, and run a detector over them in the order of time."""
    values, settings = with_covariates(recording.values, covariates, model, settings)
    recording, times = recording._replace(values=values), recording.times
    settings = replace(settings, filter=choose_filter(settings.filter, model, settings.n_particles, notes))
    settings = settings.for_series(times is not None and not recording.clock_only, len(values), times)
    channels = values.shape[1] - settings.covariates
    detector = SeriesDetector(model, settings, channels, recording.time_format, recording.clock_only)
    detector.check(values, recording.place)
    order = None if times is None else time_order(times, notes, recording.place)
    if times is not None and order is not None:
        values, times = values[order], times[order]
    trace = detector.advance(values, times)
    for kind, row, text in trace.notes:
        notes(kind, f"{recording.place(row if order is None else order[row])} {text}")
    messages = [*notes.messages, recording.summary] if recording.summary else notes.messages
    return WholeSeries(detector, recording, trace, order, messages, names=recording.columns or ())


def as_result(series: WholeSeries, x: Any) -> Result:
    """Return the result, with the labels, names and unit of `x` if that is a pandas object."""
    if isinstance(x, pd.Series | pd.DataFrame):
        names, units = [x.name] if x.ndim == 1 else list(x.columns), x.attrs.get("units")
        recording = series.recording._replace(unit=units.get(names[0]) if isinstance(units, dict) else None)
        series = replace(series, recording=recording, labels=x.index, names=[] if names == [None] else names)
    return Result(series)
