"""A series as a small SVG. It stretches to any width, so its labels are HTML around it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdm_smc.report.data import ReportEntry
from cdm_smc.report.ticks import Tick, TimeAxis, value_ticks
from cdm_smc.support.arrays import HUGE, Array

_WIDTH, _HEIGHT = 700, 300
#: No more segments and alarms are drawn than can be told apart.
_MOST_MARKS = 60


class Drawing(NamedTuple):
    """An SVG, which holds nothing of the user's text, and its ticks, placed in percent from the left and the top."""

    svg: str
    across: list[Tick]
    down: list[Tick]
    #: The first and the last row's label.
    period: str


def draw(entry: ReportEntry) -> Drawing | None:
    """Draw a series with its segments, its alarms, any limits that are near enough, and the futures up to those."""
    if entry.levels is None or not np.isfinite(entry.levels[0]).any():
        return None
    values, steps = entry.levels[0], entry.levels[1] - entry.levels[1][0]
    limits = [prospect.outlook.limit for prospect in entry.prospects]
    fans = [prospect.fan for prospect in entry.prospects if prospect.fan]
    low, high = _range(values, limits, [fan.levels[-1] for fan in fans])
    past = max(steps[-1], 1)
    ahead = max((fan.reach(past) for fan in fans), default=0)
    x, axis = np.round(_WIDTH * steps / (past + ahead)).astype(int), TimeAxis(entry.index, steps, ahead)

    def y(value: Array | float) -> Array:
        from_top = (high - np.clip(value, -HUGE, HUGE)) / (high - low) if high > low else np.full(np.shape(value), 0.5)
        return np.round(10 + (_HEIGHT - 20) * np.clip(from_top, -0.03, 1.03))

    ramps, lines = "", ""
    for segment in () if entry.segments is None else entry.segments.tail(_MOST_MARKS).itertuples():
        left, right = x[segment.start], x[min(segment.end, len(x) - 1)]
        if segment.regime in ("rising", "falling"):
            ramps += f'<rect class="{segment.regime}" x="{left}" width="{right - left}" height="{_HEIGHT}"/>'
        start = segment.level - segment.change
        lines += f'<path class="fit" d="M{left} {y(start):.0f}L{right} {y(segment.level):.0f}"/>'
    raised = (axis.step_of(alarm) for alarm in entry.alarms[-_MOST_MARKS:])
    alarms = "".join(f"M{_WIDTH * step / (past + ahead):.0f} 0V{_HEIGHT}" for step in raised if step is not None)
    across = [Tick(100 * step / (past + ahead), text) for step, text in axis.ticks()]
    down = [Tick(100 * float(y(value)) / _HEIGHT, text) for value, text in value_ticks(low, high)]
    grid = "".join(f"M{_WIDTH * place / 100:.0f} 0V{_HEIGHT}" for place, _ in across)
    grid += "".join(f"M0 {_HEIGHT * place / 100:.0f}H{_WIDTH}" for place, _ in down)
    body = f'<path class="grid" d="{grid}"/><path class="data" d="{_curve(x, y(values))}"/>{ramps}{lines}'
    body += f'<path class="alarm" d="{alarms}"/>'
    body += "".join(f'<path class="limit" d="M0 {y(at):.0f}H{_WIDTH}"/>' for at in limits if low <= at <= high)
    for fan in fans:
        early, median, late = np.minimum(_WIDTH * (past + fan.steps) / (past + ahead), 10 * _WIDTH)
        heights = y(fan.levels)
        outline = _line(np.append(early, late[::-1]), np.append(heights, heights[::-1]))
        body += f'<path class="fan" d="{outline}Z"/><path class="median" d="{_line(median, heights)}"/>'
    return Drawing(
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" preserveAspectRatio="none" role="img" aria-label="plot">{body}</svg>',
        across,
        down,
        axis.period(),
    )


def _range(values: Array, limits: Sequence[float], reached: Sequence[float]) -> tuple[float, float]:
    """Return the values at the lower and the upper edge.

    Far outliers are left out, and so is a far limit unless it will be `reached`.
    """
    values = np.clip(values[np.isfinite(values)], -HUGE, HUGE)
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    if high > low:
        values = values[(values >= low - 10 * (high - low)) & (values <= high + 10 * (high - low))]
    low, high = float(values.min()), float(values.max())
    near = [limit for limit in limits if low - 3 * (high - low) <= limit <= high + 3 * (high - low)]
    shown = [low, high, *near, *reached]
    return min(shown), max(shown)


def _line(x: Array, y: Array) -> str:
    return "M" + "L".join(f"{across:.0f} {down:.0f}" for across, down in zip(x, y, strict=True))


def _curve(x: Array, y: Array) -> str:
    """Return an SVG path through the least and the greatest value at each x."""
    starts = np.flatnonzero(np.diff(x, prepend=-1))
    points: list[str] = []
    for at, low, high in zip(x[starts], np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts), strict=True):
        if not np.isnan(low):
            points.append(f"{'L' if points else 'M'}{at} {low:.0f}" + (f"V{high:.0f}" if high > low else ""))
    return "".join(points)
