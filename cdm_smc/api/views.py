"""Turning whole series into the plain data that plots and reports take.

matplotlib and Jinja are imported only when something is drawn, since that takes a while.
"""

import itertools
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from cdm_smc.analysis.incidents.incident import Incident, incidents_of
from cdm_smc.analysis.incidents.recorder import moves_of
from cdm_smc.analysis.outlook.question import Limit
from cdm_smc.analysis.segments import whole_change
from cdm_smc.analysis.whole import WholeSeries
from cdm_smc.detection.positions import recent_pace
from cdm_smc.kernel.table import LOG_LIKELIHOOD
from cdm_smc.plots.data import DetectionPlot, SegmentPlot, SmallPlot
from cdm_smc.prepare.period import AUTO
from cdm_smc.report.data import ReportEntry
from cdm_smc.report.overview import caption, overview
from cdm_smc.support.atomic import replacing
from cdm_smc.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Up to so many series each get a large plot. More get small ones on one page, up to the second number.
_MOST_LARGE, MOST_PLOTTED = 3, 60


def detection_plot(all_series: Sequence[WholeSeries], limits: Sequence[Limit], source: str = "") -> "Figure":
    from cdm_smc.plots.detection import plot_detection

    if len(all_series) > _MOST_LARGE:
        return _grid(all_series, limits, source, with_alarms=True)
    return plot_detection([_detection_data(series, limits) for series in all_series])


def segment_plot(all_series: Sequence[WholeSeries], source: str = "") -> "Figure":
    from cdm_smc.plots.segments import plot_segments

    if len(all_series) > _MOST_LARGE:
        return _grid(all_series, (), source, with_alarms=False)
    return plot_segments([_segment_data(series) for series in all_series])


def _grid(all_series: Sequence[WholeSeries], limits: Sequence[Limit], source: str, with_alarms: bool) -> "Figure":
    """Draw small plots in the order of the report's overview."""
    from cdm_smc.plots.grid import plot_grid

    by_name = _by_distinct_name([(series.title, series) for series in all_series])
    entries, incidents = [_present(*pair, limits) for pair in by_name.items()], incidents_among(by_name)
    # Segments take long, so they are found only for the series that are drawn.
    drawn, plots = [row.entry for row in overview(entries, incidents)[:MOST_PLOTTED]], []
    for row in overview((_with_past(entry, by_name[entry.name]) for entry in drawn), incidents):
        entry = row.entry
        values, steps, _ = (series := by_name[entry.name]).levels()
        words = "first channel; " * (series.detector.channels > 1) + caption(row)
        alarms, past = entry.alarms if with_alarms else (), float(steps.max(initial=0))
        plots.append(SmallPlot(entry.name, words, entry.index, values, entry.segments, alarms, entry.prospects, past))
    count = f"{len(plots)} of {len(entries):,}" if len(plots) < len(entries) else len(entries)
    return plot_grid(plots, f"{source}: " * bool(source) + f"{count} series, less any cycles, the most important first")


def write_report(
    path: str | os.PathLike[str],
    named: Sequence[tuple[str, WholeSeries]],
    limits: Sequence[Limit],
    failures: Sequence[str] = (),
    source: str = "",
) -> None:
    """Write the report on the series of a `source`. `failures` says why each of the others could not be read."""
    from cdm_smc.report.page import render_page

    by_name = _by_distinct_name(named)
    entries = [_with_past(_present(name, series, limits), series) for name, series in by_name.items()]
    page = render_page(entries, incidents_among(by_name), [f"Not read: {why}" for why in failures], source)
    with replacing(path) as file:
        file.write(page.encode())


def incidents_among(by_name: Mapping[Any, WholeSeries]) -> list[Incident]:
    return incidents_of(move for name, series in by_name.items() for move in moves_of(name, series))


def _by_distinct_name(named: Sequence[tuple[str, WholeSeries]]) -> dict[str, WholeSeries]:
    """Return the series by name, with a number after any name that has come before."""
    by_name: dict[str, WholeSeries] = {}
    for name, series in named:
        candidates = (f"{name} ({number})" if number > 1 else name for number in itertools.count(1))
        by_name[next(candidate for candidate in candidates if candidate not in by_name)] = series
    return by_name


def _rate_unit(series: WholeSeries) -> tuple[str, float]:
    """Return the unit of time of the alarms' rates, and the steps in it. Without a steady pace it is one step."""
    time_format, pace, detector = series.recording.time_format, series.levels().pace, series.detector
    if time_format and pace and abs(recent_pace(detector.stages, detector.rows - 1) / pace - 1) < 0.05:
        unit, length = time_format.rate_unit(pace)
        if unit:
            return unit, length / (pace * detector.settings.downsample)
    return "step", 1.0


def _detection_data(series: WholeSeries, limits: Sequence[Limit]) -> DetectionPlot:
    model, settings = series.detector.model, series.detector.settings
    parameter, first_monitored = next(iter(model.process.names), None), settings.train
    if settings.period not in (None, AUTO) and len(series.index):  # A given cycle is learnt first.
        first_monitored = max(first_monitored, int(np.argmax(series.trace.summaries[:, LOG_LIKELIHOOD] != 0)))
    labels = [
        label for label, p in zip(model.process.labels, model.process.tracked, strict=True) if p.name == parameter
    ]
    frame = series.to_frame().take(series.in_time_order(np.arange(len(series.index))))
    rate_unit, factor = _rate_unit(series)
    rates = [
        (factor * frame[f"{label}_rate"].to_numpy(), factor * frame[f"{label}_rate_sd"].to_numpy()) for label in labels
    ]
    return DetectionPlot(
        index=frame.index,
        values=series.trace.watched,
        names=series.names,
        unit=series.recording.unit,
        first_monitored=first_monitored,
        parameter=parameter,
        rates=rates,
        rate_unit=rate_unit,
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


def _present(name: str, series: WholeSeries, limits: Sequence[Limit]) -> ReportEntry:
    """Return an entry with a series' alarms, its status and its outlooks."""
    index, alarms = series.in_time_order(series.index), series.alarms_in_time_order()
    entry = ReportEntry(name, index, series.recording.unit, alarms, series.notes, levels=(np.empty(0), np.empty(0)))
    with suppress(InputError):
        entry.status = series.status()
    for limit in limits:
        try:
            entry.prospects.append(series.prospect(limit, fan=True))
        except InputError as error:
            entry.notes = [*entry.notes, f"There is no time to the limit {limit.value:g}. {error}"]
    return entry


def _with_past(entry: ReportEntry, series: WholeSeries) -> ReportEntry:
    """Add the series' values and segments to its entry, and return that."""
    if series.detector.channels == 1 and len(entry.index):
        entry.segments, entry.levels = series.segments(), series.levels()[:2]
        entry.change, entry.relative_change = whole_change(entry.segments, entry.levels[0])
    return entry
