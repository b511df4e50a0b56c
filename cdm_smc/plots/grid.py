"""Many series on one page, as small plots in rows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cdm_smc.plots.curves import curve, fit_y_axis, time_axis
from cdm_smc.plots.data import SmallPlot
from cdm_smc.plots.detection import draw_fan
from cdm_smc.plots.segments import draw_segments
from cdm_smc.plots.style import INK, PALETTE, Picture, literal, styled

#: In inches: the size of a plot with its labels, and the room for the page's title.
_WIDTH, _HEIGHT, _TITLE = 3.0, 1.6, 0.7
_MOST_COLUMNS, _LONGEST_NAME, _MOST_ALARMS = 5, 32, 60


def plot_grid(plots: Sequence[SmallPlot], title: str) -> Picture:
    """Draw the plots from left to right, and then downwards."""
    columns = min(math.ceil(math.sqrt(len(plots) / 1.5)), _MOST_COLUMNS)
    rows = math.ceil(len(plots) / columns)
    width, height = max(_WIDTH * columns, 10), _HEIGHT * rows + _TITLE
    with styled():
        figure = Picture(figsize=(width, height))
        margins = {"left": 0.6 / width, "right": 1 - 0.2 / width, "bottom": 0.45 / height}
        grid = figure.add_gridspec(rows, columns, top=1 - (_TITLE + 0.3) / height, hspace=0.85, wspace=0.22, **margins)
        lines: dict[str, Any] = {}
        for place, data in enumerate(plots):
            lines |= _draw(figure.add_subplot(grid[place]), data)
        figure.suptitle(literal(title), x=0.2 / width, y=1 - 0.1 / height, ha="left", fontsize=12)
        if lines:
            corner = (0.1 / width, 1 - 0.3 / height)
            figure.legend(lines.values(), lines.keys(), ncols=len(lines), loc="upper left", bbox_to_anchor=corner)
    return figure


def _draw(axes: Axes, data: SmallPlot) -> dict[str, Any]:
    """Draw one series, and return a line of each kind for the legend."""
    x = time_axis(axes, data.index, few_ticks=True)
    curve(axes, x, data.values, color="0.65", linewidth=0.5)
    lines: dict[str, Any] = {} if data.segments is None else draw_segments(axes, x, data.segments, 1.5)
    fit_y_axis(axes, data.values, 0.01, 30)
    if data.alarms:
        raised = x[[alarm.index for alarm in data.alarms[-_MOST_ALARMS:]]]
        style: Any = {"color": INK, "markersize": 4, "transform": axes.get_xaxis_transform(), "clip_on": False}
        (lines["alarm"],) = axes.plot(raised, np.full(len(raised), 0.96), "v", **style)
    for prospect in data.prospects:
        limit, (low, high) = prospect.outlook.limit, axes.get_ylim()
        if prospect.fan or low - (high - low) <= limit <= high + (high - low):  # A far one would flatten the data.
            axes.set_ylim(min(low, limit - 0.08 * (high - limit)), max(high, limit + 0.08 * (limit - low)))
            lines["limit"] = axes.axhline(limit, color=PALETTE[3], linewidth=0.9, linestyle="--")
            draw_fan(axes, x, prospect, data.steps_so_far)
    axes.set_xlabel("")
    axes.locator_params(axis="y", nbins=3)
    axes.tick_params(labelsize=7.5, length=2, pad=1.5)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(7)
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:.8g}")
    axes.set_title(literal(_shortened(data.name)), loc="left", fontsize=9, fontweight="bold", pad=13)
    axes.annotate(literal(data.caption), (0, 1.04), xycoords="axes fraction", fontsize=8, color=INK)
    return lines


def _shortened(name: str) -> str:
    """Cut out the middle of a long name, since names often differ at their ends."""
    half = _LONGEST_NAME // 2 - 1
    return name if len(name) <= 2 * half + 1 else f"{name[:half]}…{name[-half:]}"
