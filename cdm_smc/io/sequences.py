"""Turns data that is passed from Python into rows of floats, in which NaN is a missing value."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np

from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError


def as_rows(x: Any, first: int = 0) -> Array:
    """Return a new array with a row for each step and a column for each channel. Errors count rows from `first`."""
    if isinstance(x, str | bytes | dict | set) or not hasattr(x, "__iter__") or getattr(x, "ndim", 1) == 0:
        hint = " Read the file first, for example with pandas.read_csv." if isinstance(x, str) else ""
        raise InputError(f"The data must be a list, an array or a pandas Series, not {type(x).__name__}.{hint}")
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
    rows = [[_as_float(value, first + i) for value in row] for i, row in enumerate(array)]
    return np.array(rows, dtype=float).reshape(array.shape)


def _as_float(value: Any, position: int) -> float:
    if value is None or type(value).__name__ == "NAType":
        return np.nan
    if isinstance(value, numbers.Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64):
        is_nan = value != value
        return float(value) if is_nan or abs(value) < 1e308 else np.inf  # type: ignore[operator]
    raise InputError(f"Position {position}: {value!r} is not a number. Use NaN or None for a missing value.")
