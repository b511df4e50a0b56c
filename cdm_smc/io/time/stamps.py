"""Parses the timestamps that a program passes one at a time."""

import numbers
from datetime import date, timedelta
from typing import Any

import numpy as np

from cdm_smc.io.time.kinds import as_text
from cdm_smc.io.time.time_format import TimeFormat
from cdm_smc.io.time.times import Times
from cdm_smc.support.errors import InputError


class StampReader:
    """Parses each timestamp as the command would parse its text. The `first` decides what kind they all are."""

    def __init__(self, first: Any, elapsed: bool = False) -> None:
        self._first = _as_cell(first)
        self._elapsed = elapsed or _is_duration(first)
        self._times = Times.fitted("seconds" if self._elapsed else "time", [self._first], decimal=".")

    def state(self) -> list[Any]:
        """Return the arguments that make this reader again."""
        return [self._first, self._elapsed]

    @property
    def format(self) -> TimeFormat | None:
        return self._times.format

    def seconds(self, stamp: Any, position: int, latest: float) -> float:
        """Parse the timestamp of the row at `position`. `latest` is the time of the row before."""
        self._times.latest = latest
        (time,), _ = self._times.parse([_as_cell(stamp)])
        if np.isnan(time):
            like = f" like the first, {self._first!r}" if position else ""
            raise InputError(f"Position {position}: {stamp!r} is not a time{like}. Pass update(value, time=stamp).")
        return float(time)

    def earlier(self, stamp: Any, now: float, then: float) -> Any:
        """Return the time `then` as a timestamp of the same type as `stamp`, which is that of the time `now`."""
        if stamp is None and self.format:  # After a restart, only the first timestamp is known.
            if self._elapsed:
                stamp = timedelta(seconds=now)
            elif self.format.kind == "date" and isinstance(self._first, str):
                stamp = _to_pandas(self.format.label(now))
            else:
                stamp = self._first
        if isinstance(stamp, date | timedelta | np.datetime64 | np.timedelta64):
            return _to_pandas(stamp) - timedelta(seconds=now - then)
        if isinstance(stamp, numbers.Real):
            return self._times.as_number(then)
        return self.format and self.format.label(then)


def _is_duration(stamp: Any) -> bool:
    return isinstance(stamp, timedelta | np.timedelta64)


def _to_pandas(stamp: Any) -> Any:
    import pandas as pd

    return pd.Timedelta(stamp) if _is_duration(stamp) else pd.Timestamp(stamp)


def _as_cell(stamp: Any) -> Any:
    """Return a timestamp as the number or the text that a file would have."""
    if _is_duration(stamp):
        return _to_pandas(stamp).total_seconds()
    if isinstance(stamp, numbers.Real):
        return int(stamp) if isinstance(stamp, numbers.Integral) else float(stamp)
    if hasattr(stamp, "to_timestamp"):
        return as_text(stamp.to_timestamp())
    return as_text(_to_pandas(stamp) if isinstance(stamp, np.datetime64) else stamp)
