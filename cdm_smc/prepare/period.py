"""The length of a cycle, in rows or as a time."""

import re

from cdm_smc.errors import InputError, whole_number

_SECONDS = {"ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_LONGEST = 1_000_000


def checked(period: int | str) -> int | str:
    if not isinstance(period, str) or period.isdecimal():
        return whole_number("period", int(period) if isinstance(period, str) else period, 2, _LONGEST)
    seconds(period)
    return period.lower()


def seconds(period: str) -> float:
    if not (found := re.fullmatch(r"(\d+(?:\.\d+)?) ?(ms|s|min|m|h|d|w)", period.lower())):
        raise InputError(f"--period takes a number of rows, or a time such as 12h, 1d or 1w, not {period!r}.")
    return float(found[1]) * _SECONDS[found[2]]


def in_steps(period: int | str, interval: float) -> int:
    """The period in steps that are `interval` seconds apart."""
    if not isinstance(period, str):
        return period
    steps = seconds(period) / interval
    if not abs(steps - round(steps)) <= 0.01 * steps:
        raise InputError(f"The period {period} is {steps:.2f} rows, and it has to be a whole number.")
    return whole_number(f"The period {period}, in rows,", round(steps), 2, _LONGEST)
