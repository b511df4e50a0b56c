"""The file of a checkpoint: a zip of named arrays and one JSON header. Loading one runs no code."""

import io
import json
import math
import os
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, Any, BinaryIO, NamedTuple

import numpy as np

from cdm_smc.checkpoint import journal
from cdm_smc.support.arrays import Array
from cdm_smc.support.atomic import replacing

_LARGEST = 2**33
_SHAPES = ".shapes"
_PIECES_AT_ONCE = 256


class Stack(NamedTuple):
    """An array in pieces. Joining them would double the memory that many series take."""

    shape: tuple[int, ...]
    pieces: Sequence[Array]

    def write(self, file: IO[bytes]) -> None:
        """Write the array as `np.save` would."""
        kind = np.result_type(*{piece.dtype for piece in self.pieces})
        head = {"descr": np.lib.format.dtype_to_descr(kind), "fortran_order": False, "shape": self.shape}
        np.lib.format.write_array_header_1_0(file, head)
        for first in range(0, len(self.pieces), _PIECES_AT_ONCE):
            some = self.pieces[first : first + _PIECES_AT_ONCE]
            file.write(b"".join([np.asarray(piece, kind).tobytes() for piece in some]))


def write(path: str | os.PathLike[str], header: Any, arrays: Mapping[str, Stack]) -> None:
    write_each(path, header, arrays.items())


def write_each(path: str | os.PathLike[str], header: Any, arrays: Iterable[tuple[str, Stack]]) -> None:
    """Write named arrays as they come, so that they need not all be in memory at once."""
    # A bare ZipInfo has a fixed date. The clock's may lie before 1980, which a zip cannot hold.
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(header))
        for name, array in arrays:
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                array.write(member)


def read(path: str | os.PathLike[str]) -> tuple[Any, dict[str, Array]]:
    with opened(path) as reader:
        return reader.header, reader.arrays()


class Reader:
    """An open file, whose arrays are read when they are asked for."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self.header = archive, json.loads(archive.read("header.json"))

    def arrays(self, prefix: str = "") -> dict[str, Array]:
        """Return the arrays whose names begin with `prefix`, by the rest of their names."""
        names = [name for name in self._archive.namelist() if name.startswith(prefix) and name.endswith(".npy")]
        return {
            name[len(prefix) : -4]: np.lib.format.read_array(self._archive.open(name), allow_pickle=False)
            for name in names
        }


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[Reader]:
    """Check a file for damage, and open it without its journal."""
    with open(path, "rb") as file, zipfile.ZipFile(_Beginning(file, journal.start(path))) as archive:
        if sum(member.file_size for member in archive.infolist()) > max(_LARGEST, os.path.getsize(path)):
            raise ValueError("it unpacks to more than 8 GB")
        if damaged := archive.testzip():
            raise ValueError(f"{damaged} fails its checksum")
        yield Reader(archive)


class _Beginning(io.BufferedIOBase):
    """Reads a file as if it ended earlier, since a zip is read from its end."""

    def __init__(self, file: BinaryIO, end: int) -> None:
        self._file, self._end = file, end

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(self._end + offset) if whence == os.SEEK_END else self._file.seek(offset, whence)

    def read(self, size: int | None = -1) -> bytes:
        left = max(self._end - self._file.tell(), 0)
        return self._file.read(left if size is None or size < 0 else min(size, left))


def stacked(prefix: str, states: Iterable[Mapping[str, Array]]) -> dict[str, Stack]:
    """Return one array for each name, however many states have it.

    If they differ in shape they are flattened, and a second array has each one's number and shape.
    """
    by_name, count, arrays = defaultdict[str, dict[int, Array]](dict), 0, {}
    for state in states:
        for name, array in state.items():
            by_name[name][count] = array
        count += 1
    for name, by_state in by_name.items():
        pieces = list(by_state.values())
        if len(by_state) == count and len({array.shape for array in pieces}) == 1:
            arrays[prefix + name] = Stack((count, *pieces[0].shape), pieces)
        else:
            shapes = np.array([(number, *array.shape) for number, array in by_state.items()])
            arrays[prefix + name] = Stack((sum(array.size for array in pieces),), pieces)
            arrays[prefix + name + _SHAPES] = Stack(shapes.shape, [shapes])
    return arrays


def unstacked(arrays: Mapping[str, Array], count: int) -> list[dict[str, Array]]:
    """Return the `count` states that were `stacked`."""
    states: list[dict[str, Array]] = [{} for _ in range(count)]
    for name, array in arrays.items():
        if name + _SHAPES in arrays:
            end = 0
            for number, *shape in arrays[name + _SHAPES].tolist():
                start, end = end, end + math.prod(shape)
                states[number][name] = array[start:end].reshape(shape)
        elif not name.endswith(_SHAPES):
            for number, state in enumerate(states):
                state[name] = array[number, ...]
    return states
