"""Drawing a long series against time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from cdm_smc.plots.style import literal
from cdm_smc.support.arrays import HUGE, Array

#: A longer curve is reduced to the extremes of this many stretches, which looks the same.
_BINS = 4000


def time_axis(axes: Axes, index: pd.Index, few_ticks: bool = False) -> Array:
    """Label the x axis for these rows, and return their places on it."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    index = index + pd.Timestamp(0) if isinstance(index, pd.TimedeltaIndex) else index
    if isinstance(index, pd.DatetimeIndex) and not index.hasnans:
        locator = dates.AutoDateLocator(minticks=2, maxticks=6) if few_ticks else dates.AutoDateLocator()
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


def envelope(x: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return a band with so few points that it is quick to draw."""
    starts = np.arange(0, len(x), max(len(x) // _BINS, 1))
    return (x[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)) if len(x) else (x, low, high)


def curve(axes: Axes, x: Array, y: Array, **style: Any) -> None:
    """Draw a line, which is broken at long gaps."""
    x, low, high = envelope(x, y, y)
    gaps = 2 * np.flatnonzero(np.diff(x) > (20 * np.median(np.diff(x)) if len(x) > 2 else np.inf)) + 2
    y = np.clip(np.column_stack([low, high]).ravel(), -HUGE, HUGE)
    axes.plot(np.insert(np.repeat(x, 2), gaps, np.nan), np.insert(y, gaps, np.nan), **style)


def fit_y_axis(axes: Axes, values: Array, tail: float, slack: float) -> None:
    """Show everything, unless a few outliers would flatten the rest."""
    values = np.clip(values[np.isfinite(values)], -HUGE, HUGE)
    if len(values):
        low, high = np.quantile(values, [tail, 1 - tail], method="nearest")
        near = values[(values >= low - slack * (high - low)) & (values <= high + slack * (high - low))]
        if high > low:
            axes.set_ylim(near.min() - 0.05 * np.ptp(near), near.max() + 0.12 * np.ptp(near))


def with_unit(label: Any, unit: str | None) -> str:
    return f"{literal(label)} ({literal(unit)})" if unit else literal(label)
