"""Measuring the alarms of all series of a source, so that they can be grouped into incidents at its end."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from cdm_smc.analysis.incidents.moves import Move, is_cyclic
from cdm_smc.analysis.incidents.recorder import MoveRecorder, clock_of
from cdm_smc.detection.trace import Trace
from cdm_smc.fleet.series import SourceSeries
from cdm_smc.io.source import Source
from cdm_smc.support.arrays import Array

#: Of a stream's alarms so many of the latest are kept, at about 2 kB each.
MOST_MOVES = 50_000


@dataclass(frozen=True, eq=False)
class SeriesName:
    """How an incident names a series of a source. Two series stay apart even if they print alike."""

    text: str
    #: The fields by which JSON output names it.
    identity: dict[str, Any] = field(repr=False)
    channels: list[str] = field(repr=False)

    def __str__(self) -> str:
        return self.text


class MoveCollector:
    """Gives each series' rows to a recorder of its own, and keeps the moves."""

    def __init__(self, source: Source, resumed: Iterable[SourceSeries]) -> None:
        self._source = source
        self._recorders = {series: MoveRecorder(series, series.detector, resumed=True) for series in resumed}
        self._moves = deque[Move](maxlen=MOST_MOVES if source.live else None)

    def add(self, series: SourceSeries, times: Array, trace: Trace) -> None:
        if series not in self._recorders:
            self._recorders[series] = MoveRecorder(series, series.detector)
        self._moves += self._recorders[series].add(times, trace)

    def moves(self, name_file: bool) -> list[Move]:
        """Return the moves of the usable series so far, with the source's names, positions, times and unit."""
        source = self._source
        if len(self._moves) == self._moves.maxlen:
            source.notify("most moves", f"the incidents are those of about the latest {len(self._moves):,} alarms.")
        file, clock = f"{source.name}:" if name_file else "", clock_of(source.time_format)
        names: dict[Any, SeriesName] = {
            series: SeriesName(series.titled(file, series.name), series.identity(), series.channel_names)
            for series in self._recorders
            if series.key not in source.failures
        }
        moves: list[Any] = [*self._moves, *(move for own in self._recorders.values() for move in own.unfinished())]
        return [
            move._replace(
                series=names[move.series],
                alarm=move.series.relabelled(move.alarm),
                clock=clock,
                cyclic=is_cyclic(move, move.series.detector),
            )
            for move in moves
            if move.series in names
        ]
