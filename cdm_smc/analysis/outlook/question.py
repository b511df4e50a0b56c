"""What an outlook is asked for: a limit, its side, and any earlier units to go by."""

import math
import numbers
from typing import Any, NamedTuple

from cdm_smc.analysis.outlook.taught import Teacher
from cdm_smc.support.errors import InputError

#: The direction in which each side of limit lies.
SIGNS = {"upper": 1, "lower": -1}


class Limit(NamedTuple):
    value: float
    #: "upper" or "lower". With None, the side is that on which the limit lies from the series' first values.
    side: str | None = None
    teacher: Teacher | None = None

    def check_teacher(self, side: str | None) -> None:
        """Raise InputError unless the earlier units reached a limit on this `side`, as the series is to."""
        if self.teacher and side and SIGNS[side] != self.teacher.sign:
            went, kind = ("rose", "a lower") if self.teacher.sign > 0 else ("fell", "an upper")
            why = "" if self.side else ", by where the series' first values lay. If that is wrong, give its side"
            raise InputError(
                f"The examples head the other way. They {went} to their limit, and this is {kind} one{why}."
            )


def check_limit(limit: Any) -> float:
    if isinstance(limit, bool) or not isinstance(limit, numbers.Real) or not math.isfinite(limit):
        raise InputError(f"The limit must be a finite number, not {limit!r}.")
    return float(limit)


def check_side(side: Any) -> str | None:
    if side is not None and not (isinstance(side, str) and side in SIGNS):
        raise InputError(f'The side of a limit is "upper" or "lower", not {side!r}.')
    return side


def sided_limits(lower: Any, upper: Any) -> list[Limit]:
    """Return the limits of a range, of which either end may be None."""
    limits = [Limit(check_limit(end), side) for end, side in ((upper, "upper"), (lower, "lower")) if end is not None]
    if len(limits) == 2 and lower >= upper:
        raise InputError(f"The lower limit, {lower:g}, must be below the upper one, {upper:g}.")
    return limits
