"""Telling a file's format by its first bytes, whatever its name."""

import gzip
import os
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

from cdm_smc.io.cells import Batch, Notify, Table, check_unpacked
from cdm_smc.io.formats import binary
from cdm_smc.io.formats.delimited import read_delimited
from cdm_smc.io.formats.documents import is_document, read_document
from cdm_smc.io.formats.jsonlines import GAP, read_json_lines
from cdm_smc.io.formats.lines import decoded, file_chunks, live_chunks, read_lines
from cdm_smc.io.formats.workbook import read_xlsx
from cdm_smc.io.options import LARGEST_DOCUMENT, LONGEST_LINE, ReadOptions
from cdm_smc.support.errors import Error, InputError

_GZIP = b"\x1f\x8b"
_BINARY = {
    b"PK\x03\x04": ("xlsx", read_xlsx),
    b"PAR1": ("Parquet", binary.read_parquet),
    b"\x93NUMPY": ("npy", binary.read_npy),
    b"0       ": ("EDF", binary.read_edf),
}


def is_live(source: str) -> bool:
    """Standard input and pipes can be read only once, and may never end."""
    return source == "-" or (os.path.exists(source) and not os.path.isfile(source) and not os.path.isdir(source))


def kept(source: str, stack: ExitStack) -> Path:
    """A temporary copy of all that comes through a pipe."""
    return _copy(_arriving(source, stack), stack, None)


def _copy(chunks: Iterator[bytes], stack: ExitStack, limit: int | None) -> Path:
    path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "piped")
    with path.open("wb") as copy:
        for chunk in chunks:
            copy.write(chunk)
            _check_document(copy.tell(), limit)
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


def open_source(
    source: str, options: ReadOptions, notify: Notify, stack: ExitStack, whole: bool
) -> Table | Callable[[], Table]:
    """A stream's table, or a function that gives a file's table anew.

    What comes through a pipe is a file too, if it is wanted `whole`, or is of no use before its end.
    """
    if whole or not is_live(source):
        return opener(unpacked(source, stack), options, notify, stack)
    chunks = _arriving(source, stack)
    first = next(filter(None, chunks), b"")
    packed, chunks = first.startswith((_GZIP, b"PK\x03\x04", b"PAR1", b"\x93NUMPY")), chain([first], chunks)
    if not packed:
        text, texts, document = _peek(decoded(chunks, options, True, notify), True)
        if not document:
            return _lines(text, texts, options, True, notify)
        chunks, options = (part.encode() for part in chain([text], texts)), replace(options, encoding="utf-8")
    path = _copy(chunks, stack, None if packed else LARGEST_DOCUMENT)
    return opener(unpacked(str(path), stack), options, notify, stack)


def opener(path: Path, options: ReadOptions, notify: Notify, stack: ExitStack) -> Callable[[], Table]:
    table = _open_file(path, options, notify, stack)
    if isinstance(table.batches, list):  # A document, which is not worth parsing twice.
        return lambda: table._replace(batches=iter(table.batches))
    tables = [table]
    return lambda: tables.pop() if tables else _open_file(path, options, notify, stack)


def _open_file(path: Path, options: ReadOptions, notify: Notify, stack: ExitStack) -> Table:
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
    text, texts, document = _peek(decoded(file_chunks(file), options, False, notify), False)
    if not document:
        return _lines(text, texts, options, False, notify)
    _check_document(path.stat().st_size, LARGEST_DOCUMENT)
    table = read_document("".join([text, *texts]), notify)
    return table._replace(batches=list(table.batches))  # type: ignore[arg-type]


def _check_document(size: int, limit: int | None) -> None:
    if limit and size > limit:
        raise InputError(f"it is a JSON document over the limit of {limit // 10**6} MB. Write it as JSON Lines or CSV.")


def _arriving(source: str, stack: ExitStack) -> Iterator[bytes]:
    if source == "-" and sys.stdin is None:
        raise InputError("standard input is closed.")
    return live_chunks((sys.stdin if source == "-" else stack.enter_context(Path(source).open("rb"))).fileno())


def _opening(text: str) -> str:
    """The text after any comments and fences."""
    return text[GAP.match(text).end() :]  # type: ignore[union-attr]


def _peek(texts: Iterator[str], live: bool) -> tuple[str, Iterator[str], bool]:
    """The text up to the end of its first line or further, the rest, and whether it is a JSON document."""
    start, alone = "", True
    for text in texts:
        start += text
        if len(start) > LONGEST_LINE or (live and "\n" in _opening(start)):
            alone = False
            break
    return start, texts, _opening(start).startswith(("[", "{")) and is_document(_opening(start), alone)


def _lines(start: str, texts: Iterator[str], options: ReadOptions, live: bool, notify: Notify) -> Table:
    pieces = (start[first : first + 2**18] for first in range(0, len(start), 2**18))
    lines = read_lines(chain(pieces, texts), options, live, notify)
    if _opening(start).startswith("{"):
        return read_json_lines(lines, options, live)
    return read_delimited(lines, options, live, notify)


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
