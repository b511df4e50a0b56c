"""Writes parsed times back as their source would."""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np

from cdm_smc.support.arrays import Array

DAY = 86_400.0
_EPOCH = datetime(1970, 1, 1)
_UTC_EPOCH = _EPOCH.replace(tzinfo=timezone.utc)
_RATE_UNITS = (("second", 1.0), ("minute", 60.0), ("hour", 3600.0), ("day", DAY), ("year", 365.25 * DAY))


@dataclass
class TimeFormat:
    """How a source writes its times, so that results can show them in the same way."""

    #: "date", "clock" for a time of day, "elapsed" for the time since a start, or "number".
    kind: str = "number"
    #: What stands between the date and the time of day. It is empty if the file has only dates.
    separator: str = " "
    #: The UTC offset of the first row in seconds, if the file has time zones.
    offset: float | None = None
    #: What a time of the kind "number" counts.
    unit: str = ""
    #: The time zone, if the file names one. It then takes the place of `offset`.
    zone: tzinfo | None = None
    #: If the UTC offset changes: its value at the first and the last time of each run of rows that share one.
    offsets: dict[float, float] = field(default_factory=dict)

    def utc_offset(self, times: Array) -> Array:
        """Return the seconds by which the local clock was ahead of UTC at these times."""
        if self.zone:
            quarter_hours, inverse = np.unique(np.nan_to_num(times) // 900, return_inverse=True)
            local = (self._in_zone(900 * quarter) for quarter in quarter_hours.tolist())
            return np.array([(moment.utcoffset() or timedelta()).total_seconds() for moment in local])[inverse]
        if not self.offsets:
            return np.full(len(times), self.offset or 0.0)
        starts, offsets = np.array(sorted(self.offsets.items())).T
        return offsets[np.maximum(np.searchsorted(starts, times, "right") - 1, 0)]

    @property
    def in_seconds(self) -> bool:
        """Whether the parsed times count seconds."""
        return self.kind != "number" or self.unit == "second"

    def label(self, value: float) -> str | float | int | None:
        """Return a parsed time as it is shown to the user, or None for NaN."""
        if math.isnan(value):
            return None
        if self.kind == "number":
            return int(value) if value.is_integer() else float(f"{value:.15g}")
        moment = _EPOCH + timedelta(seconds=value + (self.offset or 0))
        if self.kind == "clock":
            return moment.time().isoformat()
        if self.kind == "elapsed":
            return f"{int(value // 3600):02}{moment.time().isoformat()[2:]}"
        if self.zone:
            return self._in_zone(value).isoformat(" ")
        if not self.separator and not value % DAY:
            return moment.date().isoformat()
        zone = None if self.offset is None else timezone(timedelta(seconds=self.offset))
        return moment.replace(tzinfo=zone).isoformat(self.separator or " ")

    def rate_unit(self, interval: float) -> tuple[str, float]:
        """Return the name and the length of a unit of time that suits rows which are `interval` apart."""
        if self.kind == "number":
            return self.unit, 1.0
        return next((unit for unit in _RATE_UNITS if unit[1] >= 0.99 * interval), _RATE_UNITS[-1])

    def _in_zone(self, seconds: float) -> datetime:
        return (_UTC_EPOCH + timedelta(seconds=seconds)).astimezone(self.zone)
