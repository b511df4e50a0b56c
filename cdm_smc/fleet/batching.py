"""Stepping the filters of many series in one compiled call, where each has only a few rows in a block.

A call to a series' `SeriesDetector` costs as much as a hundred steps of its filter. But most rows need nothing of it at
once: the stages would pass them on, and the filter would raise no alarm. So the filters are stepped here, and such rows
are *deferred*. The detector gets them later, with the filter's summaries, and ends up just as if it had had them at
once. That is when they are many, or as soon as a row is out of the ordinary or may raise an alarm.
"""

import math

import numpy as np

from cdm_smc.detection.interpreters.level_history import SUMMARY_SPACING
from cdm_smc.detection.loops.compiled import Ahead, CompiledLoop
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.io.table.rows import Block
from cdm_smc.io.time.time_format import TimeFormat
from cdm_smc.kernel.streams import ADDRESS, END, STOPPED
from cdm_smc.prepare.stage import DeferralLimit
from cdm_smc.prepare.timeline import foreseen_gaps
from cdm_smc.support.arrays import Array, groups

#: By default, a filter is at most this many steps ahead of its detector.
MOST_STEPS = 256
#: A large block is stepped in parts of about this many rows, since each row has a summary for a moment.
_ROWS_AT_ONCE = 16_384


class BatchStepper:
    """`enrol` a series' detector, and `release` it before it is used for anything else. Series go by their numbers."""

    def __init__(self, example: SeriesDetector, most_steps: int = MOST_STEPS) -> None:
        """The detectors are made like `example`, which has a compiled loop. Each deferred step takes 24 bytes."""
        assert isinstance(example.loop, CompiledLoop)
        self._example, self._loop, self._most_steps = example, example.loop, most_steps
        self._enrolled: dict[int, tuple[SeriesDetector, CompiledLoop]] = {}
        self._columns_read, self._log_threshold = example.interpreter.columns_read, math.inf
        progress = [
            ("address", np.int64),  # Of the filter's memory.
            ("first_step", int),
            ("steps_taken", int),
            ("rows", int),
            ("stopped", bool),  # Whether the filter has stopped at its last step, as it does for an alarm.
            ("last_summary", float, (self._loop.width,)),
        ]
        #: For each series: its `DeferralLimit`, whose `steps` count down, and its progress since it was enrolled.
        self._state = np.zeros(0, [*DeferralLimit.__annotations__.items(), *progress])
        #: [series, row, column]: the line, the time and the values of the deferred rows.
        self._rows = np.zeros((0, most_steps, 2 + example.channels))
        #: [series, step, column]: the part of their summaries that the interpreter reads.
        columns = len(range(self._loop.width)[self._columns_read])
        self._summaries = np.zeros((0, most_steps // SUMMARY_SPACING + 1, columns))

    def __contains__(self, number: int) -> bool:
        return number in self._enrolled

    def enrolled(self) -> list[int]:
        return list(self._enrolled)

    def clock(self, times: Array, time_format: TimeFormat | None) -> Array:
        """Return the times on the local clock, which cycles follow."""
        self._example.time_format = time_format
        return times if (utc_offset := self._example.utc_offset(times)) is None else times + utc_offset

    def enrol(self, number: int, detector: SeriesDetector, clock: float) -> bool:
        """Take a series on, if its detector can do without its next rows. `clock` is about that of the next one."""
        loop, relevance = detector.loop, detector.relevance
        reads_every_summary = relevance and relevance.growing_change and not detector.interpreter.defers_estimates
        # A series that was trained has a model, and therefore a workspace, of its own.
        if not isinstance(loop, CompiledLoop) or loop.workspace is not self._loop.workspace:
            return False
        if detector.training is not None or reads_every_summary or not (limit := detector.stages.deferral_limit(clock)):
            return False
        self._make_room(number)
        staggered = self._most_steps - number * 37 % (self._most_steps // 2)  # So that not all fall due together.
        steps = min(limit.steps, staggered, detector.steps_until_review() - 1)
        self._state[number] = (*limit._replace(steps=steps), loop.address, loop.t, 0, 0, False, 0.0)
        self._enrolled[number] = detector, loop
        self._log_threshold = min(self._log_threshold, loop.rule.log_threshold)
        return True

    def release(self, number: int) -> Block | None:
        """Let a series go, and return the deferred rows, which its detector has to take first."""
        if number not in self._enrolled:
            return None
        (_, loop), state = self._enrolled.pop(number), self._state[number]
        if taken := int(state["steps_taken"]):
            summaries = np.zeros((taken, loop.width))
            read = summaries[-int(state["first_step"]) % SUMMARY_SPACING :: SUMMARY_SPACING, self._columns_read]
            read[:] = self._summaries[number, : len(read)]
            summaries[-1] = state["last_summary"]
            loop.ahead = Ahead(summaries, bool(state["stopped"]))
        state["steps"], rows = 0, self._rows[number, : state["rows"]].copy()
        return Block(rows[:, 0], rows[:, 1], rows[:, 2:], np.full(len(rows), number)) if len(rows) else None

    def advance(self, block: Block, clock: Array) -> Array:
        """Step the series whose rows are all ordinary. Return which rows are deferred. The others need the detector."""
        deferred = np.zeros(len(block.keys), bool)
        if not self._enrolled or not len(deferred):
            return deferred
        self._make_room(last := int(block.keys.max()))
        if (parts := len(deferred) // _ROWS_AT_ONCE) < 2:
            return self._advance(block, clock)
        for _, rows in groups(block.keys * parts // (last + 1)):
            deferred[rows] = self._advance(block.take(rows), clock[rows])
        return deferred

    def _advance(self, block: Block, clock: Array) -> Array:
        deferred = np.zeros(len(block.keys), bool)
        rows, gaps = self._ordinary_rows(block, clock)
        if not len(rows):
            return deferred
        state, (numbers, starts, counts) = self._state, _runs(block.keys[rows])
        steps, lasts = np.cumsum(gaps + 1) - 1, starts + counts - 1
        values = np.full((steps[-1] + 1, block.values.shape[1]), np.nan)
        values[steps] = block.values[rows]
        for i in np.flatnonzero(state["adjusts"][numbers]).tolist():
            own, stages = slice(starts[i], lasts[i] + 1), self._enrolled[numbers[i]][0].stages
            values[steps[own]] = stages.deseasonalised(clock[rows[own]], values[steps[own]])
        self._step(numbers, values, steps[lasts] + 1)
        # A series that has stopped goes to its detector with these rows, so they are not counted as deferred.
        running = ~state["stopped"][numbers]
        slots = np.arange(len(rows)) + np.repeat(state["rows"][numbers] - starts, counts)
        self._rows[block.keys[rows], slots] = np.column_stack([block.lines, block.times, block.values])[rows]
        state["rows"][numbers] += np.where(running, counts, 0)
        state["steps"][numbers] -= np.diff(steps[lasts] + 1, prepend=0)
        state["latest"][numbers] = block.times[rows[lasts]]
        deferred[rows] = np.repeat(running, counts)
        return deferred

    def _ordinary_rows(self, block: Block, clock: Array) -> tuple[Array, Array]:
        """Return the rows of the series that stay within their limits, series by series, and the gap before each."""
        rows, state = np.argsort(block.keys, kind="stable"), self._state
        by_row, times = block.keys[rows], block.times[rows]
        numbers, starts, counts = _runs(by_row)
        gaps = np.zeros(len(rows))
        if self._example.stages.timeline:
            before = np.roll(times, 1)
            before[starts] = state["latest"][numbers]
            moves = times - before
            first = np.isnan(state["interval"][by_row]) & (moves > 0)
            state["interval"][by_row[first]] = moves[first]
            # A filter that is stepped here gets no durations. Only `auto`'s does without them.
            limits = {name: state[name][by_row] for name in ("interval", "provisional", "irregular")}
            gaps = foreseen_gaps(moves, **limits, whole_steps=not self._example.adaptive)
            gaps[np.isnan(before) & ~np.isnan(times)] = 0
        gaps[clock[rows] >= state["until"][by_row]] = np.inf
        within = np.repeat(np.add.reduceat(gaps + 1, starts) <= state["steps"][numbers], counts)
        return rows[within], gaps[within].astype(int)

    def _step(self, numbers: Array, values: Array, ends: Array) -> None:
        """Filter each series' `values` up to its entry in `ends`, and keep of its summaries what will be read."""
        state, streams = self._state, np.zeros((len(numbers), 3), np.int64)
        streams[:, ADDRESS], streams[:, END] = state["address"][numbers], ends
        summaries = np.zeros((len(values), self._loop.width))
        step, arrays, workspace, room = self._loop.workspace.call
        step(arrays, workspace, values, summaries, self._log_threshold, room, streams)
        firsts, stopped = np.append(0, ends[:-1]), streams[:, STOPPED] >= 0
        lasts, taken = np.where(stopped, streams[:, STOPPED], ends - 1), state["steps_taken"][numbers]
        if self._summaries.size:
            owners = np.repeat(np.arange(len(numbers)), ends - firsts)
            ahead = np.arange(len(values)) + (taken - firsts)[owners]
            read = np.flatnonzero((state["first_step"][numbers][owners] + ahead) % SUMMARY_SPACING == 0)
            self._summaries[numbers[owners[read]], ahead[read] // SUMMARY_SPACING] = summaries[read, self._columns_read]
        state["steps_taken"][numbers] = taken + lasts + 1 - firsts
        state["stopped"][numbers], state["last_summary"][numbers] = stopped, summaries[lasts]

    def _make_room(self, number: int) -> None:
        if number >= len(self._state):
            for array in (self._state, self._rows, self._summaries):
                array.resize((number + 1 + number // 8, *array.shape[1:]), refcheck=False)


def _runs(numbers: Array) -> tuple[Array, Array, Array]:
    """Return each of the sorted numbers once, where it starts, and how often it occurs."""
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    return numbers[starts], starts, np.diff(starts, append=len(numbers))
