"""The length of a cycle: in rows, as a time, or left to be found."""

import re
from functools import cache

import numpy as np

from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, whole_number

AUTO = "auto"
DAY = 86_400.0
WEEK, MONTH, YEAR = 7 * DAY, 365.2425 * DAY / 12, 365.2425 * DAY
_SECONDS = {"ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": DAY, "w": WEEK, "mo": MONTH, "y": YEAR}
_LONGEST = 1_000_000


def checked(period: int | str | None) -> int | str | None:
    if period is None or (isinstance(period, str) and period.lower() in (AUTO, "none")):
        return AUTO if period and period.lower() == AUTO else None
    if not isinstance(period, str) or period.isdecimal():
        return whole_number("period", int(period) if isinstance(period, str) else period, 2, _LONGEST)
    seconds(period)
    return period.lower()


def is_time(period: int | str | None) -> bool:
    return isinstance(period, str) and period != AUTO


def seconds(period: int | str | None) -> float:
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:(ms|s|min|m|h|d|w)|(mo)(?:nths?)?|(y)(?:ears?)?)", str(period).lower())
    if not found or not float(found[1]):
        raise InputError(f"--period takes auto, none, rows, or a time such as 12h, 1d, 1w, 3mo or 1y, not {period!r}.")
    return float(found[1]) * _SECONDS[found[2] or found[3] or found[4]]


@cache
def month_starts() -> tuple[Array, Array]:
    """When the months of the years 1 to 9999 begin; and when they would, if all were equally long.

    Before and after those years the two clocks run alike.
    """
    months = np.arange(12 * (1 - 1970), 12 * (10_000 - 1970) + 1)
    real = months.astype("datetime64[M]").astype("datetime64[s]").astype(float)
    real, even = (np.concatenate([[one[0] - 1e15], one, [one[-1] + 1e15]]) for one in (real, MONTH * months))
    return real, even


def in_steps(period: int | str, interval: float) -> int:
    """The period in steps that are `interval` seconds apart."""
    if not isinstance(period, str):
        return period
    return whole_number(f"The period {period}, in rows,", round(seconds(period) / interval), 2, _LONGEST)
