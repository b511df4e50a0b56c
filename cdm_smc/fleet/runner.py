"""Detection on a file or a stream, block by block and in constant memory."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.analysis.outlook import Outlook, outlook_at
from cdm_smc.analysis.status import Status, as_status, is_calm, present
from cdm_smc.detection.alarms.alarm import Alarm, amended, renumbered, shifted
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.table_detector import Found, TableDetector, series_of
from cdm_smc.detection.trend.rows import joined
from cdm_smc.filters import choose_filter
from cdm_smc.filters.marginal import Marginal
from cdm_smc.fleet.batching import Fleet
from cdm_smc.io.backlog import gathered
from cdm_smc.io.recording import Recording
from cdm_smc.io.source import Source
from cdm_smc.io.table.keys import Key
from cdm_smc.io.table.non_data import Fault
from cdm_smc.io.table.rows import Block
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.support.arrays import Array, groups
from cdm_smc.support.errors import Error, InputError

#: An alarm in plain values, with the file, the key and the column that it is about.
Record = dict[str, Any]
#: Gives a series its threshold, from its name, its settings and the steps that it has trained on.
Calibration = Callable[[str, Settings, Array], float]
#: With fewer rows for a key, Python's share of the work is too large for threads to help.
_WORTH_A_THREAD = 500


class Outcome(NamedTuple):
    """What came of one key's rows in a block. `first` counts its rows before them.

    `places` are theirs in the block, and -1 for rows of earlier blocks.
    """

    key: int
    first: int
    places: Array
    block: Block
    found: Found
    #: Whether an earlier run has reported on these rows.
    old: bool = False


class Excerpt(NamedTuple):
    """One series over the rows from `first` on, from which its alarms count."""

    detector: TableDetector
    number: int
    first: int
    recording: Recording
    found: Found
    #: Its file, key and column, as in a `Record`.
    names: Record


class SourceDetector:
    """Take each of `blocks` to `advance`, and what comes of it to `deliver`. Each key has a `TableDetector`."""

    def __init__(
        self,
        source: Source,
        model: ChangeDynamicModel,
        settings: Settings,
        spread: Any = map,
        calibration: Calibration | None = None,
    ) -> None:
        self.source, self.model, self.settings = source, model, settings
        self._spread, self._calibration = spread, calibration
        self._channels = series_of(model, len(source.columns) - settings.covariates)
        self.spans = [slice(end - n, end) for n, end in zip(self._channels, accumulate(self._channels), strict=True)]
        self.detectors: dict[Key, TableDetector] = {}
        #: The rows of earlier runs, and the rows and alarms of this one.
        self.earlier = self.rows = self.delivered = 0
        #: If it is set, each record says when the level reaches it.
        self.limit: float | None = None
        #: So many of the first keys get an outcome for each block, with the summary of every row.
        self.detailed: float = math.inf
        self._compiled = issubclass(choose_filter(settings.filter, model), Marginal)
        self._fleet: Fleet | None = None
        #: Of the last block: its keys that need a visit each time, its times on the clock, and the rows that did not.
        self._visits, self._clocks, self._together = 0, np.empty(0), np.empty(0, bool)

    @property
    def names(self) -> list[str]:
        return ["+".join(self.source.columns[span]) for span in self.spans]

    def detector(self, key: int) -> TableDetector:
        if (name := self.source.keys.found[key]) not in self.detectors:
            self.detectors[name] = TableDetector(self.model, self.settings, self._channels)
        return self.detectors[name]

    def check_lengths(self) -> None:
        """Give up each series of a file that would end before it is monitored."""
        spool = self.source.spool
        for key in np.flatnonzero(spool.lengths).tolist() if spool else ():
            assert spool
            try:
                self.settings.for_series(self.settings.time, spool.lengths[key], spool.extents[key])
            except Error as error:
                self.source.give_up(key, str(error))

    def blocks(self) -> Iterator[Block]:
        """The rows, in pieces that take a moment each, so that progress and signals are seen."""
        for block in gathered(self.source.blocks(), lambda: self._visits if self.source.live else 0):
            size = max(8192, 100 * len(self.source.keys.found)) if self._compiled else 128
            for first in range(0, max(len(block.times), 1), size := size * self.settings.downsample):
                yield block.take(slice(first, first + size))

    def advance(self, block: Block) -> list[Outcome]:
        """The outcomes of keys that are not `detailed` come when they will, and with few summaries but all alarms."""
        self._together = self._advance_together(block)
        rest = np.flatnonzero(~self._together)
        parts = [(key, rest[own]) for key, own in groups(block.keys[rest]) if key not in self.source.failures]
        outcomes = self._visit(block, parts)
        self._visits = sum(not self._enrol(key, self._clocks[places[-1]]) for key, places in parts)
        return outcomes

    def settle(self) -> None:
        """Bring every detector up to date."""
        nothing = Block(np.empty(0), np.empty(0), np.empty((0, len(self.source.columns))), np.empty(0, int))
        for key in self._fleet.enrolled() if self._fleet else ():
            self._visit(nothing, [(key, np.empty(0, int))])

    def _advance_together(self, block: Block) -> Array:
        """Return which rows the fleet has taken."""
        self._clocks = block.times
        if not (self._compiled and self.source.keys.names and len(self.source.keys.found) > self.detailed):
            return np.zeros(len(block.keys), bool)
        self._fleet = fleet = self._fleet or Fleet(TableDetector(self.model, self.settings, self._channels))
        self._clocks = fleet.clock(block.times, self.source.time_format)
        for key, first in zip(*(part.tolist() for part in np.unique(block.keys, return_index=True)), strict=True):
            if key not in fleet:
                self._enrol(key, self._clocks[first])
        return fleet.advance(block, self._clocks)

    def _enrol(self, key: int, clock: float) -> bool:
        detector = self.detector(key)
        return bool(
            self._fleet and key >= self.detailed and self._all_new(key) and self._fleet.enrol(key, detector, clock)
        )

    def _all_new(self, key: int) -> bool:
        """Whether all further rows of a key are to be filtered."""
        return key not in self.source.failures

    def _visit(self, block: Block, parts: Sequence[tuple[int, Array]]) -> list[Outcome]:
        """Give each key's detector the rows that the fleet has kept for it, and those at its places in the block."""
        tasks, outcomes = [], []
        for key, places in parts:
            # Made here, so that their order does not depend on threads, and a fault of all ends the run.
            detector, own = self.detector(key), block.take(places)
            if self._fleet and (kept := self._fleet.release(key)):
                nowhere = np.full(len(kept.keys), -1)
                if detector.first_invalid_value(own.values):
                    outcomes += self._attempt(map, (key, nowhere, kept))
                else:
                    own, places = Block.joined([kept, own]), np.append(nowhere, places)
            tasks += [(key, places, own)] * bool(len(places))
        across = len(tasks) > 1 and len(block.keys) > _WORTH_A_THREAD * len(tasks) and not self._calibration
        advance = partial(self._attempt, self._spread if len(tasks) == 1 else map)
        outcomes += [one for some in (self._spread if across else map)(advance, tasks) for one in some]
        for _, first, _, own, found, _ in (one for one in outcomes if not one.old):
            self.rows += len(own.lines)
            for kind, row, text in found.notes:
                self.source.notify(kind, f"{self.source.line} {own.lines[row - first]:.0f} {text}")
        return outcomes

    def deliver(self, outcomes: Sequence[Outcome], show: Callable[[Record], None]) -> None:
        for record in self.records(outcomes):
            show(record)
            self.delivered += 1

    def close(self) -> None:
        """The source has ended, or the user has stopped the run between two blocks."""
        self.settle()

    def positions(self, key: int) -> Array | None:
        return self.source.spool.positions.get(key) if self.source.spool else None

    def timed(self, detector: TableDetector, found: Outlook, row: int) -> Outlook:
        """An outlook from a row, with its times written as the source's are."""
        timeline, shown = detector.chain.timeline, self.source.time_format
        if not (timeline and shown and (pace := timeline.pace(max(row - 100, 0), row)) > 0):
            return found
        now, digits = timeline.time_of(row, row), 0 if pace >= 1 else 6
        later = (round(steps, 0) * pace for steps in (found.steps, *found.interval))
        time, early, late = (shown.label(round(now + span, digits)) if span < 4e9 else None for span in later)
        return replace(found, time=time, time_interval=(early, late))

    def statuses(self) -> Iterator[tuple[str, Status]]:
        """After `close`: the name and the status of each series that has one, with times as the source writes them.

        Among several series, those that are plainly calm are left out.
        """
        source, shown, several = self.source, self.source.time_format, len(self.detectors) * len(self.spans) > 1
        for key, detector in self.detectors.items():
            number, detector.time_format = source.keys.number(key), shown
            for series, name in enumerate(self.names if number not in source.failures else ()):
                if several and is_calm(detector, series):
                    continue
                try:
                    now, condition = present(detector, series)
                except InputError:
                    continue
                since = shown.label(now.onset_time) if shown and now.onset_time is not None else None
                unit = source.parser.unit(self.spans[series].start, number)
                now = amended(renumbered(now, self.positions(number)), onset_time=since, unit=unit)
                yield f'{source.keys.label(key)} "{name}"'.strip(), as_status(now, condition)

    def mark_end(self) -> None:
        """Tell each key how far the others have come, so that one whose rows have stopped counts as silent."""
        timelines = [one.chain.timeline for one in self.detectors.values()]
        latest = np.fmax.reduce([one.latest for one in timelines if one], initial=np.nan)
        for detector in self.detectors.values():
            detector.until = float(latest)

    def records(self, outcomes: Sequence[Outcome]) -> list[Record]:
        placed = [
            (one.places[alarm.index - one.first], self._record(one.key, series, alarm))
            for one in outcomes
            if not one.old
            for series, alarms in enumerate(one.found.alarms)
            for alarm in alarms
        ]
        return [record for _, record in sorted(placed, key=lambda pair: pair[0])]

    def excerpts(self, outcomes: Sequence[Outcome], prefix: str = "") -> list[Excerpt]:
        """What came of consecutive blocks, for each series. `prefix` goes before its name."""
        source, excerpts = self.source, []
        for key in dict.fromkeys(one.key for one in outcomes if one.key not in source.failures):
            own, label = [one for one in outcomes if one.key == key], source.keys.label(source.keys.found[key])
            _, times, values, _ = Block.joined([one.block for one in own])
            for number, span in enumerate(self.spans):
                names = [" ".join(filter(None, (prefix, label, name))) for name in source.columns[span]]
                recording = Recording(
                    values[:, np.r_[span, self.spans[-1].stop : values.shape[1]]],
                    times,
                    source.time_format,
                    source.parser.time_name,
                    names,
                )
                summaries = np.concatenate([one.found.summaries[number] for one in own])
                alarms = [shifted(alarm, -own[0].first) for one in own for alarm in one.found.alarms[number]]
                unit, pending = source.parser.unit(span.start, key), joined([one.found.pending[number] for one in own])
                watched, freed = (
                    np.concatenate([getattr(one.found, part)[:, span] for one in own])
                    for part in ("watched", "deseasonalised")
                )
                found, recording = (
                    Found([summaries], [alarms], [], watched, freed, [pending]),
                    recording._replace(unit=unit),
                )
                excerpts.append(
                    Excerpt(self.detector(key), number, own[0].first, recording, found, self._about(key, number))
                )
        return excerpts

    def _attempt(self, spread: Any, part: tuple[int, Array, Block]) -> list[Outcome]:
        try:
            return self._advance(*part, spread)
        except Error as error:
            if not self.source.keys.names:
                raise
            self.source.give_up(part[0], str(error))
            return []

    def _advance(self, key: int, places: Array, block: Block, spread: Any) -> list[Outcome]:
        detector, source = self.detector(key), self.source
        while first_invalid_value := detector.first_invalid_value(block.values):
            row, column, why = first_invalid_value
            source.refuse(Fault(block.lines[row], source.columns[column], why), key)
            if key in source.failures:
                return []
            block.values[row, column] = np.nan
        first, detector.time_format = detector.rows, source.time_format
        calibrate = partial(self._calibrate, key) if self._calibration else None
        return [Outcome(key, first, places, block, detector.advance(block.values, block.times, spread, calibrate))]

    def _calibrate(self, key: int, series: int, steps: Array) -> float:
        assert self._calibration
        label = self.source.keys.label(self.source.keys.found[key])
        return self._calibration(f"{label} {self.names[series]}".strip(), self.settings, steps)

    def _record(self, key: int, series: int, alarm: Alarm) -> Record:
        source, shown = self.source, self.source.time_format
        record: Record = vars(renumbered(alarm, self.positions(key))) | {
            "unit": source.parser.unit(self.spans[series].start, key)
        }
        for field in ("time", "onset_time"):
            record[field] = shown and shown.label(math.nan if record[field] is None else record[field])
        record |= {field: list(record[field]) for field in ("onset_interval", "rate_interval")}
        record["rates"] = {parameter: estimate._asdict() for parameter, estimate in alarm.rates.items()}
        if self.limit is not None:
            found = outlook_at(alarm, self.limit, self.detector(key).settings.downsample)
            record["time_to"] = found and vars(self.timed(self.detector(key), found, alarm.index))
        return self._about(key, series) | record

    def _about(self, key: int, series: int) -> Record:
        named = dict(zip(self.source.keys.names, self.source.keys.found[key], strict=True)) or None
        return {"file": self.source.name, "key": named, "column": self.names[series]}
