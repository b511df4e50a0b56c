"""The file of a checkpoint: a zip of named arrays and one JSON header. Loading one runs no code."""

import io
import json
import math
import os
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.atomic import replacing
from cdm_smc.detection import journal

_LARGEST = 2**33
_SHAPES = ".shapes"


def write(path: str | os.PathLike[str], header: Any, arrays: Mapping[str, Array]) -> None:
    # A bare ZipInfo has a fixed date. The clock's may lie before 1980, which a zip cannot hold.
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(header))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read(path: str | os.PathLike[str]) -> tuple[Any, dict[str, Array]]:
    with open(path, "rb") as file, zipfile.ZipFile(_without_journal(path, file)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST:
            raise ValueError("it unpacks to more than 8 GB")
        if damaged := archive.testzip():
            raise ValueError(f"{damaged} fails its checksum")
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        arrays = {name[:-4]: np.lib.format.read_array(archive.open(name), allow_pickle=False) for name in names}
        return json.loads(archive.read("header.json")), arrays


def _without_journal(path: str | os.PathLike[str], file: BinaryIO) -> BinaryIO:
    end = journal.start(path)
    return file if end == os.fstat(file.fileno()).st_size else io.BytesIO(file.read(end))


def stacked(prefix: str, states: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """One array for each name, however many states have it.

    If they differ in shape they are flattened, and a second array has each one's number and shape.
    """
    arrays = {}
    for name in dict.fromkeys(name for state in states for name in state):
        found = {number: state[name] for number, state in enumerate(states) if name in state}
        if len(found) == len(states) and len({array.shape for array in found.values()}) == 1:
            arrays[prefix + name] = np.array(list(found.values()))
        else:
            arrays[prefix + name] = np.concatenate([array.ravel() for array in found.values()])
            arrays[prefix + name + _SHAPES] = np.array([(number, *array.shape) for number, array in found.items()])
    return arrays


def unstacked(arrays: Mapping[str, Array], count: int) -> list[dict[str, Array]]:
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
