"""The picture of a series in hindsight."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cdm_smc.plots.curves import curve, fit_y_axis, time_axis, with_unit
from cdm_smc.plots.data import SegmentPlot
from cdm_smc.plots.style import INK, LEGEND_ABOVE, REGIME_COLOURS, Picture, styled
from cdm_smc.support.arrays import Array


def plot_segments(all_series: Sequence[SegmentPlot]) -> Picture:
    """Draw each series without its cycles, and its segments as lines."""
    with styled():
        figure = Picture(figsize=(9, 3 * len(all_series)), layout="constrained")
        for axes, data in zip(figure.subplots(len(all_series), 1, squeeze=False)[:, 0], all_series, strict=True):
            x = time_axis(axes, data.index)
            curve(axes, x, data.values, color="0.65", linewidth=0.7)
            lines = draw_segments(axes, x, data.segments, 2)
            fit_y_axis(axes, data.values, 0.01, 30)
            axes.set_ylabel(with_unit(data.name, data.unit))
            if lines:
                axes.legend(lines.values(), lines.keys(), ncols=4, **LEGEND_ABOVE)
    return figure


def draw_segments(axes: Axes, x: Array, segments: pd.DataFrame, width: float) -> dict[str, Line2D]:
    """Draw each segment as a line, and return one line of each regime."""
    lines = {}
    for segment in segments.itertuples():
        ends, levels = x[[segment.start, min(segment.end, len(x) - 1)]], [segment.level - segment.change, segment.level]
        colour = REGIME_COLOURS.get(segment.regime, INK)
        (lines[segment.regime],) = axes.plot(ends, levels, color=colour, linewidth=width)
    return lines
