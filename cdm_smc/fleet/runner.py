"""Detection on all series of a file or a stream, block by block and in constant memory."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cdm_smc.analysis.outlook.question import Limit
from cdm_smc.checkpoint.resumption import Resumption
from cdm_smc.checkpoint.run import AlarmRecord, Detectors, RunCheckpoint
from cdm_smc.detection.loops.compiled import CompiledLoop
from cdm_smc.detection.series import SeriesDetector, channels_per_series
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.trace import Trace
from cdm_smc.fleet.backlog import gathered
from cdm_smc.fleet.batching import MOST_STEPS, BatchStepper
from cdm_smc.fleet.calibration import Calibrator
from cdm_smc.fleet.capacity import room_for_series
from cdm_smc.fleet.moves import MoveCollector
from cdm_smc.fleet.series import SourceSeries
from cdm_smc.io.source import Source
from cdm_smc.io.summary import Summary
from cdm_smc.io.table.non_data import Fault
from cdm_smc.io.table.rows import Block
from cdm_smc.kernel.choice import may_read_covariates
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.support.arrays import Array, groups
from cdm_smc.support.errors import Error, InputError

if TYPE_CHECKING:
    from cdm_smc.analysis.whole import WholeSeries

#: With fewer rows for a series, Python's share of the work is too large for threads to help.
_ROWS_WORTH_A_THREAD = 500
_BY_ITSELF = (
    "its old rows are not just those that the checkpoint has seen. The files written show it as a run without the "
    "checkpoint would, so their alarms may differ from those printed."
)
MEMORY_ADVICE = "Is --by the right column? If it is, split the keys among several runs, or allow more memory."


class SeriesBlock(NamedTuple):
    """One series' rows of a block, and their trace."""

    series: SourceSeries
    rows: Block
    #: Where each row stands in the block, so that output can keep the source's order. It is -1 for an earlier block.
    places: Array
    trace: Trace


class Runner:
    """Runs a detector on each series of a source, and keeps any checkpoint up to date.

    Give each of `blocks` to `advance`, and then `deliver` the alarms. At the end, call `finish` and `flush`. The series
    are numbered key by key, and within a key by column.
    """

    def __init__(
        self,
        source: Source,
        model: ChangeDynamicModel,
        settings: Settings,
        *,
        checkpoint: RunCheckpoint | None = None,
        calibrator: Calibrator | None = None,
        map_series: Callable[..., Any] = map,
        limits: Sequence[Limit] = (),
        every_row: bool = False,
        keep_rows: bool = False,
        measure_moves: bool = False,
    ) -> None:
        """`map_series` maps over the series, perhaps in threads.

        With `every_row`, `advance` returns the summary of each row of its block. Otherwise that holds only for the
        first `detailed` series. The rows of the others come back only with an alarm, and with few summaries.
        `keep_rows` also keeps every row for `whole_series`.
        """
        self.source, self.model, self.settings = source, model, settings
        self._checkpoint, self._calibrator, self._map_series = checkpoint, calibrator, map_series
        self._every_row, self._keep_rows = every_row or keep_rows, keep_rows
        self.series: dict[int, SourceSeries] = {}
        #: Copies of the series that filter a file from its first row, where the output is to have old rows too.
        self._copies: dict[int, SourceSeries] = {}
        #: The alarms that have yet to be delivered. With `limits`, each says when the level will reach one.
        self._alarms, self._limits = list[AlarmRecord](), limits
        #: The rows of earlier runs, and the rows and the delivered alarms of this one.
        self.earlier_rows = self.rows = self.delivered = 0
        #: What this run has read.
        self.summary = Summary(source)
        #: The number of series, from the first, that are never stepped in a batch.
        self.detailed = 0
        columns = len(source.columns) - settings.covariates
        self._channels = channels_per_series(model, columns)
        self._per_key = columns // self._channels
        self._resumption: Resumption | None = None
        #: The keys that an error has left in the middle of a block, and that therefore cannot be saved.
        self._broken: set[int] = set()
        #: The number of series in the last block that could not be stepped in a batch.
        self._unbatched = 0
        self.moves: MoveCollector | None = None
        self.settings, detectors = checkpoint.restore(source, settings) if checkpoint else (settings, {})
        self._example = SeriesDetector(model, self.settings, self._channels)
        batchable = isinstance(self._example.loop, CompiledLoop) and not may_read_covariates(model.process)
        self._batch = BatchStepper(self._example) if batchable else None
        self._most_series = len(detectors) * self._per_key + room_for_series(self._example)
        if checkpoint:
            self._resume(checkpoint, detectors)
        else:
            self._give_up_short_series()
        if measure_moves:  # Only now, since the rows of a checkpoint's journal belong to an earlier run.
            self.moves = MoveCollector(source, self.series.values())
        self.detailed = 1  # One series brings the notes on the data without delay.

    @property
    def filter(self) -> str:
        """The name of the filter that runs."""
        return self._example.loop.filter

    @property
    def column_names(self) -> list[str]:
        """The names of a key's series."""
        return ["+".join(self.source.columns[i : i + self._channels]) for i in range(self._per_key)]

    def blocks(self) -> Iterator[Block]:
        """Yield the source's rows in pieces that take a moment each, so that progress and signals are seen."""
        for block in gathered(self.source.blocks(), self._costly_series):
            size = (max(8192, 100 * len(self.source.keys.known)) if self._batch else 128) * self.settings.downsample
            for first in range(0, max(len(block.keys), 1), size):
                yield block.take(slice(first, first + size))

    def advance(self, block: Block) -> list[SeriesBlock]:
        """Filter the rows that are new, and return what there is to write about the block."""
        start, new = time.monotonic(), block
        if self._resumption:
            new, old = self._resumption.split(block)
            new = new.take(~old)
        done = self._detect(new)
        new = new.take(self._is_usable(new.keys))
        self.rows += len(new.keys)
        self.summary.add(new)
        if self._checkpoint:
            self._checkpoint.add(new, time.monotonic() - start)
        placed = [
            (places[alarm.index - trace.first], series.record(alarm, trace, self._limits))
            for series, _, places, trace in done
            for alarm in trace.alarms
        ]
        self._alarms += [record for _, record in sorted(placed, key=lambda pair: pair[0])]
        done = self._with_copies(block, done) if self._copies else done
        for series, rows, _, trace in done if self._keep_rows else ():
            series.kept.append((rows, trace))
        return done

    def finish(self) -> list[SeriesBlock]:
        """Note that no more rows will come, and filter those that a restart has held back."""
        held = self._resumption.finish() if self._resumption and self.source.live else []
        return self.advance(Block.joined(held)) if held else []

    def deliver(self, show: Callable[[AlarmRecord], bool]) -> None:
        """Show the new alarms in the order of their rows. `show` returns False if nobody is reading any more."""
        records, self._alarms = self._alarms, []

        def show_and_count(record: AlarmRecord) -> bool:
            self.delivered += (shown := show(record))
            return shown

        if not self._checkpoint:
            for record in records:
                show_and_count(record)
            return
        self._checkpoint.deliver(records, show_and_count)
        if self._checkpoint.is_due(len(self.series)):
            self.flush()

    def flush(self) -> None:
        """Bring every detector up to date, and save them. It may be called between any two blocks."""
        if self._checkpoint and self._checkpoint.stale:
            self._checkpoint.save(self._settled_detectors)
        else:
            self._settled_detectors()

    def usable_series(self) -> list[SourceSeries]:
        return [series for series in self.series.values() if series.key not in self.source.failures]

    def whole_series(self, name_file: bool) -> list["WholeSeries"]:
        """Return the rows that were kept of each usable series. With `name_file`, their names begin with the file's."""
        input_end = self.input_end()
        drawn = [series for series in (self.series | self._copies).values() if series.key not in self.source.failures]
        return [series.whole(input_end, name_file) for series in drawn if series.kept]

    def input_end(self) -> float:
        """Return the latest time of any series, against which one whose rows have stopped counts as silent."""
        timelines = (series.detector.stages.timeline for series in self.series.values())
        return float(np.fmax.reduce([timeline.latest for timeline in timelines if timeline], initial=math.nan))

    def _resume(self, checkpoint: RunCheckpoint, detectors: Detectors) -> None:
        for key, own in detectors.items():
            for column, detector in enumerate(own):
                self.series[key * self._per_key + column] = SourceSeries(self.source, key, column, detector)
        every_row, self._every_row = self._every_row, False
        with self.source.silenced():
            for block in checkpoint.journal_rows():
                self._detect(block)
            detectors = self._settled_detectors()
        self._every_row = every_row
        self._resumption = resumption = checkpoint.resumption(detectors)
        self.earlier_rows = sum(own[0].rows for own in detectors.values())
        for number, series in self.series.items():
            exact = resumption.has_all_rows(series.key)
            if every_row and self.source.spool and resumption.has_old_rows(series.key):
                detector = SeriesDetector(self.model, series.detector.settings, self._channels)
                self._copies[number] = SourceSeries(self.source, series.key, series.column, detector)
                if not exact:
                    self.source.notify("by itself", _BY_ITSELF)
            if not exact:  # Its rows are counted as they come, as a stream's are.
                series.positions = None

    def _give_up_short_series(self) -> None:
        """Give up each series of a file that would end before it is monitored."""
        if spool := self.source.spool:
            for key in np.flatnonzero(spool.lengths).tolist():
                try:
                    self.settings.for_series(self.settings.time, spool.lengths[key], spool.extents[key])
                except Error as error:
                    self.source.give_up(key, str(error))

    def _costly_series(self) -> int:
        return self._unbatched + (self._resumption.busy_keys if self._resumption else 0) if self.source.live else 0

    def _is_usable(self, keys: Array) -> Array:
        return ~np.isin(keys, list(self.source.failures)) if self.source.failures else np.ones(len(keys), bool)

    def _detect(self, block: Block) -> list[SeriesBlock]:
        rows = self._without_invalid_values(self._by_series(block))
        waiting = self._is_usable(rows.keys // self._per_key)
        count = len(self.source.keys.known) * self._per_key
        few_rows_each = count > self.detailed and len(rows.keys) <= MOST_STEPS * count
        batch = self._batch if few_rows_each and not self._every_row else None
        if batch:
            clock = batch.clock(rows.times, self.source.time_format)
            numbers, firsts = np.unique(rows.keys[waiting], return_index=True)
            for number, first in zip(numbers.tolist(), np.flatnonzero(waiting)[firsts].tolist(), strict=True):
                if number not in batch:
                    self._enrol(batch, number, clock[first])
            waiting[waiting] = ~batch.advance(rows.take(waiting), clock[waiting])
        rest = _grouped(rows, waiting)
        parts = self._advance_each(rest, rows)
        self._unbatched = sum(not (batch and self._enrol(batch, number, clock[own[-1]])) for number, own in rest)
        return [part for part in parts if part.series.key not in self.source.failures]

    def _by_series(self, block: Block) -> Block:
        """Return a block with a row for each row and series, whose keys are the numbers of the series."""
        if (count := self._per_key) == 1:
            return block
        covariates = np.repeat(block.values[:, count:], count, axis=0)
        values = np.hstack([block.values[:, :count].reshape(-1, 1), covariates])
        numbers = (block.keys[:, None] * count + np.arange(count)).ravel()
        return Block(np.repeat(block.lines, count), np.repeat(block.times, count), values, numbers)

    def _without_invalid_values(self, rows: Block) -> Block:
        """Refuse each value that the model cannot observe. That gives up its key, or in a stream makes it missing."""
        if not self._example.first_invalid_value(rows.values):
            return rows
        source, values = self.source, rows.values.copy()
        for number, own in groups(rows.keys):
            key, first_column = divmod(number, self._per_key)
            while key not in source.failures and (invalid := self._example.first_invalid_value(values[own])):
                row, column, why = invalid
                name = source.columns[first_column + column if column < self._channels else column - values.shape[1]]
                source.refuse(Fault(rows.lines[own[row]], name, why), key)
                values[own[row], column] = np.nan
        return rows._replace(values=values)

    def _series(self, number: int) -> SourceSeries:
        if number not in self.series:
            if len(self.series) >= self._most_series:
                raise InputError(
                    f"{self.source.name}: the memory has room for {len(self.series):,} series. {MEMORY_ADVICE}"
                )
            detector = SeriesDetector(self.model, self.settings, self._channels)
            self.series[number] = SourceSeries(self.source, *divmod(number, self._per_key), detector)
        return self.series[number]

    def _enrol(self, batch: BatchStepper, number: int, clock: float) -> bool:
        series = self._series(number)
        wanted = number >= self.detailed and series.key not in self.source.failures
        return wanted and batch.enrol(number, series.detector, clock)

    def _advance_each(self, by_series: Sequence[tuple[int, Array]], rows: Block) -> list[SeriesBlock]:
        """Give each series the rows that the batch has kept for it, and then those at its places in the block."""
        threads = len(by_series) > 1 and len(rows.keys) > _ROWS_WORTH_A_THREAD * len(by_series) and not self._calibrator
        tasks, parts = self._tasks([(self._series(number), number, own) for number, own in by_series], rows), []
        done = self._map_series(self._advance_series, list(tasks)) if threads else map(self._advance_series, tasks)
        for part in filter(None, done):
            series, own, _, trace = part
            if self.moves:
                self.moves.add(series, own.times, trace)
            for kind, row, text in trace.notes:
                self.source.notify(kind, f"{self.source.row_noun} {own.lines[row - trace.first]:.0f} {text}")
            # All series fall due together at a refit, and their traces would take as much memory as their detectors.
            if self._every_row or trace.alarms or own.keys[0] < self.detailed:
                parts.append(part)
        return parts

    def _tasks(
        self, by_series: Sequence[tuple[SourceSeries, int, Array]], rows: Block
    ) -> Iterator[tuple[SourceSeries, Block, Array]]:
        """Yield each series with its rows and their places. It leaves the batch only when its turn has come."""
        for series, number, places in by_series:
            own = rows.take(places)
            if self._batch and (deferred := self._batch.release(number)):
                own, places = Block.joined([deferred, own]), np.append(np.full(len(deferred.keys), -1), places)
            if len(places):
                yield series, own, places

    def _advance_series(self, task: tuple[SourceSeries, Block, Array]) -> SeriesBlock | None:
        series, rows, places = task
        series.detector.time_format, calibrate = self.source.time_format, None
        if self._calibrator:
            calibrate = partial(self._calibrator.trained, f"{series.key_label} {series.name}".strip(), self.settings)
        try:
            return SeriesBlock(series, rows, places, series.detector.advance(rows.values, rows.times, calibrate))
        except Error as error:
            if not self.source.keys.names:
                raise
            self._broken.add(series.key)
            self.source.give_up(series.key, str(error))
            return None

    def _with_copies(self, block: Block, done: list[SeriesBlock]) -> list[SeriesBlock]:
        """Return what is `done` of a file's block, with all rows of a copy in the place of its series' new ones."""
        rows, parts = self._without_invalid_values(self._by_series(block)), []
        by_number = {int(part.rows.keys[0]): part for part in done}
        for number, places in _grouped(rows, self._is_usable(rows.keys // self._per_key)):
            if number in self._copies:
                parts.append(self._advance_copy(number, rows.take(places), places))
            else:
                parts.append(by_number[number]._replace(places=places))
        return parts

    def _advance_copy(self, number: int, rows: Block, places: Array) -> SeriesBlock:
        copy, threshold = self._copies[number], self.series[number].detector.settings.threshold
        copy.detector.time_format = self.source.time_format
        return SeriesBlock(copy, rows, places, copy.detector.advance(rows.values, rows.times, lambda steps: threshold))

    def _settled_detectors(self) -> Detectors:
        """Give the detectors the rows that the batch has kept for them. Return those that can be saved, by key."""
        width = self._channels + self.settings.covariates
        nothing = Block(np.empty(0), np.empty(0), np.empty((0, width)), np.empty(0, int))
        for number in self._batch.enrolled() if self._batch else ():
            self._advance_each([(number, nothing.keys)], nothing)
        detectors: dict[int, list[SeriesDetector]] = {}
        for series in self.series.values():
            if series.key not in self._broken:
                detectors.setdefault(series.key, []).append(series.detector)
        return detectors


def _grouped(rows: Block, chosen: Array) -> list[tuple[int, Array]]:
    """Return each series among the chosen rows, with the places of those rows."""
    places = np.flatnonzero(chosen)
    return [(number, places[own]) for number, own in groups(rows.keys[places])]
