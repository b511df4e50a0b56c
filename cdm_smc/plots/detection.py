"""The picture of a detection: the data with its alarms, the rate, and Z."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cdm_smc.analysis.outlook.answer import Prospect, brief, limit_text
from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.plots.curves import curve, envelope, fit_y_axis, time_axis, with_unit
from cdm_smc.plots.data import DetectionPlot
from cdm_smc.plots.style import INK, LEGEND_ABOVE, PALETTE, REGIME_COLOURS, Picture, literal, styled
from cdm_smc.support.arrays import Array

_GREY = (0.55, 0.55, 0.55)
_SYMBOLS = {"log_sigma": "log σ", "log_mean": "log mean", "log_odds": "log odds"}


def plot_detection(all_series: Sequence[DetectionPlot]) -> Picture:
    """Draw three panels for each series, one series below the other."""
    with styled():
        figure = Picture(figsize=(9, 6 * len(all_series)), layout="constrained")
        for part, data in zip(figure.subfigures(len(all_series), 1, squeeze=False)[:, 0], all_series, strict=True):
            top, middle, bottom = part.subplots(3, 1, sharex=True, height_ratios=(5, 3, 3))
            x = time_axis(bottom, data.index)
            _draw_values(top, x, data)
            _draw_rate(middle, x, data)
            _draw_odds(bottom, x, data)
            _draw_alarms((top, middle, bottom), x, data)
            for prospect in data.prospects:
                _draw_limit(top, x, prospect, data.steps_so_far)
            part.align_ylabels()
    return figure


def _draw_values(axes: Axes, x: Array, data: DetectionPlot) -> None:
    """Draw the values. Several channels are scaled alike, and stand one below the other."""
    channels, width = data.values.shape[1], 0.9 if len(x) < 2000 else 0.4
    if channels == 1:
        curve(axes, x, data.values[:, 0], color=INK, linewidth=width)
        fit_y_axis(axes, data.values, 0.01, 30)
        axes.set_ylabel(with_unit(data.names[0] if data.names else "value", data.unit))
    else:
        centred = (frame := pd.DataFrame(data.values)) - frame.median()
        stacked = (centred / (3 * centred.abs().quantile(0.995)).replace(0, 1)).clip(-1, 1) - np.arange(channels)
        for column in stacked:
            curve(axes, x, stacked[column].to_numpy(), color=INK, linewidth=width)
        labels = data.names if len(data.names) == channels else range(channels)
        axes.set_yticks(-np.arange(channels), [literal(label) for label in labels])
    if 0 < (first := data.first_monitored) < len(x):
        axes.axvline(x[first], color="0.5", linewidth=0.8, linestyle=":")
        axes.annotate("training ", (x[first], 0.02), xycoords=("data", "axes fraction"), ha="right", color="0.4")


def _draw_rate(axes: Axes, x: Array, data: DetectionPlot) -> None:
    rows, count, edges = slice(data.first_monitored, None), len(data.rates), []
    for mean, sd in data.rates:
        band = (mean - sd)[rows], (mean + sd)[rows]
        axes.fill_between(*envelope(x[rows], *band), color=PALETTE[0], alpha=0.3 / count, linewidth=0)
        curve(axes, x[rows], mean[rows], color=PALETTE[0], linewidth=1.1 if count == 1 else 0.5)
        edges += list(band)
    if edges:
        fit_y_axis(axes, np.concatenate(edges), 0.02, 0.5)
    axes.axhline(0, color="0.6", linewidth=0.6)
    name = _SYMBOLS.get(data.parameter or "", data.parameter)
    axes.set_ylabel(
        f"rate ν of {with_unit(name, data.unit if name == 'mean' else None)}\nper {literal(data.rate_unit)}, ± 1 sd"
    )


def _draw_limit(axes: Axes, x: Array, prospect: Prospect, steps_so_far: float) -> None:
    """Draw a limit, and the fan of futures up to it."""
    outlook, limit, (low, high) = prospect.outlook, prospect.outlook.limit, axes.get_ylim()
    axes.set_ylim(min(low, limit - 0.08 * (high - limit)), max(high, limit + 0.2 * (limit - low)))
    course = f", {outlook.course}" if outlook.course else ""
    text = f"limit {limit_text(limit)}: {literal(brief(outlook))}{course}"
    _draw_mark(axes, limit, text, under=outlook.side == "upper")  # The alarms' marks are at the top.
    draw_fan(axes, x, prospect, steps_so_far)


def draw_fan(axes: Axes, x: Array, prospect: Prospect, steps_so_far: float) -> None:
    if fan := prospect.fan:
        pace = (x[-1] - x[0]) / (past := max(steps_so_far, 1))
        early, median, late = x[-1] + pace * fan.steps
        axes.fill_betweenx(fan.levels, early, late, color=PALETTE[3], alpha=0.2, linewidth=0)
        axes.plot(median, fan.levels, color=PALETTE[3], linewidth=1.2)
        axes.set_xlim(x[0], x[-1] + pace * fan.reach(past))


def _draw_mark(axes: Axes, height: float, text: str, under: bool = False) -> None:
    axes.axhline(height, color=PALETTE[3], linewidth=0.9, linestyle="--")
    place: Any = {"xytext": (0, -3 * under), "textcoords": "offset points", "va": "top" if under else "bottom"}
    axes.annotate(f" {text}", (0, height), xycoords=("axes fraction", "data"), color=PALETTE[3], **place)


def _draw_odds(axes: Axes, x: Array, data: DetectionPlot) -> None:
    log10 = data.log_z / np.log(10)
    finite, has_threshold = log10[np.isfinite(log10)], np.isfinite(data.threshold)
    low = max(finite.min(initial=-1.0), -12.0)
    high = np.log10(data.threshold) + 1.5 if has_threshold else min(finite.max(initial=1.0), 30.0)
    curve(axes, x, np.where(np.isfinite(log10), np.clip(log10, low, high), np.nan), color=INK, linewidth=0.8)
    if has_threshold:
        _draw_mark(axes, np.log10(data.threshold), f"threshold {data.threshold:g}")
    axes.set_ylim(min(low, high - 2) - 0.2, high + 0.2)
    axes.yaxis.get_major_locator().set_params(integer=True, nbins=5)  # type: ignore[call-arg]
    axes.yaxis.set_major_formatter(lambda power, _: f"$10^{{{power:g}}}$")
    axes.set_ylabel("odds Z of\na change")


def announced_stretches(alarms: Sequence[Alarm], passing: set[str], length: int) -> list[tuple[str, int, int]]:
    """Return the regime, first row and last row of each stretch that an alarm announced and none revised."""
    revised = {alarm.revises for alarm in alarms}
    standing = [alarm for alarm in alarms if alarm.index not in revised and alarm.regime not in passing]
    ends = np.minimum.accumulate([length - 1, *(alarm.onset for alarm in standing[:0:-1])])[::-1]
    return [(alarm.regime, alarm.onset, end) for alarm, end in zip(standing, ends, strict=False) if alarm.onset < end]


def _draw_alarms(panels: Sequence[Axes], x: Array, data: DetectionPlot) -> None:
    """Shade the announced regimes, and join each alarm to its onset."""
    top, (baseline, *others) = panels[0], data.regimes
    spare = [colour for colour in PALETTE if colour not in [REGIME_COLOURS.get(name) for name in data.regimes]]
    colours = {name: REGIME_COLOURS.get(name, spare[i % len(spare)]) for i, name in enumerate(others)}
    colours[baseline] = _GREY
    onset_marker: Any = {"marker": "o", "markevery": [0], "markerfacecolor": "white", "markersize": 4.5}
    for number, alarm in enumerate(data.alarms):
        colour, raised, height = colours[alarm.regime], x[alarm.index], 0.97 - 0.035 * (number % 2)
        for axes in panels:
            axes.axvline(raised, color=colour, linewidth=0.7, alpha=0.8, zorder=0)
        style: Any = {"color": colour, "transform": top.get_xaxis_transform(), "clip_on": False}
        top.plot([x[alarm.onset], raised], [height, height], linewidth=1.3, **onset_marker, **style)
        top.plot(raised, height, marker="v", markersize=6, **style)
    for name, start, end in announced_stretches(data.alarms, data.passing_regimes, len(x)):
        for axes in panels if name != baseline else ():
            axes.axvspan(x[start], x[end], color=colours[name], alpha=0.16, linewidth=0)
    if shown := [name for name in data.regimes if any(alarm.regime == name for alarm in data.alarms)]:
        handles: list[Any] = [Patch(color=colours[name], alpha=0.6, linewidth=0, label=literal(name)) for name in shown]
        for marker, face, label in (("o", "white", "onset"), ("v", INK, "alarm")):
            handles.append(Line2D([], [], color=INK, marker=marker, markerfacecolor=face, linestyle="", label=label))
        top.legend(handles=handles, ncols=8, handlelength=1, columnspacing=1.2, **LEGEND_ABOVE)
    top.set_title(f"model: {literal(data.model_name)}" + ("" if data.alarms else "; no alarm"), loc="left")
