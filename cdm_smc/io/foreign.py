"""Converts the tables, columns and scalars of polars and Arrow to pandas, which the rest of the package knows.

Nothing is imported until a user passes such an object. polars' own `to_pandas` would need pyarrow, and both libraries'
turn integers into floats if one is null, which merges large ids. So the columns are converted one by one.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def is_foreign(x: Any) -> bool:
    """Return whether something is an object of polars or Arrow."""
    return _converter(x.__class__) is not None


def as_pandas(x: Any) -> Any:
    """Return a table of polars or Arrow as a DataFrame, a column as a Series, and a scalar as Python's own.

    Anything else is returned as it is.
    """
    convert = _converter(x.__class__)
    return convert(x) if convert else x


@lru_cache(maxsize=256)
def _converter(kind: type) -> Callable[[Any], Any] | None:
    libraries = {str(base.__module__).partition(".")[0] for base in kind.__mro__}
    return _from_polars if "polars" in libraries else _from_arrow if "pyarrow" in libraries else None


def _from_polars(x: Any) -> Any:
    import polars as pl

    if isinstance(x, pl.LazyFrame):
        try:
            x = x.collect()
        except pl.exceptions.PolarsError as error:
            raise InputError(f"The query of the LazyFrame failed: {error}") from error
    if isinstance(x, pl.DataFrame):
        return _frame([_polars_column(column) for column in x.get_columns()], x.columns)
    if isinstance(x, pl.Series):
        return _polars_column(x).rename(x.name or None)
    raise InputError(f"A polars {type(x).__name__} is no table or column. Pass a DataFrame, a LazyFrame or a Series.")


def _polars_column(column: Any) -> "pd.Series":
    import pandas as pd
    import polars as pl

    kind = column.dtype
    if kind == pl.Date:
        return pd.Series(column.to_numpy().astype("datetime64[ms]"))
    if kind == pl.Datetime and kind.time_zone:
        return pd.Series(column.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(kind.time_zone)
    if kind.is_nested():  # NumPy would make a matrix of it.
        return pd.Series(column.to_list(), dtype=object)
    if kind.is_integer() and "128" in str(kind):  # NumPy has no such type.
        # As objects beside a null, pandas would group those that fit in 64 bits as floats.
        for narrow in (column.cast(pl.Int64, strict=False), column.cast(pl.UInt64, strict=False)):
            if narrow.null_count() == column.null_count():
                return _polars_column(narrow)
        return pd.Series(column.to_list(), dtype=object)
    if kind.is_integer() and column.null_count():
        return _integers(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    return pd.Series(column.to_numpy())


def _from_arrow(x: Any) -> Any:
    import pyarrow as pa

    if isinstance(x, pa.Scalar):
        return x.as_py()
    if isinstance(x, pa.Array | pa.ChunkedArray):
        return _arrow_column(x)
    if not isinstance(x, pa.Table | pa.RecordBatch):
        raise InputError(f"An Arrow {type(x).__name__} is no table or column. Pass a Table, a RecordBatch or an array.")
    # A table that was made from pandas keeps its index in its metadata, and in columns which that names.
    stored = (x.schema.pandas_metadata or {}).get("index_columns", ())
    kept = [i for i, name in enumerate(x.column_names) if name not in stored]
    frame = _frame([_arrow_column(x.column(i)) for i in kept], [x.column_names[i] for i in kept])
    if stored and kept:
        frame.index = x.select([name for name in x.column_names if name in stored]).to_pandas().index
    return frame


def _arrow_column(column: Any) -> "pd.Series":
    import pandas as pd
    import pyarrow as pa
    import pyarrow.compute as pc

    name = getattr(column, "_name", None)  # A table's column has one, which `to_pandas` would use too.
    try:
        if pa.types.is_run_end_encoded(column.type):
            column = pc.run_end_decode(column)
        if pa.types.is_dictionary(column.type):  # pandas refuses a dictionary that has a null or a value twice.
            chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
            parts = [chunk.dictionary.take(chunk.indices) for chunk in chunks]
            column = pa.chunked_array(parts, column.type.value_type)
        if pa.types.is_integer(column.type) and column.null_count:
            series = _integers(np.asarray(column.fill_null(0)), np.asarray(column.is_null()))
        else:
            series = column.to_pandas(date_as_object=False)
    except pa.ArrowException:  # pandas has no such type, or Arrow cannot decode it.
        series = pd.Series(column.to_pylist(), dtype=object)
    return series.rename(name)


def _integers(values: Array, missing: Array) -> "pd.Series":
    import pandas as pd

    return pd.Series(pd.arrays.IntegerArray(values, missing))


def _frame(columns: list["pd.Series"], names: list[str]) -> "pd.DataFrame":
    """Return a DataFrame of these columns. Arrow allows two of one name."""
    import pandas as pd

    frame = pd.DataFrame(dict(enumerate(columns)), copy=False)
    frame.columns = pd.Index(names)
    return frame
