"""The answer to when a level reaches a limit, as numbers and as a sentence."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from cdm_smc.support.arrays import Array
from cdm_smc.support.text import amount

#: A time that lies more seconds ahead than this, which is over a century, gets no date.
LONGEST_OUTLOOK = 4e9
#: The verdicts.
HEADING, NOT_HEADING, PASSED, TOO_FEW = "heading", "not heading", "passed", "too few"


@dataclass(frozen=True)
class Outlook:
    """When a series will reach a limit, as `Result.time_to` and `Detector.time_to` estimate it.

    It prints as a sentence. Look at `verdict` first, since the steps and times assume that the limit is reached.

    Attributes:
        verdict: "heading" if `probability` is at least a half, and "not heading" if it is less. "passed" if the level
            is at or beyond the limit already. "too few" if the series has too few values to tell.
        limit: The limit that was asked about.
        steps: The median number of rows from the last row until the limit. It is 0 if the limit is passed, and infinite
            if none of the simulated futures gets there.
        interval: A 90% interval for `steps`.
        probability: The probability that the series is heading for the limit at all.
        time: The time that corresponds to `steps`, or None if the series has no times.
        time_interval: The times that correspond to `interval`, or None.
        side: "upper" or "lower": which kind of limit it was taken to be.
        level: Where the series stands now, without its noise.
        course: "speeding up" or "slowing down" if the series has clearly shown that, and otherwise None.
        notes: Sentences that say why the interval is wider than usual, or what was assumed.
    """

    limit: float
    steps: float
    interval: tuple[float, float]
    probability: float
    time: Any = None
    time_interval: tuple[Any, Any] | None = None
    verdict: str = ""
    side: str | None = None
    level: float | None = None
    course: str | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.verdict:
            verdict = NOT_HEADING if self.probability < 0.5 else HEADING if self.steps else PASSED
            object.__setattr__(self, "verdict", verdict)

    def __repr__(self) -> str:
        return f"<Outlook: {self}>"

    def __str__(self) -> str:
        return _clauses(self, "it") + "".join(f". {note.removesuffix('.')}" for note in self.notes)


class Fan(NamedTuple):
    """The futures that reach a limit, on their way there."""

    #: From the present level to the limit.
    levels: Array
    #: [3, level]: the 5%, 50% and 95% points of the steps until each is reached.
    steps: Array

    def reach(self, past: float) -> float:
        """Return how many steps ahead to draw it after so many `past` ones, so that both can be seen."""
        median, late = self.steps[1:, -1]
        return float(min(1.05 * late, max(2 * past, min(1.15 * median, 20 * past))))


class Clock(NamedTuple):
    """How the rows after a series' last one are to be given times."""

    #: The time from one row to the next, and whether that is in seconds.
    pace: float
    in_seconds: bool
    #: Returns the label of a time that lies so long after the last row, or None.
    label: Callable[[float], Any]
    #: The time of the last row if that is a date, since the times of different series can then be compared.
    date: float = 0.0


class Prospect(NamedTuple):
    """An outlook with what the command, the plot and the report need beside it."""

    outlook: Outlook
    fan: Fan | None = None
    #: The seconds until the median, if the series has such times.
    seconds: float | None = None
    #: What series are sorted by to have the soonest first.
    urgency: tuple[int, float] = (0, 0.0)

    @classmethod
    def timed(cls, outlook: Outlook, fan: Fan | None, clock: Clock | None) -> "Prospect":
        """Add the times to an outlook in rows."""
        rank, due, seconds = (PASSED, HEADING, TOO_FEW, NOT_HEADING).index(outlook.verdict), outlook.steps, None
        if clock:
            time, early, late = (clock.label(_rounded(s) * clock.pace) for s in (outlook.steps, *outlook.interval))
            outlook, due = replace(outlook, time=time, time_interval=(early, late)), clock.date + due * clock.pace
            seconds = outlook.steps * clock.pace if clock.in_seconds else None
        return cls(outlook, fan, seconds, (rank, due if outlook.verdict == HEADING else 0.0))


def sentence(outlook: Outlook, subject: str) -> str:
    """Return an outlook as a sentence about `subject`, without its notes."""
    if outlook.verdict in (PASSED, TOO_FEW):
        return f"{_clauses(outlook, subject)}."
    return f"If {subject} goes on as it has, {_clauses(outlook, 'it')}."


def limit_text(limit: float) -> str:
    """Return a limit with the digits that the user gave, up to ten."""
    return f"{limit:g}" if float(f"{limit:g}") == limit else f"{limit:.10g}"


def steps_text(steps: float) -> str:
    return f"{_rounded(steps):,.1f}".removesuffix(".0")


def brief(outlook: Outlook) -> str:
    """Return a few words for a table or a label."""
    if outlook.verdict == HEADING:
        return f"in {steps_text(outlook.steps)} steps" if outlook.time is None else str(outlook.time)
    return {PASSED: "reached", NOT_HEADING: "not heading there", TOO_FEW: "too few values"}[outlook.verdict]


def _rounded(steps: float) -> float:
    return round(steps, 0 if steps >= 10 else 1)


def _clauses(outlook: Outlook, subject: str) -> str:
    limit, (early, late) = limit_text(outlook.limit), outlook.interval
    if outlook.verdict == PASSED:
        said = f"has reached {limit}"
    elif outlook.verdict == TOO_FEW:
        said = f"has too few values to say when it reaches {limit}"
    elif outlook.verdict == NOT_HEADING:
        said = f"is not heading for {limit} (probability {math.floor(100 * outlook.probability) / 100:.2f} that it is)"
    else:
        said = f"reaches {limit} in {steps_text(outlook.steps)} steps (90%: {steps_text(early)} to {steps_text(late)})"
        if outlook.time_interval and outlook.time is not None:
            said += f", at {outlook.time} ({outlook.time_interval[0]} to {outlook.time_interval[1] or 'far later'})"
        said += f", with probability {min(outlook.probability, 0.99):.2f}"
    return f"{subject} {said}{_level_clause(outlook)}"


def _level_clause(outlook: Outlook) -> str:
    level, limit = outlook.level, outlook.limit
    if level is None:
        return ""
    # The level gets as many digits as it takes to tell it from the limit.
    digits = next((n for n in range(4, 10) if f"{level:.{n}g}" != f"{limit:.{n}g}"), None)
    place = f"{amount(level, digits=digits)}, {'above' if level > limit else 'below'} that limit" if digits else "it"
    return f"; it is now at {place}" + (f", and {outlook.course}" if outlook.course else "")
