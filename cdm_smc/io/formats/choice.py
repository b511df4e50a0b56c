"""Opens a file or a stream, and picks its reader from its first bytes, whatever its name."""

import gzip
import os
import re
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

from cdm_smc.io.cells import Batch, Notify, Table
from cdm_smc.io.formats.binary import read_edf, read_npy, read_parquet
from cdm_smc.io.formats.delimited import read_delimited
from cdm_smc.io.formats.json_documents import is_document, read_document
from cdm_smc.io.formats.json_lines import read_json_lines
from cdm_smc.io.formats.json_text import after_filler, next_value
from cdm_smc.io.formats.lines import CHUNK_SIZE, decode, file_chunks, live_chunks, split_lines
from cdm_smc.io.formats.workbook import read_xlsx
from cdm_smc.io.limits import MAX_LINE_LENGTH, check_json_size, check_unpacked_size
from cdm_smc.io.options import ReadOptions
from cdm_smc.support.errors import Error, InputError

_GZIP, _ZIP, _PARQUET, _NPY, _EDF = b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\x93NUMPY", b"0       "
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
#: By its first bytes: the name and the reader of each binary format.
_BINARY_FORMATS = {
    _ZIP: ("xlsx", read_xlsx),
    _PARQUET: ("Parquet", read_parquet),
    _NPY: ("npy", read_npy),
    _EDF: ("EDF", read_edf),
}


def is_live(source: str) -> bool:
    """Return whether a source is standard input or a pipe, which can be read only once and may never end."""
    return source == "-" or (os.path.exists(source) and not os.path.isfile(source) and not os.path.isdir(source))


def open_source(
    source: str, options: ReadOptions, notify: Notify, stack: ExitStack, whole: bool
) -> Table | Callable[[], Table]:
    """Return a stream's table, or for a file a function that returns its table from the start at each call.

    A pipe is copied and read as a file if `whole` is set, or if its format cannot be read before its end.
    """
    if whole or not is_live(source):
        return open_file(source, options, notify, stack)
    chunks = _pipe_chunks(source, stack)
    first = next(filter(None, chunks), b"")
    chunks = chain([first], chunks)
    if first.startswith((_GZIP, _ZIP, _PARQUET, _NPY)):
        path = _write_temporary(chunks, stack)
    else:
        texts = decode(chunks, options, True, notify)
        start, is_json_document = _read_start(texts, live=True)
        if not is_json_document:
            return _read_by_line(start, texts, options, True, notify)
        path = _write_temporary((text.encode() for text in chain([start], texts)), stack, check_json_size)
        options = replace(options, encoding="utf-8")
    return open_file(str(path), options, notify, stack)


def copy_pipe(source: str, stack: ExitStack) -> Path:
    """Copy all that comes through a pipe to a temporary file, and return its path."""
    return _write_temporary(_pipe_chunks(source, stack), stack)


def _unpacked(source: str, stack: ExitStack) -> Path:
    """Return the path of a plain file: the source itself, or a temporary copy of what a pipe or a gzip file holds."""
    path = copy_pipe(source, stack) if is_live(source) else Path(source)
    if not path.is_file():
        raise InputError("it is a folder. Name the files in it." if path.is_dir() else "there is no such file.")
    with path.open("rb") as file:
        if file.read(2) != _GZIP:
            return path
    check_size = partial(check_unpacked_size, packed=path.stat().st_size)
    try:
        with gzip.open(path) as packed:
            return _write_temporary(file_chunks(packed), stack, check_size)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip file is damaged or cut short ({error}).") from None


def open_file(source: str, options: ReadOptions, notify: Notify, stack: ExitStack) -> Callable[[], Table]:
    """Return a function that returns a source's table from the start at each call. A pipe is read to its end first."""
    path = _unpacked(source, stack)
    with path.open("rb") as file:
        head = file.read(256)
        if head.startswith(_OLD_EXCEL):
            raise InputError("it is an old Excel workbook, or a locked one. Save it as xlsx or CSV.")
        is_text_like_edf = head.startswith(_EDF) and (b"\n" in head or b"\r" in head)
        for magic, (name, read) in _BINARY_FORMATS.items():
            if head.startswith(magic) and not is_text_like_edf:
                return partial(_read_binary, name, partial(read, path, options, notify))
        file.seek(0)
        texts = decode(file_chunks(file), options, False, notify)
        start, is_json_document = _read_start(texts, live=False)
        if is_json_document:  # It is parsed only once, and kept in memory.
            check_json_size(path.stat().st_size)
            table = read_document("".join([start, *texts]), options, notify)
            batches = list(table.batches)
            return lambda: table._replace(batches=iter(batches))

    def read_text() -> Table:
        texts = decode(file_chunks(stack.enter_context(path.open("rb"))), options, False, notify)
        return _read_by_line(_read_start(texts, live=False)[0], texts, options, False, notify)

    return read_text


def _pipe_chunks(source: str, stack: ExitStack) -> Iterator[bytes]:
    if source == "-" and sys.stdin is None:
        raise InputError("standard input is closed.")
    pipe = sys.stdin if source == "-" else stack.enter_context(Path(source).open("rb"))
    return live_chunks(pipe.fileno())


def _write_temporary(
    chunks: Iterator[bytes], stack: ExitStack, check_size: Callable[[int], None] | None = None
) -> Path:
    """Write chunks to a file that `stack` removes. `check_size` gets the size after each."""
    path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "copy")
    with path.open("wb") as file:
        for chunk in chunks:
            file.write(chunk)
            if check_size:
                check_size(file.tell())
    return path


def _after_comments(text: str) -> str:
    return text[after_filler(text) :]


def _read_start(texts: Iterator[str], live: bool) -> tuple[str, bool]:
    """Consume text to the end of its first line or further. Return it, and whether it begins a JSON document."""
    start, is_complete = "", True
    for text in texts:
        start += text
        if len(start) > MAX_LINE_LENGTH or (live and "\n" in start[next_value(start)[0] :]):
            is_complete = False
            break
    return start, is_document(_after_comments(start), is_complete)


def _read_by_line(start: str, texts: Iterator[str], options: ReadOptions, live: bool, notify: Notify) -> Table:
    """Read JSON Lines or delimited text, of which `start` has been taken from `texts` already."""
    start_chunks = (start[first : first + CHUNK_SIZE] for first in range(0, len(start), CHUNK_SIZE))
    lines = split_lines(chain(start_chunks, texts), options, live, notify)
    kept = start
    for pattern in options.skip_lines:
        kept = "\n".join(line for line in kept.split("\n") if not re.search(pattern, line))
    if _after_comments(kept).startswith("{"):
        return read_json_lines(lines, options, live)
    return read_delimited(lines, options, live, notify)


def _read_binary(format_name: str, read: Callable[[], Table]) -> Table:
    """Call a binary format's reader. Its library may fail at any later access too, so each of them is guarded."""

    def batches() -> Iterator[Batch]:
        with _reporting_damage(format_name):
            for batch in table.batches:
                yield batch._replace(column=_reporting_damage(format_name)(batch.column))

    with _reporting_damage(format_name):
        table = read()
    return table._replace(batches=batches())


@contextmanager
def _reporting_damage(format_name: str) -> Iterator[None]:
    """Turn the errors of many classes that libraries raise on a damaged file into an `InputError`.

    Like any such context manager, it can also decorate a function.
    """
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"it cannot be read as {format_name}, so it may be damaged ({error}).") from error
