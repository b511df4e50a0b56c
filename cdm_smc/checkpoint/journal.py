"""What has happened since a checkpoint was written, added to the end of its file.

An entry is a mark, the lengths of its two parts and their checksum, a JSON text, and a table of numbers. A run that is
killed may leave the last entry unfinished. That one counts as never written.
"""

import json
import os
import struct
import time
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.support.arrays import Array
from cdm_smc.support.atomic import sync_to_disk

#: At any offset it holds a NaN that no arithmetic makes, and it is no text. So nothing before it can look like it.
_MARK = b"\xff" * 16 + b"cdm-smc journal\xfe"
_HEAD = struct.Struct(f"<{len(_MARK)}sQQI")
_SECONDS_BETWEEN_SYNCS = 1.0
#: The mark is searched for in pieces of this size. Mapping the whole file would count as memory in use.
_PIECE = 2**18


class Entry(NamedTuple):
    metadata: dict[str, Any]
    numbers: Array
    #: Where it ends in the file.
    end: int


def start(path: str | os.PathLike[str]) -> int:
    """Return where the journal begins, or else the file's length."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        for offset in range(0, size, _PIECE):
            file.seek(offset)
            if (position := file.read(_PIECE + len(_MARK)).find(_MARK)) >= 0:
                return offset + position
        return size


def entries(path: str | os.PathLike[str]) -> Iterator[Entry]:
    """Yield the entries. Raise ValueError at one that is damaged, unless it is the last."""
    with open(path, "rb") as file:
        file.seek(start(path))
        size = os.fstat(file.fileno()).st_size
        while len(head := file.read(_HEAD.size)) == _HEAD.size:
            mark, text, table, checksum = _HEAD.unpack(head)
            body = file.read(min(text + table, size))
            if mark != _MARK or len(body) != text + table or zlib.crc32(body) != checksum:
                if _MARK in head[1:] + body + file.read():
                    raise ValueError("its journal fails a checksum")
                return
            yield Entry(json.loads(body[:text]), np.frombuffer(body[text:], "<f8"), file.tell())


class Journal:
    """Adds entries to a file from `end` on. Each outlasts a kill at once, and a power cut within a second."""

    def __init__(self, path: str, end: int) -> None:
        self._path, self._end, self._next_sync, self._unsynced = path, end, 0.0, False

    def add(self, metadata: dict[str, Any], numbers: Array | None = None, sync: bool = False) -> None:
        text = json.dumps(metadata).encode()
        body = text + (b"" if numbers is None else numbers.astype("<f8").tobytes())
        with open(self._path, "r+b") as file:
            file.truncate(self._end)
            file.seek(self._end)
            file.write(_HEAD.pack(_MARK, len(text), len(body) - len(text), zlib.crc32(body)) + body)
            self._end, self._unsynced = file.tell(), True
        self.sync(sync)

    def sync(self, now: bool = False) -> None:
        """Have the entries written to the disk: `now`, or else if a second has passed."""
        if self._unsynced and (now or time.monotonic() > self._next_sync):
            with open(self._path, "r+b") as file:
                sync_to_disk(file.fileno())
            self._next_sync, self._unsynced = time.monotonic() + _SECONDS_BETWEEN_SYNCS, False
