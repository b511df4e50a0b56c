"""Small helpers for arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

#: Values beyond this are clipped before they are squared, so that no weight overflows.
HUGE = 1e100


def part_of(array: Array | None, part: slice) -> Array | None:
    """Return a slice of an array that may be absent."""
    return None if array is None else array[part]


def prefixed(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arrays with `prefix` before each name. `under` undoes that."""
    return {prefix + name: value for name, value in arrays.items()}


def under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Return the arrays whose names begin with `prefix`, with the prefix removed from the names."""
    return {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}


def log_sum(log_weights: Array) -> float:
    """Return log Σ exp(log_weights), or -inf for none. On small arrays it is far quicker than SciPy's."""
    peak = log_weights.max(initial=-np.inf)
    return peak + np.log(np.exp(log_weights - peak).sum()) if peak > -np.inf else peak


def median(values: Array, axis: int) -> Array:
    """Return the median of the values that are not NaN. Unlike `np.nanmedian`, it does not warn if there are none."""
    ordered, count = np.sort(values, axis), np.sum(~np.isnan(values), axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, middle // 2, axis) for middle in (count - 1, count))
    return np.squeeze((low + high) / 2, axis)


def run_ends(values: Array) -> Array:
    """Return whether each value is the last of a run of equal values."""
    last = np.ones(len(values), bool)
    last[:-1] = values[1:] != values[:-1]
    return last


def groups(keys: Array) -> list[tuple[int, Array]]:
    """Return each integer key that occurs, in rising order, with the positions at which it does."""
    order = np.argsort(keys, kind="stable")
    return [
        (int(keys[rows[0]]), rows) for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(rows)
    ]
