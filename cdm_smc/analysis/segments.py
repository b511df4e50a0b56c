"""What happened, in hindsight: steady stretches, ramps and jumps."""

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


def segments(values: Array, steps: Array, alarms: Sequence[Alarm]) -> pd.DataFrame:
    """`values` are in the order of time, and `steps` says where each stands once gaps count."""
    rows, found = np.flatnonzero(~np.isnan(values)), []
    revised = {alarm.revises for alarm in alarms}
    onsets = np.searchsorted(rows, [alarm.onset for alarm in alarms if alarm.index not in revised]).tolist()
    times, level = steps[rows].astype(float), 0.0
    for one in partition(times, values[rows], onsets) if len(rows) else ():
        start, end = rows[one.start] if one.start else 0, rows[one.end] if one.end < len(rows) else len(values)
        before = one.level - one.rate * (times[one.start] - times[one.start - 1]) * bool(one.start)
        if one.start and not one.joined:
            found.append((start, start, "jump", before, before - level, 0.0, 0.0))
        level = one.level + one.rate * (times[one.end - 1] - times[one.start])
        regime = "rising" if one.rate > 0 else "falling" if one.rate < 0 else "steady"
        found.append((start, end, regime, level, level - before, one.rate, one.rate_sd))
    return pd.DataFrame(found, columns=list(_COLUMNS)).astype(_COLUMNS)
