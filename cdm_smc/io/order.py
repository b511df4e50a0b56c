"""Putting a whole series into the order of time."""

from collections.abc import Callable

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.io.table import Notify


def time_order(times: Array, notify: Notify, place: Callable[[int], str]) -> Array | None:
    """The rows' positions from the earliest to the latest; None if they stand so already."""
    steps = np.diff(times)
    if not (steps < 0).any():
        return None
    if (steps < 0).sum() > 3 * (steps > 0).sum():
        notify("order", "the newest row comes first, so the rows are read from the bottom up.")
        return len(times) - 1 - np.argsort(times[::-1], kind="stable")
    where = place(int(np.argmax(steps < 0)) + 1)
    notify("order", f"time goes back at {where}, so the rows are sorted by time. --time none keeps their order.")
    return np.argsort(times, kind="stable")
