"""Many keys with a few rows each, stepped in one compiled call.

A visit to a key's `TableDetector` costs as much as a hundred steps of its filter. But most rows need nothing of it
at once: the stages would pass them on, and the filter would not stop. So the fleet steps the filters itself, and
keeps such rows. The detector gets them later, with the filter's summaries, and ends up just as if it had had them at
once. That is when they are many, or at once when a row is out of the ordinary or may raise an alarm.
"""

import math
from collections.abc import Sequence

import numpy as np

from cdm_smc.detection.alarms.sizes import EVERY
from cdm_smc.detection.loops.choice import Ahead, CompiledLoop
from cdm_smc.detection.table_detector import TableDetector
from cdm_smc.io.table.rows import Block
from cdm_smc.io.time.times import TimeFormat
from cdm_smc.kernel.streams import ADDRESS, END, STOPPED
from cdm_smc.prepare.stage import DeferralLimit
from cdm_smc.prepare.timeline import foreseen_gaps
from cdm_smc.support.arrays import Array

#: A key is at most so many steps ahead of its detector.
_MOST = 256


class Fleet:
    """`enrol` a key's detector, and `release` it before it is used for anything."""

    def __init__(self, example: TableDetector) -> None:
        """The keys' detectors are made like `example`, which has compiled loops."""
        self._example, self._detectors = example, dict[int, TableDetector]()
        self._loop, self._part = _loops(example)[0], example.filters[0].levels.part
        count, width = len(example.filters), self._loop.width
        leeway = DeferralLimit.__annotations__.items()
        series = [("address", np.int64), ("start", int), ("taken", int), ("stopped", bool), ("last", float, (width,))]
        #: By key: its leeway, of which `steps` are left; how many `rows` are kept; and how far each series has come.
        self._keys = np.zeros(0, [*leeway, ("rows", int), ("series", series, (count,))])
        #: By key: the line, time and values of those rows; and by series, what `LevelHistory` wants of the summaries.
        self._rows = np.zeros((0, _MOST, 2 + example.width))
        self._levels = np.zeros((0, count, _MOST // EVERY + 1, len(range(width)[self._part])))
        self._bound = math.inf

    def enrol(self, key: int, detector: TableDetector, clock: float) -> bool:
        """Take a key on, if its detector can wait. `clock` is about that of its next row."""
        if not all(one.can_wait() for one in detector.filters) or not (leeway := detector.chain.deferral_limit(clock)):
            return False
        if any(loop.workspace is not self._loop.workspace for loop in _loops(detector)):  # It was trained for itself.
            return False
        self._make_room(key)
        # Keys that began together should not all fall due together.
        steps = min(leeway.steps, _MOST - key * 37 % (_MOST // 2), *(one.patience() - 1 for one in detector.filters))
        series = [(loop.address, loop.t, 0, False, 0.0) for loop in _loops(detector)]
        self._keys[key], self._detectors[key] = (*leeway._replace(steps=steps), 0, series), detector
        self._bound = min(self._bound, *(loop.rule.log_threshold for loop in _loops(detector)))
        return True

    def __contains__(self, key: int) -> bool:
        return key in self._detectors

    def clock(self, times: Array, shown: TimeFormat | None) -> Array:
        """The times as cycles see them."""
        self._example.time_format = shown
        return times if (east := self._example.utc_offset(times)) is None else times + east

    def enrolled(self) -> list[int]:
        return list(self._detectors)

    def release(self, key: int) -> Block | None:
        """The rows that a key's detector has to take first, if any."""
        if not (detector := self._detectors.pop(key, None)):
            return None
        state = self._keys[key]
        for loop, (_, start, taken, stopped, last), levels in zip(
            _loops(detector), state["series"].tolist(), self._levels[key], strict=True
        ):
            if taken:
                summaries, first = np.zeros((taken, loop.width)), -start % EVERY
                summaries[first::EVERY, self._part] = levels[: len(range(first, taken, EVERY))]
                summaries[-1] = last
                loop.ahead = Ahead(summaries, stopped)
        state["steps"], rows = 0, self._rows[key, : state["rows"]].copy()
        return Block(rows[:, 0], rows[:, 1], rows[:, 2:], np.full(len(rows), key)) if len(rows) else None

    def advance(self, block: Block, clock: Array) -> Array:
        """Step the keys whose rows are all ordinary. Return which rows are done with. The others need the detector."""
        done = np.zeros(len(block.keys), bool)
        if not self._detectors or not len(done) or self._example.first_invalid_value(block.values):
            return done
        self._make_room(int(block.keys.max()))
        rows, gaps = self._ordinary(block, clock)
        if not len(rows):
            return done
        keys, starts, counts = _runs(block.keys[rows])
        places = np.cumsum(gaps + 1) - 1
        ends, values = places[starts + counts - 1] + 1, np.full((places[-1] + 1, block.values.shape[1]), np.nan)
        values[places] = block.values[rows]
        for i in np.flatnonzero(self._keys["adjusts"][keys]).tolist():
            own = slice(starts[i], starts[i] + counts[i])
            values[places[own]] = self._detectors[keys[i]].chain.deseasonalised(clock[rows[own]], values[places[own]])
        for number, span in enumerate(self._example.spans):
            self._step(number, keys, np.ascontiguousarray(values[:, span]), ends)
        # A key that has stopped goes to its detector with these rows, so they are not kept.
        quiet, state = ~self._keys["series"]["stopped"][keys].any(axis=1), self._keys
        slots = np.arange(len(rows)) + np.repeat(state["rows"][keys] - starts, counts)
        self._rows[block.keys[rows], slots] = np.column_stack([block.lines, block.times, block.values])[rows]
        state["rows"][keys] += counts * quiet
        state["steps"][keys] -= np.diff(ends, prepend=0)
        state["latest"][keys] = block.times[rows[starts + counts - 1]]
        done[rows] = np.repeat(quiet, counts)
        return done

    def _ordinary(self, block: Block, clock: Array) -> tuple[Array, Array]:
        """Key by key, the rows of the keys that stay within their leeway; and the missing steps before each."""
        rows, state = np.argsort(block.keys, kind="stable"), self._keys
        by_row, times = block.keys[rows], block.times[rows]
        keys, starts, counts = _runs(by_row)
        gaps = np.zeros(len(rows))
        if self._example.chain.timeline:
            before = np.roll(times, 1)
            before[starts] = state["latest"][keys]
            moves = times - before
            first = np.isnan(state["interval"][by_row]) & (moves > 0)
            state["interval"][by_row[first]] = moves[first]
            gaps = foreseen_gaps(moves, state["interval"][by_row], state["young"][by_row])
            gaps[np.isnan(before) & ~np.isnan(times)] = 0
        gaps[clock[rows] >= state["until"][by_row]] = np.inf
        within = np.repeat(np.add.reduceat(gaps + 1, starts) <= state["steps"][keys], counts)
        return rows[within], gaps[within].astype(int)

    def _step(self, number: int, keys: Array, values: Array, ends: Array) -> None:
        """Filter one series of each key, and keep of its summaries what will be read."""
        series, streams = self._keys["series"][:, number], np.zeros((len(keys), 3), np.int64)
        streams[:, ADDRESS], streams[:, END] = series["address"][keys], ends
        step, arrays, state, room = self._loop.workspace.call
        step(arrays, state, values, summaries := np.zeros((len(values), self._loop.width)), self._bound, room, streams)
        firsts, stopped = np.append(0, ends[:-1]), streams[:, STOPPED] >= 0
        lasts, taken = np.where(stopped, streams[:, STOPPED], ends - 1), series["taken"][keys]
        owners = np.repeat(np.arange(len(keys)), ends - firsts)
        ahead = np.arange(len(values)) + (taken - firsts)[owners]
        kept = np.flatnonzero((series["start"][keys][owners] + ahead) % EVERY == 0)
        self._levels[keys[owners[kept]], number, ahead[kept] // EVERY] = summaries[kept, self._part]
        series["taken"][keys] = taken + lasts + 1 - firsts
        series["stopped"][keys], series["last"][keys] = stopped, summaries[lasts]

    def _make_room(self, key: int) -> None:
        if key >= len(self._keys):
            for array in (self._keys, self._rows, self._levels):
                array.resize((key + 1 + key // 8, *array.shape[1:]), refcheck=False)


def _loops(detector: TableDetector) -> Sequence[CompiledLoop]:
    return [one.loop for one in detector.filters if isinstance(one.loop, CompiledLoop)]


def _runs(keys: Array) -> tuple[Array, Array, Array]:
    """Of sorted keys: each one, where it starts, and how often it occurs."""
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    return keys[starts], starts, np.diff(starts, append=len(keys))
