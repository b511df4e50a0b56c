"""Turns data that is passed from Python into rows of floats, in which NaN is a missing value."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np

from cdm_smc.io.foreign import as_pandas, is_foreign
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError


def as_rows(x: Any, first: int = 0) -> Array:
    """Return a new array with a row for each step and a column for each channel. Errors count rows from `first`."""
    x = as_pandas(x)
    if isinstance(x, str | bytes | dict | set) or not hasattr(x, "__iter__") or getattr(x, "ndim", 1) == 0:
        hint = " Read the file first, for example with pandas.read_csv." if isinstance(x, str) else ""
        raise InputError(f"The data must be a list, an array, a column or a table, not {type(x).__name__}.{hint}")
    if isinstance(x, np.ma.MaskedArray):
        x = np.ma.filled(x.astype(float), np.nan)
    try:
        array = np.asarray(x if hasattr(x, "__len__") else list(x))
    except ValueError:
        raise InputError("The rows of the data must all have the same number of values.") from None
    if array.ndim > 2 or 0 in array.shape[1:]:
        raise InputError(
            f"The data must have a row for each step and a column for each channel, not the shape {array.shape}."
        )
    if array.dtype.kind in "US":
        array = np.asarray(x, dtype=object)
    array = array[:, None] if array.ndim == 1 else array
    if array.dtype.kind in "biuf":
        return np.array(array, dtype=float, order="C")
    if hasattr(x, "columns") and hasattr(x, "iloc") and all(kind.kind in "biuf" for kind in x.dtypes):
        return np.array(x.to_numpy(float, na_value=np.nan), order="C")  # NumPy makes objects of mixed or nullable ones.
    rows = [[_as_float(value, first + i) for value in row] for i, row in enumerate(array)]
    return np.array(rows, dtype=float).reshape(array.shape)


def as_numbers(x: Any) -> Any:
    """Return a column or a table of polars or Arrow as an array of its shape, and anything else as it is."""
    if not is_foreign(x) or not np.ndim(x := as_pandas(x)):
        return x
    is_plain = isinstance(getattr(x, "dtype", None), np.dtype) and x.dtype.kind in "biuf"
    return x.to_numpy() if is_plain else as_rows(x).reshape(x.shape)


def _as_float(value: Any, position: int) -> float:
    if value is None or type(value).__name__ == "NAType":
        return np.nan
    if isinstance(value, numbers.Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64):
        is_nan = value != value
        return float(value) if is_nan or abs(value) < 1e308 else np.inf  # type: ignore[operator]
    if is_foreign(value):
        return _as_float(as_pandas(value), position)
    raise InputError(f"Position {position}: {value!r} is not a number. Use NaN or None for a missing value.")
