"""Telling a file's format by its first bytes, whatever its name."""

import gzip
import os
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path

from cdm_smc.errors import Error, InputError
from cdm_smc.io import binary
from cdm_smc.io.delimited import read_delimited
from cdm_smc.io.jsonlines import read_json_lines
from cdm_smc.io.lines import file_chunks, live_chunks, read_lines
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.table import Batch, Notify, Table, check_unpacked

_GZIP = b"\x1f\x8b"
_BINARY = {
    b"PK\x03\x04": ("xlsx", binary.read_xlsx),
    b"PAR1": ("Parquet", binary.read_parquet),
    b"\x93NUMPY": ("npy", binary.read_npy),
    b"0       ": ("EDF", binary.read_edf),
}


def is_live(source: str) -> bool:
    """Standard input and pipes can be read only once, and may never end."""
    return source == "-" or (os.path.exists(source) and not os.path.isfile(source) and not os.path.isdir(source))


def kept(source: str, stack: ExitStack) -> Path:
    """A temporary copy of all that comes through a pipe."""
    path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "piped")
    with path.open("wb") as copy:
        copy.writelines(_arriving(source, stack))
    return path


def unpacked(source: str, stack: ExitStack) -> Path:
    """The file itself, or a temporary copy of what a pipe or a gzip file holds."""
    path = kept(source, stack) if is_live(source) else Path(source)
    if not path.is_file():
        raise InputError("it is a folder. Name the files in it." if path.is_dir() else "there is no such file.")
    with path.open("rb") as file:
        if file.read(2) != _GZIP:
            return path
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "unpacked")
    try:
        with gzip.open(path) as packed, copy.open("wb") as plain:
            for chunk in file_chunks(packed):
                plain.write(chunk)
                check_unpacked(plain.tell(), path.stat().st_size)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip file is damaged or cut short ({error}).") from None
    return copy


def open_file(path: Path, options: ReadOptions, notify: Notify, stack: ExitStack) -> Table:
    file = stack.enter_context(path.open("rb"))
    start = file.read(256)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old Excel workbook, or a locked one. Save it as xlsx or CSV.")
    for magic, (name, read) in _BINARY.items():
        if start.startswith(magic) and not (name == "EDF" and (b"\n" in start or b"\r" in start)):
            with _guard(name):
                table = read(path, options, notify)
            return table._replace(batches=_guarded(table.batches, name))
    file.seek(0)
    return _text(file_chunks(file), options, False, notify)


def _arriving(source: str, stack: ExitStack) -> Iterator[bytes]:
    if source == "-" and sys.stdin is None:
        raise InputError("standard input is closed.")
    return live_chunks((sys.stdin if source == "-" else stack.enter_context(Path(source).open("rb"))).fileno())


def open_stream(source: str, options: ReadOptions, notify: Notify, stack: ExitStack) -> Table:
    chunks = _arriving(source, stack)
    first = next(filter(None, chunks), b"")
    if first.startswith((_GZIP, b"PK\x03\x04", b"PAR1", b"\x93NUMPY")):
        raise InputError("a stream must be text. Name the file itself, or unpack it on the way, as with zcat.")
    return _text(chain([first], chunks), options, True, notify)


def _text(chunks: Iterator[bytes], options: ReadOptions, live: bool, notify: Notify) -> Table:
    lines, first = read_lines(chunks, options, live, notify), list[str]()
    for part in lines:
        first += part
        if any(map(str.strip, part)):
            break
    start = next((line.strip() for line in first if line.strip()), "")
    if start.startswith("[{") or start in ("[", "{"):
        raise InputError("it is one JSON document. Write it as JSON Lines, with an object on each line.")
    if start.startswith("{"):
        return read_json_lines(chain([first], lines), options, live)
    return read_delimited(chain([first], lines), options, live, notify)


@contextmanager
def _guard(name: str) -> Iterator[None]:
    """The libraries raise errors of many classes on a damaged file."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"it cannot be read as {name}, so it may be damaged ({error}).") from error


def _guarded(batches: Iterator[Batch], name: str) -> Iterator[Batch]:
    def column(batch: Batch, i: int) -> object:
        with _guard(name):
            return batch.column(i)

    with _guard(name):
        for batch in batches:
            yield batch._replace(column=partial(column, batch))
