"""The option `period`: the length of a cycle in rows or as a duration, "auto" to search for one, or None."""

import re

from cdm_smc.support.errors import InputError, whole_number

AUTO = "auto"
#: The two searches that `AUTO` stands for. Each takes the place of a period.
DAILY_OR_WEEKLY, YEARLY = "short", "long"
DAY = 86_400.0
WEEK, MONTH, YEAR = 7 * DAY, 365.2425 * DAY / 12, 365.2425 * DAY
_SECONDS = {"ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": DAY, "w": WEEK, "mo": MONTH, "y": YEAR}
_MAX_ROWS = 1_000_000


def checked(period: int | str | None) -> int | str | None:
    """Return a period as None, `AUTO`, a number of rows or a duration in lower case; or raise an `InputError`."""
    if period is None or (isinstance(period, str) and period.lower() == "none"):
        return None
    if not isinstance(period, str) or period.isdecimal():
        return whole_number("period", int(period) if isinstance(period, str) else period, 2, _MAX_ROWS)
    if period.lower() != AUTO:
        seconds(period)  # It raises for a malformed duration.
    return period.lower()


def is_time(period: int | str | None) -> bool:
    """Return whether a checked period is a duration, such as "1d"."""
    return isinstance(period, str) and period != AUTO


def seconds(period: int | str | None) -> float:
    """Return the seconds in a duration such as "12h". Months and years have their mean length."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:(ms|s|min|m|h|d|w)|(mo)(?:nths?)?|(y)(?:ears?)?)", str(period).lower())
    if not match or not float(match[1]):
        raise InputError(f"--period takes auto, none, rows, or a time such as 12h, 1d, 1w, 3mo or 1y, not {period!r}.")
    return float(match[1]) * _SECONDS[match[2] or match[3] or match[4]]


def in_steps(period: int | str, interval: float) -> int:
    """Return the period as a number of steps that are `interval` seconds apart."""
    if not isinstance(period, str):
        return period
    return whole_number(f"The period {period}, in rows,", round(seconds(period) / interval), 2, _MAX_ROWS)
