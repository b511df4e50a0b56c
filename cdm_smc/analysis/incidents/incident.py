"""The `Incident`: a group of changes with its onset, its series in order, and its sentence."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.analysis.incidents.changes import Change, changes_of
from cdm_smc.analysis.incidents.grouping import REACH, grouped
from cdm_smc.analysis.incidents.moves import Move, Size, size_of
from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.support.text import amount, counted, moment, printable

#: Only a series that moved at least this share as far as the largest mover dates an incident.
_DATING_SHARE = 0.25


@dataclass(frozen=True)
class Incident:
    """Alarms of one or more series that belong together in time.

    `Results.incidents` returns a list of them. An incident prints as a sentence. It says what moved, and does not claim
    to know the cause.

    Attributes:
        onset: The row at which the earliest clear change began.
        onset_time: The time of that row, or None.
        alarms: Each `Alarm` of the incident, in the order in which they were raised.
        alarm_series: For each of `alarms`, the name of its series.
        series: The names of the series, starting with the one that moved most.
        changes: For each of `series`, how far its level moved in the first steps of its change, in its own unit.
        sizes: For each of `series`, how large its move was, in standard deviations of its own past.
        sentence: The text that the incident prints as.
    """

    onset: int
    onset_time: Any
    alarms: list[Alarm]
    alarm_series: list[Hashable]
    series: list[Hashable]
    changes: list[float]
    sizes: list[float]
    sentence: str

    def __repr__(self) -> str:
        return f"<Incident: {self}>"

    def __str__(self) -> str:
        return self.sentence


class _Mover(NamedTuple):
    size: Size
    move: Move
    #: The number of steps in which it moved so far.
    steps: int


def incidents_of(moves: Iterable[Move]) -> list[Incident]:
    """Return the incidents in the order of their onsets. Each series' moves must be in the order raised.

    A change that a later alarm has taken back makes no incident, and nor does an alarm that only ends an unknown one.
    """
    by_series: dict[Hashable, list[Move]] = {}
    for move in moves:
        by_series.setdefault(move.series, []).append(move)
    by_clock: dict[str, list[Change]] = {}
    for change in (change for own in by_series.values() for change in changes_of(own)):
        by_clock.setdefault(change.best.clock, []).append(change)
    dated = [_incident(group) for changes in by_clock.values() for group in grouped(changes)]
    return [incident for _, incident in sorted(dated, key=lambda pair: pair[0])]


def _incident(changes: Sequence[Change]) -> tuple[tuple[str, float], Incident]:
    """Return where the incident of some changes stands in time, and that incident."""
    measured = _measured(changes)
    largest: dict[Hashable, _Mover] = {}
    for mover in measured:
        largest.setdefault(mover.move.series, mover)
    movers = list(largest.values())
    first = _first([mover.move for mover in measured if mover.size.size >= _DATING_SHARE * movers[0].size.size])
    moves = sorted((move for change in changes for move in change.moves), key=lambda move: move.raised)
    return (first.clock, first.onset), Incident(
        onset=first.alarm.onset,
        onset_time=first.alarm.onset_time,
        alarms=[move.alarm for move in moves],
        alarm_series=[move.series for move in moves],
        series=[mover.move.series for mover in movers],
        changes=[mover.size.change for mover in movers],
        sizes=[mover.size.size for mover in movers],
        sentence=_sentence(first.alarm, movers, len(moves)),
    )


def _first(moves: Sequence[Move]) -> Move:
    """Return the move whose onset is surest, among those that may have been the first."""
    begun = min(move.onset_interval[1] for move in moves)
    candidates = (move for move in moves if move.onset_interval[0] <= begun)
    return min(candidates, key=lambda move: (np.ptp(move.onset_interval), move.onset))


def _measured(changes: Sequence[Change]) -> list[_Mover]:
    """Return each series' first moves, the largest first, given changes in the order of their onsets.

    Each series is measured over the same time from its own first onset. That time is short, unless the changes were
    slow to show, since in the end a fault drives many series further than those that it struck first.
    """
    start = min(change.best.onset_interval[1] for change in changes)
    step = float(np.median([change.best.step for change in changes]))
    window = max(REACH * step, 2 * float(np.quantile([change.delay for change in changes], 0.25)))
    began: dict[Hashable, float] = {}
    movers = []
    for change in changes:
        move = change.best
        onset = max(move.onset, start)
        if onset <= began.setdefault(move.series, onset) + window:
            until = onset + window
            mover = _Mover(size_of(move, until), move, round((min(until, move.seen[1]) - move.onset) / move.step))
            movers.append(mover)
    return sorted(movers, key=lambda mover: -mover.size.size)


def _sentence(first: Alarm, movers: Sequence[_Mover], alarms: int) -> str:
    names = [printable(str(mover.move.series)) for mover in movers[:3]]
    opening = f"At {moment(first.onset_time, first.onset)}, {len(movers):,} series began to change"
    opening += f" ({counted(alarms, 'alarm')})"
    if len(movers) == 1:
        return f"{opening}: {names[0]} {_what_it_did(movers[0])}."
    others = f"Next {'come' if names[2:] else 'comes'} {' and '.join(names[1:])}."
    return f"{opening}. At first {names[0]} moved most: it {_what_it_did(movers[0])}. {others}"


def _what_it_did(mover: _Mover) -> str:
    size, change, factor = mover.size
    if factor == 0:
        return "got stuck"
    if factor:
        return f"became {amount(max(factor, 1 / factor), digits=2)} times as {'noisy' if factor > 1 else 'quiet'}"
    if not change:
        return "changed, though its level did not"
    text = f"{'rose' if change > 0 else 'fell'} by {amount(abs(change), mover.move.alarm.unit)}"
    text += f" within {counted(max(mover.steps, 1), 'step')}"
    if mover.move.variation:
        return f"{text}, {amount(size, digits=2)} times its usual variation"
    return f"{text}, after being constant" if mover.move.past > 1 else text
