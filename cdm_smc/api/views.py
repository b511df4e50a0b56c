"""Turning whole series into the plain data that plots and reports take.

matplotlib and Jinja are imported only when something is drawn, since that takes a while.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from cdm_smc.analysis.outlook.question import Limit
from cdm_smc.analysis.whole import WholeSeries
from cdm_smc.kernel.table import LOG_LIKELIHOOD
from cdm_smc.plots.data import DetectionPlot, SegmentPlot
from cdm_smc.prepare.period import AUTO
from cdm_smc.report.data import ReportEntry
from cdm_smc.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def detection_plot(all_series: Sequence[WholeSeries], limits: Sequence[Limit]) -> "Figure":
    from cdm_smc.plots.detection import plot_detection

    return plot_detection([_detection_data(series, limits) for series in all_series])


def segment_plot(all_series: Sequence[WholeSeries]) -> "Figure":
    from cdm_smc.plots.segments import plot_segments

    return plot_segments([_segment_data(series) for series in all_series])


def write_report(
    path: str | os.PathLike[str],
    named: Sequence[tuple[str, WholeSeries]],
    limits: Sequence[Limit],
    failures: Sequence[str] = (),
) -> None:
    from cdm_smc.report.page import write_page

    write_page(path, (_report_data(name, series, limits) for name, series in named), limits, failures)


def _detection_data(series: WholeSeries, limits: Sequence[Limit]) -> DetectionPlot:
    model, settings = series.detector.model, series.detector.settings
    parameter, first_monitored = next(iter(model.process.names), None), settings.train
    if settings.period not in (None, AUTO) and len(series.index):  # A given cycle is learnt first.
        first_monitored = max(first_monitored, int(np.argmax(series.trace.summaries[:, LOG_LIKELIHOOD] != 0)))
    labels = [
        label for label, p in zip(model.process.labels, model.process.tracked, strict=True) if p.name == parameter
    ]
    frame = series.to_frame().take(series.in_time_order(np.arange(len(series.index))))
    return DetectionPlot(
        index=frame.index,
        values=series.trace.watched,
        names=series.names,
        unit=series.recording.unit,
        first_monitored=first_monitored,
        parameter=parameter,
        rates=[(frame[f"{label}_rate"].to_numpy(), frame[f"{label}_rate_sd"].to_numpy()) for label in labels],
        log_z=frame["log_z"].to_numpy(),
        threshold=settings.threshold,
        alarms=series.alarms_in_time_order(),
        model_name=model.name,
        regimes=model.regime_names,
        passing_regimes={regime.name for regime in model.regimes if regime.passing},
        prospects=[series.prospect(limit, fan=True) for limit in limits],
        steps_so_far=series.levels().steps[-1] if limits else 0.0,
    )


def _segment_data(series: WholeSeries) -> SegmentPlot:
    index = series.in_time_order(series.index)
    return SegmentPlot(index, series.levels().values, series.segments(), series.title, series.recording.unit)


def _report_data(name: str, series: WholeSeries, limits: Sequence[Limit]) -> ReportEntry:
    index, alarms = series.in_time_order(series.index), series.alarms_in_time_order()
    entry = ReportEntry(name, index, series.recording.unit, alarms, series.notes)
    with suppress(InputError):
        entry.status = series.status()
    for limit in limits:
        try:
            entry.prospects.append(series.prospect(limit, fan=True))
        except InputError as error:
            entry.prospects.append(None)
            entry.notes = [*entry.notes, f"There is no time to the limit {limit.value:g}. {error}"]
    if series.detector.channels == 1 and len(index):
        entry.segments, entry.levels = series.segments(), series.levels()[:2]
    return entry
