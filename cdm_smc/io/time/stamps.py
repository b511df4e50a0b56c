"""Times that a program passes one at a time."""

import numbers
from datetime import date, timedelta
from typing import Any

import numpy as np

from cdm_smc.io.numbers.parsing import Numbers
from cdm_smc.io.time.times import TimeFormat, Times, as_text
from cdm_smc.support.errors import InputError


class StampReader:
    """Reads each stamp as the command would read its text. The `first` settles what they all are."""

    def __init__(self, first: Any, elapsed: bool = False) -> None:
        self._first = _cell(first)
        self._times = Times("seconds" if elapsed or _is_elapsed(first) else "time", Numbers(".", None), None)
        self._times.observe([self._first])
        self._times.settle()

    def state(self) -> list[Any]:
        """The arguments that make this reader again."""
        return [self._first, self._times.name == "seconds"]

    @property
    def format(self) -> TimeFormat | None:
        return self._times.format

    def seconds(self, stamp: Any, position: int, latest: float) -> float:
        self._times.latest = latest
        (time,), _ = self._times.parse([_cell(stamp)])
        if np.isnan(time):
            like = f" like the first, {self._first!r}" if position else ""
            raise InputError(f"Position {position}: {stamp!r} is not a time{like}. Pass update(value, time=stamp).")
        return float(time)

    def earlier(self, stamp: Any, now: float, then: float) -> Any:
        """The time `then`, as a stamp of the same kind as this one of `now`."""
        if stamp is None and self.format:  # After a restart, only the kind of the first is known.
            stamp = self.format.label(now)
            stamp = (
                timedelta(seconds=now)
                if self.state()[1]
                else _native(stamp)
                if self.format.kind == "date" and isinstance(self._first, str)
                else self._first
            )
        if isinstance(stamp, date | timedelta | np.datetime64 | np.timedelta64):
            return _native(stamp) - timedelta(seconds=now - then)
        if isinstance(stamp, numbers.Real):
            return self._times.number(then)
        return self.format and self.format.label(then)


def _is_elapsed(stamp: Any) -> bool:
    return isinstance(stamp, timedelta | np.timedelta64)


def _native(stamp: Any) -> Any:
    import pandas as pd

    return pd.Timedelta(stamp) if _is_elapsed(stamp) else pd.Timestamp(stamp)


def _cell(stamp: Any) -> Any:
    if _is_elapsed(stamp):
        return _native(stamp).total_seconds()
    if isinstance(stamp, numbers.Real):
        return int(stamp) if isinstance(stamp, numbers.Integral) else float(stamp)
    if hasattr(stamp, "to_timestamp"):
        return as_text(stamp.to_timestamp())
    return as_text(_native(stamp) if isinstance(stamp, np.datetime64) else stamp)
