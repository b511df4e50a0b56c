"""Sorts a whole series by time."""

from collections.abc import Callable

import numpy as np

from cdm_smc.io.cells import Notify
from cdm_smc.io.time.clock_change import HOUR, turned_back
from cdm_smc.support.arrays import Array


def time_order(times: Array, notify: Notify, place: Callable[[int], str]) -> Array | None:
    """Return the rows' positions from the earliest to the latest, or None if they are in order already.

    `place` gives the words by which a note refers to a row.
    """
    steps = np.diff(times)
    if (steps < 0).sum() > 3 * (steps > 0).sum():
        notify("order", "the newest row comes first, so the rows are read from the bottom up.")
        return len(times) - 1 - _argsort(times[::-1])
    backward = np.setdiff1d(np.flatnonzero(steps < 0) + 1, turned_back(times))
    if not len(backward):
        return None
    notify(
        "order",
        f"time goes back at {place(int(backward[0]))}, so the rows are sorted by time. --time none keeps their order.",
    )
    return _argsort(times)


def _argsort(times: Array) -> Array:
    """Sort times, but keep apart the two passes through the hour that the clocks show twice."""
    turns, hours = turned_back(times), times // HOUR
    if not len(turns):
        return np.argsort(times, kind="stable")
    second_pass = np.zeros(len(times), dtype=bool)
    for row in turns:
        second_pass[row:] |= hours[row:] == hours[row]
    return np.lexsort((times, second_pass, hours))
