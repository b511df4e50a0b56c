"""A series as a small SVG. It stretches to any width, so its labels are HTML around it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.support.arrays import HUGE, Array

_WIDTH, _HEIGHT = 700, 300
#: No more marks than can be told apart.
_MOST = 60


def drawing(
    values: Array, steps: Array, segments: pd.DataFrame, alarms: Sequence[Alarm], limit: float | None
) -> tuple[str, float, float]:
    """The picture, and the values at its lower and its upper edge."""
    known = np.clip(values[np.isfinite(values)], -HUGE, HUGE)
    if not len(known):
        return "", 0.0, 0.0
    low, high = np.quantile(known, [0.01, 0.99], method="nearest")
    near = known[(known >= low - 10 * (high - low)) & (known <= high + 10 * (high - low))] if high > low else known
    low, high = float(near.min()), float(near.max())
    if limit is not None and low - 3 * (high - low) <= limit <= high + 3 * (high - low):
        low, high = min(low, limit), max(high, limit)
    x = np.round(_WIDTH * steps / max(steps[-1], 1)).astype(int)

    def y(value: Array | float) -> Array:
        return np.round(
            10 + (_HEIGHT - 20) * np.clip((high - np.clip(value, -HUGE, HUGE)) / (high - low or 1), -0.03, 1.03)
        )

    parts: list[str] = []
    for one in segments.tail(_MOST).itertuples():
        left, right, kind = x[one.start], x[min(one.end, len(x) - 1)], one.regime
        if kind in ("rising", "falling"):
            parts.insert(0, f'<rect class="{kind}" x="{left}" width="{right - left}" height="{_HEIGHT}"/>')
        parts.append(f'<path class="fit" d="M{left} {y(one.level - one.change):.0f}L{right} {y(one.level):.0f}"/>')
    marks = "".join(f"M{x[alarm.index]} 0V{_HEIGHT}" for alarm in alarms[-_MOST:])
    line = f'<path class="limit" d="M0 {y(limit):.0f}H{_WIDTH}"/>' if limit is not None and low <= limit <= high else ""
    body = f'<path class="data" d="{_curve(x, y(values))}"/>{"".join(parts)}<path class="alarm" d="{marks}"/>{line}'
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" preserveAspectRatio="none" role="img" aria-label="plot">{body}</svg>',
        low,
        high,
    )


def _curve(x: Array, y: Array) -> str:
    """The least and the greatest value at each x."""
    starts = np.flatnonzero(np.diff(x, prepend=-1))
    points: list[str] = []
    for at, low, high in zip(x[starts], np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts), strict=True):
        if low == low:
            points.append(f"{'L' if points else 'M'}{at} {low:.0f}" + f"V{high:.0f}" * bool(high > low))
    return "".join(points)
