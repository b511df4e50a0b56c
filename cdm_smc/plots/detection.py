"""The picture of a detection: the data with its alarms, the rate, and Z."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.detection.summaries import channel_names
from cdm_smc.kernel.table import LOG_LIKELIHOOD
from cdm_smc.plots.style import PALETTE, Picture, literal, styled
from cdm_smc.support.arrays import HUGE, Array

if TYPE_CHECKING:
    from cdm_smc.api.result import Result

INK, _QUIET = "0.25", (0.55, 0.55, 0.55)
USUAL = {"rising": PALETTE[3], "falling": PALETTE[0], "jump": PALETTE[4], "noisier": PALETTE[1], "quieter": PALETTE[2]}
_SYMBOLS = {"log_sigma": "log σ", "log_mean": "log mean", "log_odds": "log odds"}
#: A longer curve is reduced to the extremes of this many stretches, which looks the same.
_BINS = 4000


def plot_detection(results: Sequence["Result"], limit: float | None = None) -> Picture:
    """Three panels for each result, one result below the other."""
    with styled():
        figure = Picture(figsize=(9, 6 * len(results)), layout="constrained")
        for part, result in zip(figure.subfigures(len(results), 1, squeeze=False)[:, 0], results, strict=True):
            top, middle, bottom = part.subplots(3, 1, sharex=True, height_ratios=(5, 3, 3))
            frame = result.to_frame().iloc[result._order]
            x = time_axis(bottom, frame.index)
            first = max(result._settings.train, _learning(result))
            _data(top, result, frame, x, first)
            _rate(middle, result, frame.iloc[first:], x[first:])
            _odds(bottom, result, x)
            _alarms((top, middle, bottom), result, x)
            if limit is not None:
                _outlook(top, result, x, limit)
            part.align_ylabels()
    return figure


def _learning(result: "Result") -> int:
    """The rows that it took to learn a cycle."""
    likelihoods = result._summaries[result._order, LOG_LIKELIHOOD]
    return int(np.argmax(likelihoods != 0)) if result._settings.period not in (None, "auto") and len(likelihoods) else 0


def time_axis(axes: Axes, index: pd.Index) -> Array:
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    index = index + pd.Timestamp(0) if isinstance(index, pd.TimedeltaIndex) else index
    if isinstance(index, pd.DatetimeIndex) and not index.hasnans:
        locator = dates.AutoDateLocator()
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        x = np.asarray(dates.date2num(index.tz_localize(None).to_numpy()))
    elif pd.api.types.is_numeric_dtype(index) and index.is_monotonic_increasing:
        x = index.to_numpy(dtype=float)
    else:
        index, x = pd.RangeIndex(len(index)), np.arange(len(index), dtype=float)
    axes.set_xlabel(literal(index.name or ("time" if isinstance(index, pd.DatetimeIndex) else "index")))
    if len(x) and x[-1] > x[0]:
        axes.set_xlim(x[0], x[-1])
    return x


def _envelope(x: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    starts = np.arange(0, len(x), max(len(x) // _BINS, 1))
    return (x[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)) if len(x) else (x, low, high)


def curve(axes: Axes, x: Array, y: Array, **style: Any) -> None:
    x, low, high = _envelope(x, y, y)
    gaps = 2 * np.flatnonzero(np.diff(x) > (20 * np.median(np.diff(x)) if len(x) > 2 else np.inf)) + 2
    y = np.clip(np.column_stack([low, high]).ravel(), -HUGE, HUGE)
    axes.plot(np.insert(np.repeat(x, 2), gaps, np.nan), np.insert(y, gaps, np.nan), **style)


def limits(axes: Axes, values: Array, tail: float, slack: float) -> None:
    """Show everything, unless a few wild values would flatten the rest."""
    values = np.clip(values[np.isfinite(values)], -HUGE, HUGE)
    if len(values):
        low, high = np.quantile(values, [tail, 1 - tail], method="nearest")
        near = values[(values >= low - slack * (high - low)) & (values <= high + slack * (high - low))]
        if high > low:
            axes.set_ylim(near.min() - 0.05 * np.ptp(near), near.max() + 0.12 * np.ptp(near))


def _data(axes: Axes, result: "Result", frame: pd.DataFrame, x: Array, first: int) -> None:
    process = result.model.process
    values = frame[channel_names(process, "value")].to_numpy()
    names = result._name if isinstance(result._name, list) else [result._name]
    width = 0.9 if len(x) < 2000 else 0.4
    if values.shape[1] == 1:
        curve(axes, x, values[:, 0], color=INK, linewidth=width)
        limits(axes, values, 0.01, 30)
        axes.set_ylabel(literal("value" if names[0] is None else names[0]) + unit_text(result._given.unit))
    else:
        centred = (frame := pd.DataFrame(values)) - frame.median()
        stacked = (centred / (3 * centred.abs().quantile(0.995)).replace(0, 1)).clip(-1, 1) - np.arange(values.shape[1])
        for column in stacked:
            curve(axes, x, stacked[column].to_numpy(), color=INK, linewidth=width)
        labels = names if len(names) == values.shape[1] else range(values.shape[1])
        axes.set_yticks(-np.arange(values.shape[1]), [literal(label) for label in labels])
    if 0 < first < len(x):
        axes.axvline(x[first], color="0.5", linewidth=0.8, linestyle=":")
        axes.annotate("training ", (x[first], 0.02), xycoords=("data", "axes fraction"), ha="right", color="0.4")


def unit_text(unit: str | None) -> str:
    return f" ({literal(unit)})" if unit else ""


def _rate(axes: Axes, result: "Result", frame: pd.DataFrame, x: Array) -> None:
    process, shown = result.model.process, []
    name = next(iter(process.names), None)
    labels = [label for label, p in zip(process.labels, process.tracked, strict=True) if p.name == name]
    for label in labels:
        mean, sd = frame[f"{label}_rate"].to_numpy(), frame[f"{label}_rate_sd"].to_numpy()
        band = _envelope(x, mean - sd, mean + sd)
        axes.fill_between(*band, color=PALETTE[0], alpha=0.3 / len(labels), linewidth=0)
        curve(axes, x, mean, color=PALETTE[0], linewidth=1.1 if len(labels) == 1 else 0.5)
        shown += [mean - sd, mean + sd]
    if shown:
        limits(axes, np.concatenate(shown), 0.02, 0.5)
    axes.axhline(0, color="0.6", linewidth=0.6)
    unit = unit_text(result._given.unit if name == "mean" else None)
    axes.set_ylabel(f"rate ν of {literal(_SYMBOLS.get(name or '', name))}{unit}\nper step, ± 1 sd")


def _outlook(axes: Axes, result: "Result", x: Array, limit: float) -> None:
    """The limit, and the way there with its 90% interval. The axis goes on for at most twice the series' length."""
    found, (low, high) = result.time_to(limit), axes.get_ylim()
    axes.axhline(limit, color=PALETTE[3], linewidth=0.9, linestyle="--")
    axes.set_ylim(min(low, limit - 0.08 * (high - limit)), max(high, limit + 0.2 * (limit - low)))
    words = f"limit {limit:g}: not heading there"
    if found.probability >= 0.5:
        pace, level = (x[-1] - x[0]) / max(result._level_series()[1][-1], 1), result.status().level
        early, middle, late = (x[-1] + pace * steps for steps in (found.interval[0], found.steps, found.interval[1]))
        axes.fill([x[-1], early, late], [level, limit, limit], color=PALETTE[3], alpha=0.2, linewidth=0)
        axes.plot([x[-1], middle], [level, limit], color=PALETTE[3], linewidth=1.2)
        axes.set_xlim(x[0], min(late + 0.02 * (late - x[0]), x[-1] + 2 * (x[-1] - x[0])))
        when = found.time or f"{found.steps:,.0f} steps on"
        words = f"limit {limit:g}: {when if found.steps else 'reached'}"
    axes.annotate(f" {literal(words)}", (0, limit), xycoords=("axes fraction", "data"), va="bottom", color=PALETTE[3])


def _odds(axes: Axes, result: "Result", x: Array) -> None:
    threshold, log10 = result._settings.threshold, result.log_z / np.log(10)
    level = np.log10(threshold) if np.isfinite(threshold) else None
    finite = log10[np.isfinite(log10)]
    low = max(finite.min(initial=-1.0), -12.0)
    high = min(finite.max(initial=1.0), 30.0) if level is None else level + 1.5
    curve(axes, x, np.where(np.isfinite(log10), np.clip(log10, low, high), np.nan), color=INK, linewidth=0.8)
    if level is not None:
        axes.axhline(level, color=PALETTE[3], linewidth=0.9, linestyle="--")
        axes.annotate(
            f" threshold {threshold:g}", (0, level), xycoords=("axes fraction", "data"), va="bottom", color=PALETTE[3]
        )
    axes.set_ylim(min(low, high - 2) - 0.2, high + 0.2)
    axes.yaxis.get_major_locator().set_params(integer=True, nbins=5)  # type: ignore[call-arg]
    axes.yaxis.set_major_formatter(lambda power, _: f"$10^{{{power:g}}}$")
    axes.set_ylabel("odds Z of\na change")


def announced(alarms: Sequence[Alarm], passing: set[str], length: int) -> list[tuple[str, int, int]]:
    """The regime, first row and last row of each stretch that an alarm announced, and no later one revised."""
    revised = {alarm.revises for alarm in alarms}
    standing = [alarm for alarm in alarms if alarm.index not in revised and alarm.regime not in passing]
    ends = np.minimum.accumulate([length - 1, *(alarm.onset for alarm in standing[:0:-1])])[::-1]
    return [(alarm.regime, alarm.onset, end) for alarm, end in zip(standing, ends, strict=False) if alarm.onset < end]


def _alarms(panels: Sequence[Axes], result: "Result", x: Array) -> None:
    """Shade the announced regimes, and join each alarm to its onset."""
    top, names, alarms = panels[0], result.model.regime_names, result._alarms_in_order()
    spare = [colour for colour in PALETTE if colour not in [USUAL.get(name) for name in names]]
    colours = {name: USUAL.get(name, spare[i % len(spare)]) for i, name in enumerate(names[1:])} | {names[0]: _QUIET}
    passing = {regime.name for regime in result.model.regimes if regime.passing}
    shaded = announced(alarms, passing, len(x))
    for number, alarm in enumerate(alarms):
        colour, onset, raised = colours[alarm.regime], x[alarm.onset], x[alarm.index]
        for axes in panels:
            axes.axvline(raised, color=colour, linewidth=0.7, alpha=0.8, zorder=0)
        height = [0.97 - 0.035 * (number % 2)] * 2
        style: Any = {"color": colour, "transform": top.get_xaxis_transform(), "clip_on": False}
        top.plot(
            [onset, raised],
            height,
            linewidth=1.3,
            marker="o",
            markevery=[0],
            markerfacecolor="white",
            markersize=4.5,
            **style,
        )
        top.plot(raised, height[0], marker="v", markersize=6, **style)
    for name, start, end in shaded:
        for axes in panels if name != names[0] else ():
            axes.axvspan(x[start], x[end], color=colours[name], alpha=0.16, linewidth=0)
    seen = [name for name in names if any(alarm.regime == name for alarm in alarms)]
    handles: list[Any] = [Patch(color=colours[name], alpha=0.6, linewidth=0, label=literal(name)) for name in seen]
    for marker, face, label in (("o", "white", "onset"), ("v", INK, "alarm")):
        handles.append(Line2D([], [], color=INK, marker=marker, markerfacecolor=face, linestyle="", label=label))
    if seen:
        top.legend(
            handles=handles,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=8,
            handlelength=1,
            columnspacing=1.2,
            borderaxespad=0.1,
        )
    top.set_title(f"model: {literal(result.model.name)}" + ("" if alarms else "; no alarm"), loc="left")
