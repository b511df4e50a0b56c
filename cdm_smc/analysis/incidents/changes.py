"""Joining the alarms of one series that speak of the same change."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

from cdm_smc.analysis.incidents.moves import Move, size_of
from cdm_smc.detection.alarms.alarm import rate_sign

#: A change stands even if an alarm takes it back, if it had this size against a past of at least so many points.
_PLAIN_SIZE, _ENOUGH_PAST = 6.0, 50
#: A series that is steady since fewer steps before a change may well be so since that change.
_WELL_BEFORE = 30


@dataclass(eq=False)
class Change:
    """An alarm, with those that correct it or say that it has ended."""

    moves: list[Move]
    #: The latest of them to say what kind of change it is, and when it began.
    best: Move
    #: Whether a later alarm has said that the series was steady after all, or a cycle explains it.
    taken_back: bool = False
    #: The drift before it, if it only carries that on.
    continues: "Change | None" = None

    @property
    def raised(self) -> float:
        return self.moves[0].raised

    @property
    def delay(self) -> float:
        return max(self.raised - self.best.onset, 0.0)


def changes_of(moves: Sequence[Move]) -> list[Change]:
    """Return the changes, given the moves of one series in the order raised."""
    changes: list[Change] = []
    for previous, move in zip([None, *moves], moves, strict=False):
        corrects = previous is not None and move.alarm.revises is not None and not previous.steady
        if move.steady and changes:
            changes[-1].moves.append(move)
            changes[-1].taken_back |= corrects and changes[-1].best.alarm.factor != 0
            for change in takewhile(partial(_was_steady_before, move), reversed(changes)):
                change.taken_back |= change.best.alarm.factor is None  # Steady is said of the level, not of the noise.
        elif corrects and changes:
            changes[-1].moves.append(move)
            changes[-1].best = move
        elif not move.steady:
            changes.append(Change([move], move))
    for change, following in zip(changes, [*changes[1:], None], strict=False):
        doubted = change.taken_back and not _plain(change, following.best.onset if following else math.inf)
        change.taken_back = doubted or change.best.cyclic
        if following and not change.taken_back and _continues(change, following):
            following.continues = change
    return changes


def _continues(drift: Change, change: Change) -> bool:
    """Return whether a change is only the same drift at another rate, or its end at a value where it gets stuck."""
    last, new = drift.moves[-1], change.best.alarm
    if not (direction := rate_sign(drift.best.alarm)) or (last.steady and last.raised < change.raised):
        return False
    return new.factor == 0 or (new.regime == drift.best.alarm.regime and rate_sign(new) == direction)


def _was_steady_before(steady: Move, change: Change) -> bool:
    """Return whether a series is now said to have been steady from its start, or from well before a change."""
    return steady.onset <= max(change.best.seen[0], change.best.onset - _WELL_BEFORE * steady.step - change.delay)


def _plain(change: Change, next_onset: float) -> bool:
    """Return whether a change was too large to be chance. `auto` takes even such a one back if the series swings on."""
    best = change.best
    until = min(best.raised + change.delay, max(next_onset, best.raised))
    return best.past >= _ENOUGH_PAST and size_of(best, until).size >= _PLAIN_SIZE
