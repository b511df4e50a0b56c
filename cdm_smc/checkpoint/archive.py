"""The file of a checkpoint: a zip of named arrays and one JSON header. Loading one runs no code."""

import io
import json
import math
import os
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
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
    # A bare ZipInfo has a fixed date. The clock's may lie before 1980, which a zip cannot hold.
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(header))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                array.write(member)


def read(path: str | os.PathLike[str]) -> tuple[Any, dict[str, Array]]:
    with open(path, "rb") as file, zipfile.ZipFile(_without_journal(path, file)) as archive:
        if sum(member.file_size for member in archive.infolist()) > max(_LARGEST, os.path.getsize(path)):
            raise ValueError("it unpacks to more than 8 GB")
        if damaged := archive.testzip():
            raise ValueError(f"{damaged} fails its checksum")
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        arrays = {name[:-4]: np.lib.format.read_array(archive.open(name), allow_pickle=False) for name in names}
        return json.loads(archive.read("header.json")), arrays


def _without_journal(path: str | os.PathLike[str], file: BinaryIO) -> BinaryIO:
    end = journal.start(path)
    return file if end == os.fstat(file.fileno()).st_size else io.BytesIO(file.read(end))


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
