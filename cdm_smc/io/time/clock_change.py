"""Recognises the hour that local clocks show twice in autumn."""

from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from cdm_smc.support.arrays import Array

HOUR = 3600.0
#: One zone for each daylight-saving rule in wide use.
COMMON_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney", "Pacific/Auckland"),
    *("America/Santiago", "Asia/Jerusalem", "Africa/Cairo", "America/Sao_Paulo", "America/Mexico_City"),
)


def turned_back(times: Array) -> Array:
    """Return the positions at which local times go back because the clocks were turned back."""
    hours = times // HOUR
    falls = np.flatnonzero((np.diff(times) < -0.45 * HOUR) & (hours[1:] == hours[:-1]) & (np.abs(times[1:]) < 1e10)) + 1
    return np.array([row for row in falls if _comes_twice(hours[row])], dtype=int)


def in_repeated_hour(time: float) -> bool:
    return abs(time) < 1e10 and _comes_twice(time // HOUR)


@lru_cache(maxsize=1024)
def _comes_twice(hour: float) -> bool:
    """Return whether any common zone repeats an hour, which is counted from 1970 in local time."""
    local = datetime(1970, 1, 1) + timedelta(hours=hour + 0.5)
    zoned = (local.replace(tzinfo=ZoneInfo(name)) for name in COMMON_ZONES)
    return any(time.timestamp() < time.replace(fold=1).timestamp() for time in zoned)
