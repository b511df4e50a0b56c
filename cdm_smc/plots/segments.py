"""The picture of a series in hindsight."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cdm_smc.plots.detection import INK, USUAL, curve, limits, time_axis, unit_text
from cdm_smc.plots.style import Picture, literal, styled

if TYPE_CHECKING:
    from cdm_smc.api.result import Result


def plot_segments(results: Sequence["Result"]) -> Picture:
    """Each series, less any cycle, with its segments as lines."""
    with styled():
        figure = Picture(figsize=(9, 3 * len(results)), layout="constrained")
        for axes, result in zip(figure.subplots(len(results), 1, squeeze=False)[:, 0], results, strict=True):
            x, values, seen = time_axis(axes, result._index[result._order]), result._level_series()[0], set[str]()
            curve(axes, x, values, color="0.65", linewidth=0.7)
            for one in result.segments().itertuples():
                ends, label = x[[one.start, min(one.end, len(x) - 1)]], None if one.regime in seen else one.regime
                axes.plot(
                    ends,
                    [one.level - one.change, one.level],
                    color=USUAL.get(one.regime, INK),
                    linewidth=2,
                    label=label,
                )
                seen.add(one.regime)
            limits(axes, values, 0.01, 30)
            axes.set_ylabel(literal(result._title()) + unit_text(result._given.unit))
            if seen:
                axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0.1)
    return figure
