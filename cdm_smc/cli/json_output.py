"""Writes the lines of `--json`, with their times in the form that the flags ask for."""

import json
import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cdm_smc.cli.terminal import note
from cdm_smc.support.errors import InputError
from cdm_smc.support.notes import Notes
from cdm_smc.support.text import quoted

_TIME_FIELDS = ("time", "onset_time", "start_time", "end_time", "time_interval")
#: These fields hold the user's own names, which may be anything.
_USERS_FIELDS = ("key", "rates")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class JsonLines:
    """A function that turns a record into one line of JSON. Making it checks the flags."""

    def __init__(self, flags: Mapping[str, Any]) -> None:
        self._standard, self._zone, self._notes = flags["rfc3339"], None, Notes(note)
        if self._standard and not flags["as_json"]:
            raise InputError("--rfc3339 sets the form of the times in JSON, so it needs --json.")
        if (name := flags["time_zone"]) is not None:
            if not self._standard:
                raise InputError("--time-zone gives the offset for --rfc3339, so it needs that flag.")
            try:
                self._zone = ZoneInfo(name)
            except (ZoneInfoNotFoundError, ValueError, OSError):
                raise InputError(f"--time-zone takes a name such as UTC or Europe/Oslo, not {quoted(name)}.") from None

    def __call__(self, record: Mapping[str, Any]) -> str:
        return json.dumps(self._converted(record, "") if self._standard else record)

    def _converted(self, value: Any, field: str) -> Any:
        """Return the value of a field with each date in it in the form of RFC 3339."""
        if isinstance(value, Mapping) and field not in _USERS_FIELDS:
            return {name: self._converted(inner, name) for name, inner in value.items()}
        if isinstance(value, list | tuple):
            return [self._converted(inner, field) for inner in value]
        if not (field in _TIME_FIELDS and isinstance(value, str) and _DATE.match(value)):
            return value
        time = datetime.fromisoformat(value)
        if not (time.tzinfo or self._zone):
            self._notes("zone", "the times have no zone, so they lack RFC 3339's offset. Name it with --time-zone.")
        return time.replace(tzinfo=time.tzinfo or self._zone).isoformat()
