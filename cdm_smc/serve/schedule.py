"""Choosing the series whose estimates are renewed at a step.

Alarms are raised at every step, and cost little. A status costs a thousand times as much, and a time to a limit ten
times that again. So in a large watch the series take turns, and a few that are urgent come before their turn. The
choice depends on the values and the steps alone, and never on a clock, so a restart makes the same choices.
"""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

from cdm_smc.serve.series import WatchedSeries

#: The kinds of estimate, as indices of `WatchedSeries.due`.
STATUS, OUTLOOK = range(2)
#: By kind: the turns in a second for all watches together, and the least turns in a step for each watch.
_TURNS_PER_SECOND, _LEAST_TURNS = (6.0, 0.7), (64, 8)


class Schedule(NamedTuple):
    """The schedule of one kind of estimate in one watch."""

    kind: int
    #: At most about so many series have their turn in a step. As many again may be urgent.
    turns: int

    @classmethod
    def of(cls, kind: int, step: float, watches: int) -> "Schedule":
        return cls(kind, max(round(_TURNS_PER_SECOND[kind] * step / watches), _LEAST_TURNS[kind]))

    def interval(self, count: int) -> int:
        """Return the steps between a series' turns. It is a power of two, so turns stay regular when it changes."""
        return 1 << (max(count - 1, 0) // self.turns).bit_length()

    def chosen(self, all_series: Sequence[WatchedSeries], step: int, target: int, hurry: bool) -> list[WatchedSeries]:
        """Return the series to renew at a step, on the way to the step `target`.

        In a `hurry`, only each series' last turn before the target is taken, and the urgent ones wait for the target.
        """
        interval, kind = self.interval(len(all_series)), self.kind
        if (hurry or interval == 1) and target - step >= interval:
            return []
        regular, urgent = list[WatchedSeries](), list[WatchedSeries]()
        for series in all_series:
            # A silent series needs no outlook, and its status stays as it is once it says so.
            if series.is_silent(step) and (kind == OUTLOOK or (series.status and series.status.condition == "silent")):
                continue
            if ((series.hash >> 32) + step) % interval == 0:  # The shard depends on the hash's low bits.
                regular.append(series)
            elif series.due[kind] <= step and (step == target or not hurry):
                urgent.append(series)
        return regular + heapq.nsmallest(self.turns, urgent, key=lambda series: (series.due[kind], series.hash))
