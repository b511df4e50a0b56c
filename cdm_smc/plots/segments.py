"""The picture of a series in hindsight."""

from collections.abc import Sequence

from cdm_smc.plots.curves import curve, fit_y_axis, time_axis, with_unit
from cdm_smc.plots.data import SegmentPlot
from cdm_smc.plots.style import INK, LEGEND_ABOVE, REGIME_COLOURS, Picture, styled


def plot_segments(all_series: Sequence[SegmentPlot]) -> Picture:
    """Draw each series without its cycles, and its segments as lines."""
    with styled():
        figure = Picture(figsize=(9, 3 * len(all_series)), layout="constrained")
        for axes, data in zip(figure.subplots(len(all_series), 1, squeeze=False)[:, 0], all_series, strict=True):
            x, lines = time_axis(axes, data.index), {}
            curve(axes, x, data.values, color="0.65", linewidth=0.7)
            for segment in data.segments.itertuples():
                ends = x[[segment.start, min(segment.end, len(x) - 1)]]
                levels, colour = (
                    [segment.level - segment.change, segment.level],
                    REGIME_COLOURS.get(segment.regime, INK),
                )
                (lines[segment.regime],) = axes.plot(ends, levels, color=colour, linewidth=2)
            fit_y_axis(axes, data.values, 0.01, 30)
            axes.set_ylabel(with_unit(data.name, data.unit))
            if lines:
                axes.legend(lines.values(), lines.keys(), ncols=4, **LEGEND_ABOVE)
    return figure
