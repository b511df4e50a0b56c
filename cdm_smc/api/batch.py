"""Detection on a whole series."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cdm_smc.api.result import Result
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.table_detector import Found, TableDetector
from cdm_smc.filters import FilterLike
from cdm_smc.fleet.runner import Excerpt
from cdm_smc.io.frames import as_index, times_of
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
    covariates: Any = None,
    **options: Any,
) -> Result:
    """Run a `Detector` with these options over a list, an array or a pandas Series. NaN is a missing value.

    A 2-D array or a DataFrame has a column for each channel of the model. Each row is one step, whatever
    its label. With `time=True` the index is time, as for the command: the rows are taken in its order, gaps
    count as missing steps, and alarms have rates by the hour or the day. Positions still count the rows as given.
    Either way, `auto` reads the time of day from an index of dates, to find cycles.
    `covariates` has a row for each value, such as a load. What changes is then the level given them.

    >>> result = detect(1 - 0.002 * np.arange(40), "models/mean_ramp.py:MeanRamp")
    >>> [(alarm.index, alarm.regime) for alarm in result.alarms]
    [(27, 'falling')]
    """
    settings = Settings(threshold, filter, n_particles, seed, **options)
    recording = as_recording(x, settings.time)
    if covariates is not None:
        if len(given := as_rows(covariates)) != len(recording.values):
            raise InputError(f"There are {len(recording.values):,} values, and covariates for {len(given):,}.")
        recording = recording._replace(values=np.hstack([recording.values, given]))
        settings = replace(settings, covariates=given.shape[1])
    return filter_whole(recording, load_model(model), settings, Notes()).result(x)


def as_recording(x: Any, time: bool) -> Recording:
    if time and not isinstance(x, pd.Series | pd.DataFrame):
        raise InputError(f"time=True takes the times from a pandas index, and {type(x).__name__} has none.")
    if time:
        return Recording(as_rows(x), *times_of(x.index))
    index = x.index if isinstance(x, pd.Series | pd.DataFrame) else None
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and index.is_monotonic_increasing and not index.hasnans
    return Recording(as_rows(x), *times_of(index), clock_only=True) if dated else Recording(as_rows(x))


class Filtered(NamedTuple):
    """A series after its run, in plain arrays. pandas is not safe in threads, so it comes afterwards."""

    recording: Recording
    #: The rows' positions in the order of time, if that is another.
    order: Array | None
    detector: TableDetector
    found: Found
    notes: list[str]

    def result(self, x: Any = None) -> Result:
        """`x` lends its labels, if it has any."""
        given = self.recording
        name: Any
        labels, name = (
            as_index(given.times, given.time_format, given.time_name) if given.columns else None,
            given.columns,
        )
        if isinstance(x, pd.Series | pd.DataFrame):
            labels, name = x.index, x.name if x.ndim == 1 else list(x.columns)
            units = x.attrs.get("units")
            given = given._replace(
                unit=units.get(name if x.ndim == 1 else name[0]) if isinstance(units, dict) else None
            )
        return Result(self.detector, 0, given, self.found, labels, name, self.order, self.notes)


def filter_whole(recording: Recording, model: ChangeDynamicModel, settings: Settings, notes: Notes) -> Filtered:
    values, times = recording.values, recording.times
    settings = settings.for_series(times is not None and not recording.clock_only, len(values), times)
    detector = TableDetector(
        model, settings, [values.shape[1] - settings.covariates], recording.time_format, recording.clock_only
    )
    detector.check(values, recording.place)
    order = None if times is None else time_order(times, notes, recording.place)
    found = (
        detector.advance(values, times)
        if order is None or times is None
        else detector.advance(values[order], times[order])
    )
    for kind, row, text in found.notes:
        notes(kind, f"{recording.place(row if order is None else order[row])} {text}")
    return Filtered(recording, order, detector, found, notes.told)


def excerpt_result(excerpt: Excerpt) -> Result:
    detector, number, first, given, found, _ = excerpt
    labels = as_index(given.times, given.time_format, given.time_name)
    labels = pd.RangeIndex(first, first + len(given.values), name="row") if labels is None else labels
    return Result(detector, number, given, found, labels, given.columns)
