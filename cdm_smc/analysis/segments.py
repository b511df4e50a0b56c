"""The table of a whole series' steady stretches, ramps and jumps, as seen in hindsight."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cdm_smc.analysis.partition import partition
from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.support.arrays import Array

_COLUMNS = {
    "start": int,
    "end": int,
    "regime": object,
    "level": float,
    "change": float,
    "rate": float,
    "rate_sd": float,
}
_REGIME_BY_SIGN = {1: "rising", -1: "falling"}


def segments(values: Array, steps: Array, alarms: Sequence[Alarm], irregular: bool = False) -> pd.DataFrame:
    """Return a row for each stretch and for each jump between two stretches.

    `values` are in the order of time, with NaN for missing ones. `steps` has the position of each when gaps are
    counted, which on `irregular` times is no whole number. A change is favoured at the onset of each alarm that no
    later one has revised.
    """
    rows = np.flatnonzero(~np.isnan(values))
    times = steps[rows].astype(float)
    revised = {alarm.revises for alarm in alarms}
    onsets = np.searchsorted(rows, [alarm.onset for alarm in alarms if alarm.index not in revised]).tolist()
    table, end_level = [], 0.0
    for stretch in partition(times, values[rows], onsets, irregular) if len(rows) else ():
        start, start_level = 0, stretch.level
        if stretch.start:  # Its change counts from the last value before it.
            start = rows[stretch.start]
            start_level -= stretch.rate * (times[stretch.start] - times[stretch.start - 1])
            if not stretch.joined:
                table.append((start, start, "jump", start_level, start_level - end_level, 0.0, 0.0))
            elif irregular and stretch.rate:
                start_level = end_level
        end = rows[stretch.end] if stretch.end < len(rows) else len(values)
        end_level = stretch.level + stretch.rate * (times[stretch.end - 1] - times[stretch.start])
        regime = _REGIME_BY_SIGN.get(np.sign(stretch.rate), "steady")
        table.append((start, end, regime, end_level, end_level - start_level, stretch.rate, stretch.rate_sd))
    return pd.DataFrame(table, columns=list(_COLUMNS)).astype(_COLUMNS)


def whole_change(table: pd.DataFrame, values: Array) -> tuple[float | None, float | None]:
    """Return how far the segments of some values lead from the first level to the last, and that over the first.

    A change that is smaller than the noise from one value to the next counts as none.
    """
    if not len(table):
        return None, None
    first = float(table["level"].iloc[0] - table["change"].iloc[0])
    change, moves = float(table["level"].iloc[-1]) - first, np.abs(np.diff(values[~np.isnan(values)]))
    if not len(moves) or abs(change) <= max(np.median(moves), 1e-12 * abs(first)):
        return 0.0, 0.0
    # A share of a level that is itself lost in the noise would say nothing.
    return change, change / abs(first) if abs(first) > np.median(moves) else None
