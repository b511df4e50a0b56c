"""Files to pandas, and a pandas index back to the same times."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime, timedelta, timezone
from itertools import chain
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from cdm_smc.io.numbers.parsing import Numbers
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.recording import recorded
from cdm_smc.io.source import Source
from cdm_smc.io.time.clock_change import ZONES
from cdm_smc.io.time.times import TimeFormat, Times
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError
from cdm_smc.support.notes import Notes


def read(
    source: str | os.PathLike[str],
    columns: str | Sequence[str] | None = None,
    *,
    time: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    missing: Any = None,
    sheet: str | None = None,
    column: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a file as the command does: its numeric columns in file order, indexed by time if it has one.

    The options are the command's flags; `column` and `columns` are the same. What had to be skipped or assumed is
    logged as a warning, and kept in `attrs["notes"]`. `attrs["units"]` has what the numbers wore.
    Pass a column to `detect` with `time=True`. With `by`, the keys come first, as text for `detect_many`.

    >>> path = getfixture("tmp_path") / "log.csv"
    >>> _ = path.write_text("Datum;Last\\n30.01.2025;1,5\\n31.01.2025;2,5\\n")
    >>> read(path)["Last"].to_dict()
    {Timestamp('2025-01-30 00:00:00'): 1.5, Timestamp('2025-01-31 00:00:00'): 2.5}
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"read takes the path of a file, not {type(source).__name__}.")
    given = {
        "columns": column or columns,
        "all_columns": True,
        "time": time,
        "by": by,
        "missing": missing,
        "sheet": sheet,
    }
    given |= {"delimiter": delimiter, "decimal": decimal, "date_order": date_order, "encoding": encoding}
    notes = Notes()
    with ExitStack() as stack:
        opened = Source(os.fspath(source), ReadOptions.of(given), notes, stack, whole=True)
        found, keys = recorded(opened)
    frame = pd.DataFrame(found.values, as_index(found.times, found.time_format, found.time_name), found.columns)
    for position, name in enumerate(opened.keys.names):
        frame.insert(position, name, np.array([key[position] for key in opened.keys.found], dtype=object)[keys])
    for key, why in opened.failures.items():
        notes(f"failed {key}", f"{why} This series is left out.")
    frame = frame[~np.isin(keys, list(opened.failures))] if opened.failures else frame
    kept = np.setdiff1d(keys, list(opened.failures)).tolist()
    units = {name: {opened.parser.unit(i, key) for key in kept} for i, name in enumerate(opened.columns)}
    frame.attrs["units"] = (
        {name: unit for name, (unit, *others) in units.items() if unit and not others} if kept else {}
    )
    frame.attrs["notes"] = notes.told
    return frame


def as_index(times: Array | None, shown: TimeFormat | None, name: str) -> pd.Index | None:
    if times is None or shown is None or np.isnan(times).any():
        return None
    if shown.kind == "number":
        whole = (times % 1 == 0).all() and np.abs(times).max(initial=0) < 2**53
        return pd.Index(times.astype(np.int64) if whole else times, name=name)
    ticks = np.round(times * 1e6).astype(np.int64)
    if shown.kind != "date":
        return pd.TimedeltaIndex(ticks.view("timedelta64[us]"), name=name)
    index = pd.DatetimeIndex(ticks.view("datetime64[us]"), name=name)
    if shown.offset is None:
        return index
    return index.tz_localize("UTC").tz_convert(
        shown.zone or _zone_of(shown.offsets) or timezone(timedelta(seconds=shown.offset))
    )


def _zone_of(offsets: dict[float, float]) -> ZoneInfo | None:
    """A zone whose clocks change as a file's did, so that the index keeps its local times."""
    if not offsets:
        return None
    moments = {datetime.fromtimestamp(time, timezone.utc): timedelta(seconds=east) for time, east in offsets.items()}
    zones = map(
        ZoneInfo,
        chain(ZONES, ("America/Chicago", "America/Denver", "America/Los_Angeles"), sorted(available_timezones())),
    )
    return next((z for z in zones if all(at.astimezone(z).utcoffset() == east for at, east in moments.items())), None)


def times_of(index: pd.Index) -> tuple[Array | None, TimeFormat | None]:
    """An index as the command would read it from a column. Rows that are only numbered have no times."""
    if isinstance(index, pd.MultiIndex):
        raise InputError("time=True needs one index of times, and this one has several levels.")
    if isinstance(index, pd.RangeIndex) and index.name is None:
        return None, None
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    shown: TimeFormat | None
    faults: dict[int, str]
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        ticks = (index.tz_convert(None) if getattr(index, "tz", None) else index).as_unit("us").to_numpy()
        times, faults = np.where(np.isnat(ticks), np.nan, ticks.view(np.int64) / 1e6), {}
        shown = TimeFormat("date" if isinstance(index, pd.DatetimeIndex) else "clock", zone=getattr(index, "tz", None))
    else:
        reader = Times(str(index.name or "index"), Numbers(None, None), None)
        cells = index.to_numpy() if index.dtype.kind in "iuf" else index.tolist()
        reader.observe(cells)
        reader.settle()
        (times, faults), shown = reader.parse(cells), reader.format
    if faults or np.isnan(times).any():
        row = int(np.argmax(np.isnan(times)))
        raise InputError(f"Position {row}: the index has {index[row]!r}, which is no time. Mend it, or drop the row.")
    return times, shown


def later(label: Any, duration: float) -> Any:
    """A time so many seconds, or units of a number, after a label. None if there can be no such."""
    if not abs(duration) < 9e9:
        return None
    if isinstance(label, pd.Timestamp | pd.Timedelta):
        try:
            return label + pd.Timedelta(seconds=round(duration, 0 if abs(duration) > 100 else 3))
        except (OverflowError, ValueError):
            return None
    return label + duration if isinstance(label, int | float | np.number) else None
