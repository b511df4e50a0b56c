"""What is known of one series of a watch, apart from its detector."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from cdm_smc.analysis.incidents.moves import Move, is_cyclic
from cdm_smc.analysis.outlook.answer import HEADING, PASSED, Outlook
from cdm_smc.analysis.outlook.ask import Moment, prospect_of
from cdm_smc.analysis.outlook.question import Limit
from cdm_smc.analysis.status import SILENT_STEPS, Status, is_moving, regime_probabilities, status_of
from cdm_smc.detection.alarms.alarm import NEVER
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.trace import Trace
from cdm_smc.serve.labels import hash_of
from cdm_smc.serve.past import last_row_to_measure, measured, move_from_json, move_to_json
from cdm_smc.support.errors import InputError

REGIMES = "steady", "rising", "falling"
#: The page shows so many of a series' latest alarms.
_KEPT_ALARMS = 8
#: An estimate of a change becomes urgent when the change has grown older, or come nearer to its limit, by this share.
_STALE_SHARE = 1 / 8


class Past(NamedTuple):
    """A detector's summary of its values up to a step. The `moment` stays as it is when the detector goes on."""

    step: int
    moment: Moment
    detector: SeriesDetector

    @classmethod
    def of(cls, detector: SeriesDetector, step: int) -> "Past | None":
        pending = detector.interpreter.pending()
        return cls(step, pending.item(), detector) if pending is not None and detector.monitoring else None


@dataclass
class WatchedSeries:
    """Steps are those of the watch's grid, and times are in seconds since 1970.

    Its attributes are replaced and never changed in place, so a `copy` can be handed to another thread.
    """

    key: str
    #: The steps of its first row and of its latest value, and that value.
    first_step: int
    last_seen: int
    last_value: float = math.nan
    #: The number of alarms by regime, without those in the watch's history; and the number of all.
    counts: dict[str, int] = field(default_factory=dict)
    alarm_count: int = 0
    #: The latest alarms, each with how far the series moved; and the row up to which those have been measured.
    moves: tuple[Move, ...] = ()
    measured_to: int = -1
    #: The direction of the drift that the alarms have announced, or 0.
    drift: int = 0
    #: The latest status, and the probabilities of the `REGIMES` at that step.
    status: Status | None = None
    probabilities: tuple[float, ...] = ()
    #: The latest outlook for each limit, and the step and the latest value when those were made.
    outlooks: tuple[Outlook, ...] = ()
    outlook_step: int = 0
    outlook_value: float = math.nan
    #: The steps from which the status and the outlooks are urgent.
    due: tuple[int, int] = (0, 0)
    #: What the page draws. It is not stored, since the detector has it.
    past: Past | None = None
    hash: int = field(init=False)

    def __post_init__(self) -> None:
        self.hash = hash_of(self.key)

    def copy(self) -> "WatchedSeries":
        """Return what `copy.copy` would, in a fifth of the time."""
        other = object.__new__(WatchedSeries)
        vars(other).update(vars(self))
        return other

    def is_silent(self, step: int) -> bool:
        """Unlike in a `Status`, earlier gaps do not count. Else one outage of Prometheus would delay this for good."""
        return step - self.last_seen >= SILENT_STEPS

    def condition(self, step: int) -> str:
        """Return the condition at a step. The status may be older."""
        if self.is_silent(step):
            return "silent"
        return "stuck" if self.status and self.status.condition == "stuck" else "ok"

    def see(self, step: int, value: float, limits: Sequence[Limit]) -> None:
        """Take note of the latest value. After a silence, or a move towards a limit, new estimates are urgent."""
        if self.is_silent(step - 1):
            self.due = 0, 0
        self.last_seen, self.last_value, before = step, value, self.outlook_value
        for limit in limits:
            towards, distance = (value - before) * (limit.value - before) > 0, abs(limit.value - before)
            if towards and abs(value - before) > _STALE_SHARE * distance:
                self.due = self.due[0], min(self.due[1], step)

    def take_trace(self, detector: SeriesDetector, trace: Trace, started: int, step_length: float) -> None:
        """Take what the detector has found in some rows. Only an alarm after the step `started` counts as new."""
        assert trace.pending is not None
        for alarm in trace.alarms:
            move = measured(alarm, trace.pending[alarm.index - trace.first].item(), alarm.index, step_length)
            self.moves, self.alarm_count, self.due = (*self.moves, move)[-_KEPT_ALARMS:], self.alarm_count + 1, (0, 0)
            if self.first_step + alarm.index > started:
                self.counts = self.counts | {alarm.regime: self.counts.get(alarm.regime, 0) + 1}
        if any(note.kind.endswith("cycle") for note in trace.notes):  # One has been found, and may explain alarms.
            self.moves = tuple(move for move in self.moves if not is_cyclic(move, detector))
        self._measure_moves(trace.first, trace.pending.tolist() if self.moves else ())
        self.drift = detector.announced_drift

    def _measure_moves(self, first: int, moments: Sequence[Moment]) -> None:
        """Measure again the moves that may still have grown, given the summaries at the rows from `first` on."""
        moves, last = list(self.moves), first + len(moments) - 1
        for number, move in enumerate(moves):
            row = min(max(wanted := last_row_to_measure(move.alarm), first), last)
            if wanted > self.measured_to and row > move.alarm.index:
                moves[number] = measured(move.alarm, moments[row - first], row, move.step)
        self.moves, self.measured_to = tuple(moves), last

    def renew_status(self, detector: SeriesDetector, step: int) -> None:
        self.due, self.past = (NEVER, self.due[1]), Past.of(detector, step)
        if self.past:
            self._measure_moves(step - self.first_step, [self.past.moment])
        with suppress(InputError):  # A given cycle is still being learnt, or a counter has had only one value.
            self.status = status = status_of(detector, lambda alarm: alarm)
            by_regime = {"steady": 1.0} if status.condition == "stuck" else regime_probabilities(detector)
            self.probabilities = tuple(by_regime.get(regime, 0.0) for regime in REGIMES)
            if is_moving(status):
                self.due = step + _wait(step - self.first_step - status.onset), self.due[1]

    def renew_outlooks(self, detector: SeriesDetector, step: int, limits: Sequence[Limit]) -> None:
        self.outlooks = tuple(prospect_of(detector, limit, None).outlook for limit in limits)
        self.outlook_step, self.outlook_value = step, self.last_value
        spans = [outlook.interval[0] for outlook in self.outlooks if outlook.verdict == HEADING]
        if self.moves:  # A young change is not known well, and a level that has passed its limit may come back.
            spans.append(step - self.first_step - self.moves[-1].alarm.onset)
        spans += [0.0 for outlook in self.outlooks if outlook.verdict == PASSED]
        self.due = self.due[0], step + _wait(min(spans)) if spans else NEVER

    def outlooks_at(self, step: int) -> list[Outlook]:
        """Return the outlooks with the steps that are left by now. Only a limit that has been passed has 0."""

        def left(steps: float) -> float:
            return max(steps - (step - self.outlook_step), min(steps, 1.0))

        return [
            replace(one, steps=left(one.steps), interval=(left(one.interval[0]), left(one.interval[1])))
            if step > self.outlook_step and one.verdict == HEADING
            else one
            for one in self.outlooks
        ]

    def to_json(self) -> dict[str, Any]:
        stored = {name: value for name, value in vars(self).items() if name not in ("past", "hash")}
        stored["status"] = self.status and vars(self.status)
        return stored | {"moves": list(map(move_to_json, self.moves)), "outlooks": list(map(vars, self.outlooks))}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "WatchedSeries":
        series = cls(**stored)
        series.moves = tuple(map(move_from_json, stored["moves"]))
        series.status = stored["status"] and Status(**stored["status"])
        series.outlooks = tuple(Outlook(**_with_tuples(outlook)) for outlook in stored["outlooks"])
        series.probabilities, series.due = tuple(stored["probabilities"]), tuple(stored["due"])
        return series


def _wait(steps: float) -> int:
    return max(int(_STALE_SHARE * min(steps, 1e15)), 1)


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
