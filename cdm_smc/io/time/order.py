"""Putting a whole series into the order of time."""

from collections.abc import Callable

import numpy as np

from cdm_smc.io.cells import Notify
from cdm_smc.io.time.clock_change import HOUR, turned_back
from cdm_smc.support.arrays import Array


def time_order(times: Array, notify: Notify, place: Callable[[int], str]) -> Array | None:
    """The rows' positions from the earliest to the latest; None if they stand so already."""
    steps = np.diff(times)
    if (steps < 0).sum() > 3 * (steps > 0).sum():
        notify("order", "the newest row comes first, so the rows are read from the bottom up.")
        return len(times) - 1 - _sorting(times[::-1])
    back = np.setdiff1d(np.flatnonzero(steps < 0) + 1, turned_back(times))
    if not len(back):
        return None
    notify(
        "order",
        f"time goes back at {place(int(back[0]))}, so the rows are sorted by time. --time none keeps their order.",
    )
    return _sorting(times)


def _sorting(times: Array) -> Array:
    """An hour that the clocks show twice stays two hours."""
    turns, hours = turned_back(times), times // HOUR
    if not len(turns):
        return np.argsort(times, kind="stable")
    second = np.zeros(len(times), dtype=bool)
    for row in turns:
        second[row:] |= hours[row:] == hours[row]
    return np.lexsort((times, second, hours))
