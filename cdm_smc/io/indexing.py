"""Finds the times that a `time` argument stands for, and makes them the index of the user's data."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from cdm_smc.io.foreign import as_pandas, is_foreign
from cdm_smc.io.sequences import as_rows
from cdm_smc.support.errors import InputError

#: What pandas calls the contents of a column that holds Python's own dates, durations or times of day.
_TIME_OBJECTS = ("date", "datetime", "timedelta", "time")
_HOW = 'Pass the times themselves, as in time=table["date"].'


def with_time_index(x: Any, time: Any, keep: Collection[Hashable] = (), indexed: bool = True) -> Any:
    """Return data as a pandas object that is indexed by time.

    `time` is the name of a column, the times themselves, or True for the index or else a table's column of times.
    The column that had the times is no longer among the columns, unless it is one to `keep`. `indexed` is False
    for a table that has been converted already, so that its row numbers are not the user's index.
    """
    data = as_pandas(x)
    if time is True:
        return _by_own_times(data, keep, indexed and data is x)
    if not isinstance(time, str):
        return _by_given_times(data, _as_index(time), keep)
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"time={time!r} names a column of a table, and {type(x).__name__} has no columns. {_HOW}")
    return with_columns(data, [time]).set_index(time)


def time_columns(table: pd.DataFrame) -> list[Hashable]:
    """Return the names of the columns that hold dates, durations or times of day. Numbers and text do not count."""
    return [
        name
        for position, (name, kind) in enumerate(table.dtypes.items())
        if kind.kind in "mM" or (kind.kind == "O" and infer_dtype(table.iloc[:, position]) in _TIME_OBJECTS)
    ]


def with_columns(table: pd.DataFrame, names: Collection[Any]) -> pd.DataFrame:
    """Return a table that has each of these columns, and no name twice. A level of its index may become one of them."""
    for name in names:
        if is_foreign(name) or not isinstance(name, Hashable):
            raise InputError(f"Give the name of a column, not the {type(name).__name__} itself.")
        if name in table.columns:
            continue
        if name is None or name not in table.index.names:
            raise InputError(f"There is no column {name!r}. There are {', '.join(map(repr, table.columns[:30]))}.")
        table = table.reset_index(name)
    if table.columns.has_duplicates:
        raise InputError(f"Two columns are called {table.columns[table.columns.duplicated()][0]!r}. Rename one.")
    return table


def _by_own_times(data: Any, keep: Collection[Hashable], indexed: bool) -> Any:
    if isinstance(data, pd.Series | pd.DataFrame):
        index = data.index
        if index.name is not None or isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
            return data
        found = [name for name in time_columns(data) if name not in keep] if data.ndim == 2 else []
        if len(found) > 1:
            raise InputError(f"The columns {', '.join(map(repr, found))} all hold times. Keep only one of them.")
        if found:
            return data.set_index(found[0])
        if indexed or not isinstance(index, pd.RangeIndex):
            return data
    raise InputError(f"time=True needs a pandas index or a column of dates, and the data have neither. {_HOW}")


def _by_given_times(data: Any, index: pd.Index, keep: Collection[Hashable]) -> Any:
    if not isinstance(data, pd.Series | pd.DataFrame):
        rows = as_rows(data)
        data = pd.Series(rows[:, 0]) if rows.shape[1] == 1 else pd.DataFrame(rows)
    if len(index) != len(data):
        raise InputError(f"There are {len(data):,} rows of values, and {len(index):,} times.")
    if isinstance(data, pd.DataFrame) and index.name in data.columns and index.name not in keep:
        data = data.drop(columns=[index.name])
    return data.set_axis(index)


def _as_index(given: Any) -> pd.Index:
    times = as_pandas(given)
    if isinstance(times, pd.DataFrame) and times.shape[1] == 1:
        times = times.iloc[:, 0]
    if not isinstance(times, list | tuple | range) and getattr(times, "ndim", 0) != 1:
        raise InputError(f"time takes True, a column's name or one column of times, not this {type(given).__name__}.")
    if isinstance(times, range | pd.RangeIndex):  # A RangeIndex would count as no times at all.
        return pd.Index(np.asarray(times), name=getattr(times, "name", None))
    return pd.Index(list(map(as_pandas, times)) if isinstance(times, list | tuple) else times, tupleize_cols=False)
