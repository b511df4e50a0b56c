"""Reads a file into a DataFrame, and converts between times and a pandas index."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from cdm_smc.io.options import ReadOptions
from cdm_smc.io.source import Source
from cdm_smc.io.summary import Summary
from cdm_smc.io.table.rows import Block
from cdm_smc.io.time.clock_change import COMMON_ZONES
from cdm_smc.io.time.time_format import TimeFormat
from cdm_smc.io.time.times import Times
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
    date_language: str | None = None,
    encoding: str | None = None,
    missing: Any = None,
    sheet: str | None = None,
    column: str | Sequence[str] | None = None,
    date_format: str | None = None,
    skip_lines: str | Sequence[str] | None = None,
    skip_bad_rows: bool = False,
) -> pd.DataFrame:
    """Read a file into a pandas DataFrame, in the way that the command reads it.

    The format, the delimiter, the decimal mark and the time column are found from the file, so the other arguments are
    seldom needed. They are the command's flags of the same names. To detect changes in a column of the result, pass it
    to `detect` with `time=True`.

    >>> path = getfixture("tmp_path") / "log.csv"
    >>> _ = path.write_text("Datum;Last\\n30.01.2025;1,5\\n31.01.2025;2,5\\n")
    >>> read(path)["Last"].to_dict()
    {Timestamp('2025-01-30 00:00:00'): 1.5, Timestamp('2025-01-31 00:00:00'): 2.5}

    Args:
        source: The path of the file.
        columns: The name of the column to read, or a list of names. By default all numeric columns are read.
        time: The name of the time column, or a list if the time is spread over several. `"none"` takes the rows without
            times.
        by: For a table that holds several series: the name of the column that says which series a row belongs to, or a
            list of names. These columns come first in the result, as text, ready for `by` of `detect_many`.
        delimiter: What separates the cells: one character, `"tab"`, `"space"` or `"none"`.
        decimal: The decimal mark: `"point"` or `"comma"`.
        date_order: The order in dates such as 01/02/2025: `"dmy"`, `"mdy"` or `"ymd"`.
        date_language: The language of the names of months, as a code such as `"hr"`.
        encoding: The text encoding, such as `"cp1251"`.
        missing: A further way in which the file writes a missing value, such as `"ERR"`, or a list of them. `"none"`
            keeps codes such as -999 as numbers.
        sheet: The name of the sheet to read from a workbook.
        column: Another name for `columns`.
        date_format: The form of times that are not understood, in the codes of `strptime`, such as `"%d.%m.%Y %Hh%M"`.
        skip_lines: A regular expression, or a list of them. The lines in which one is found are left out.
        skip_bad_rows: Whether to go on after a row that cannot be read. A note counts such rows.

    Returns:
        A DataFrame with the rows in the order of the file, indexed by time if the file has times. `attrs["units"]` has
            the unit of each column that has one. `attrs["notes"]` says what had to be skipped or assumed, which is also
            logged as warnings. Its last sentence is not logged, and says what was read: the columns, the time column,
            the span and the interval.

    Raises:
        InputError: If the file cannot be read. The message says why.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"read takes the path of a file, not {type(source).__name__}.")
    flags = {"columns": column or columns, "all_columns": True, "time": time, "by": by, "sheet": sheet}
    flags |= {"delimiter": delimiter, "decimal": decimal, "encoding": encoding, "missing": missing}
    flags |= {"date_order": date_order, "date_language": date_language, "date_format": date_format}
    flags |= {"skip_lines": skip_lines, "skip_bad_rows": skip_bad_rows}
    notes = Notes()
    with ExitStack() as stack:
        opened = Source(os.fspath(source), ReadOptions.of(flags), notes, stack, whole=True)
        rows = Block.joined(list(opened.blocks()))
    frame = pd.DataFrame(rows.values, as_index(rows.times, opened.time_format, opened.parser.time_name), opened.columns)
    for position, name in enumerate(opened.keys.names):
        frame.insert(position, name, np.array([key[position] for key in opened.keys.known], dtype=object)[rows.keys])
    for key, why in opened.failures.items():
        notes(f"failed {key}", f"{why} This series is left out.")
    if opened.failures:
        frame = frame[~np.isin(rows.keys, list(opened.failures))]
    good_keys = np.setdiff1d(rows.keys, list(opened.failures)).tolist()
    units = {name: {opened.parser.unit(i, key) for key in good_keys} for i, name in enumerate(opened.columns)}
    frame.attrs["units"] = {name: seen.pop() for name, seen in units.items() if len(seen) == 1 and None not in seen}
    frame.attrs["notes"] = [*notes.messages, str(Summary(opened).add(rows))]
    return frame


def as_index(times: Array | None, time_format: TimeFormat | None, name: str) -> pd.Index | None:
    """Return times as a pandas index of the fitting type, or None unless every row has a time."""
    if times is None or time_format is None or np.isnan(times).any():
        return None
    if time_format.kind == "number":
        are_integers = (times % 1 == 0).all() and np.abs(times).max(initial=0) < 2**53
        return pd.Index(times.astype(np.int64) if are_integers else times, name=name)
    microseconds = np.round(times * 1e6).astype(np.int64)
    if time_format.kind != "date":
        return pd.TimedeltaIndex(microseconds.view("timedelta64[us]"), name=name)
    index = pd.DatetimeIndex(microseconds.view("datetime64[us]"), name=name)
    if time_format.offset is None:
        return index
    zone = time_format.zone or _matching_zone(time_format.offsets) or timezone(timedelta(seconds=time_format.offset))
    return index.tz_localize("UTC").tz_convert(zone)


def _matching_zone(utc_offsets: dict[float, float]) -> ZoneInfo | None:
    """Find a zone that has the given UTC offset at each time, so that an index keeps the file's local times."""
    if not utc_offsets:
        return None
    expected = {datetime.fromtimestamp(time, timezone.utc): timedelta(seconds=s) for time, s in utc_offsets.items()}
    preferred = (*COMMON_ZONES, "America/Chicago", "America/Denver", "America/Los_Angeles")
    for zone in map(ZoneInfo, (*preferred, *sorted(available_timezones()))):
        if all(time.astimezone(zone).utcoffset() == utc_offset for time, utc_offset in expected.items()):
            return zone
    return None


def times_of(index: pd.Index) -> tuple[Array | None, TimeFormat | None]:
    """Return an index's times and their format, as the command would read them. Plain row numbers give None."""
    if isinstance(index, pd.MultiIndex):
        raise InputError("time=True needs one index of times, and this one has several levels.")
    if isinstance(index, pd.RangeIndex) and index.name is None:
        return None, None
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    time_format: TimeFormat | None
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        ticks = (index.tz_convert(None) if zone else index).as_unit("us").to_numpy()
        times = np.where(np.isnat(ticks), np.nan, ticks.view(np.int64) / 1e6)
        time_format = TimeFormat("date" if isinstance(index, pd.DatetimeIndex) else "clock", zone=zone)
    else:
        known = index.astype(object).where(index.notna(), None) if index.hasnans else index  # `pd.NA` has no truth.
        cells = known.to_numpy() if known.dtype.kind in "iuf" else known.tolist()
        parser = Times.fitted(str(index.name or "index"), cells)
        times, _ = parser.parse(cells)
        time_format = parser.format
    if np.isnan(times).any():
        row = int(np.argmax(np.isnan(times)))
        raise InputError(f"Position {row}: {index[row]!r} is not a time. Mend it, or drop the row.")
    return times, time_format


def add_duration(label: Any, duration: float) -> Any:
    """Add a duration to an index label: seconds to a time, or units to a number. Return None if that cannot be done."""
    if not abs(duration) < 9e9:
        return None
    if isinstance(label, pd.Timestamp | pd.Timedelta):
        try:
            return label + pd.Timedelta(seconds=round(duration, 0 if abs(duration) > 100 else 3))
        except (OverflowError, ValueError):
            return None
    return label + duration if isinstance(label, int | float | np.number) else None
