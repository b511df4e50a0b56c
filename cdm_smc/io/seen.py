"""Telling the rows of a source that an earlier run has seen from those that are new."""

import math
import zlib
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np

from cdm_smc.errors import InputError
from cdm_smc.io.source import Block, Source
from cdm_smc.text import counted

ADVICE = "Run the earlier command, or name a new checkpoint."
_OPENING = 32


class SeenRows:
    """A file is known by a checksum of its rows so far, and a stream that begins anew by its opening rows."""

    def __init__(self, checkpoint: str, source: Source) -> None:
        self._checkpoint, self._source = checkpoint, source
        self._checksum, self._opening = 0, np.empty((0, 1 + len(source.columns)))

    def add(self, block: Block) -> None:
        self._checksum = _checksum(block, self._checksum)
        if len(self._opening) < _OPENING:
            self._opening = np.vstack([self._opening, np.column_stack([block.times, block.values])])[:_OPENING]

    def state(self) -> dict[str, Any]:
        return {"checksum": self._checksum, "opening": self._opening}

    def restore(self, stored: Mapping[str, Any]) -> None:
        self._checksum, self._opening = stored["checksum"], stored["opening"]

    def rest_of_file(self, seen: int, old: Callable[[Block], None]) -> Iterator[Block]:
        """The rows after the first `seen`. Those go to `old`."""
        name, found = self._source.name, 0
        if seen > (self._source.length or 0):
            raise InputError(f"{self._checkpoint} has seen {counted(seen, 'row')}, and {name} has fewer. {ADVICE}")
        for block in self._source.blocks():
            if skip := min(seen, len(block.times)):
                head, seen = Block(*(part[:skip] for part in block)), seen - skip
                found = _checksum(head, found)
                if not seen and found != self._checksum:
                    raise InputError(f"{name} does not begin with the rows that {self._checkpoint} has seen. {ADVICE}")
                old(head)
            if not seen:
                yield Block(*(part[skip:] for part in block))

    def rest_of_stream(self, seen: int, last: tuple[float, int] | None) -> Iterator[Block]:
        """`last` is the latest time among the `seen` rows, and how many of them have it."""
        blocks, opening, (latest, ties) = self._source.blocks(), self._opening, last or (math.nan, 0)
        first = next((block for block in blocks if len(block.times)), None)
        if first is None:
            return
        start = np.column_stack([first.times, first.values])[: len(opening)]
        # Without times, only enough rows that vary can show that they are the same rows.
        telling = not math.isnan(latest) or (len(start) == len(opening) and len(np.unique(start[:, 1:])) > 1)
        replayed = seen if telling and np.array_equal(start, opening[: len(start)], equal_nan=True) else 0
        by_time = not (replayed or math.isnan(latest))
        if replayed:
            told = f"it begins as it did before, so its first {counted(replayed, 'row')} are skipped."
        else:
            rule = "rows up to the checkpoint's last time are skipped" if by_time else "all its rows count as new"
            told = f"going on from row {seen:,}; {rule}."
        self._source.notify("resumed", told)
        for block in chain([first], blocks):
            skip = min(replayed, len(block.times))
            replayed -= skip
            while by_time and skip < len(block.times):
                by_time = not (block.times[skip] > latest or (block.times[skip] == latest and not ties))
                ties -= by_time and block.times[skip] == latest
                skip += by_time
            yield Block(*(part[skip:] for part in block))


def _checksum(block: Block, before: int) -> int:
    return zlib.crc32(np.nan_to_num(np.column_stack([block.times, block.values]), nan=1e308).tobytes(), before)
