"""Turns bytes in any common encoding into lines of text, as soon as they arrive."""

import codecs
import io
import os
import select
import threading
from collections.abc import Iterator
from concurrent.futures import Future, wait
from itertools import chain
from typing import BinaryIO

from cdm_smc.io.cells import Notify
from cdm_smc.io.formats.encodings import guess_encoding
from cdm_smc.io.formats.skipping import without_matches
from cdm_smc.io.limits import MAX_LINE_LENGTH
from cdm_smc.io.options import ReadOptions
from cdm_smc.support.errors import InputError

CHUNK_SIZE = 1 << 18
#: A silent stream gives an empty chunk this often, so that its reader can save its work.
IDLE_SECONDS = 1.0
#: On Windows, `select` works only on sockets.
CAN_SELECT_PIPES = os.name == "posix"
#: Markdown's code fence, which may stand around pasted text.
_FENCE = "```"
#: Stands in for a line of a live stream that was too long to keep.
OVERLONG = "\x00overlong"


def _decode_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# A file that began as ASCII may turn out to be in a code page much later.
codecs.register_error("cdm-smc-western", _decode_as_cp1252)


def file_chunks(file: BinaryIO | io.BufferedIOBase) -> Iterator[bytes]:
    """Yield a file's bytes in chunks."""
    while chunk := file.read(CHUNK_SIZE):
        yield chunk


def live_chunks(descriptor: int) -> Iterator[bytes]:
    """Yield a pipe's bytes as they arrive, and an empty chunk after each second of silence."""
    while True:
        if CAN_SELECT_PIPES:
            while not select.select([descriptor], [], [], IDLE_SECONDS)[0]:
                yield b""
            chunk = os.read(descriptor, CHUNK_SIZE)
        else:
            reading = _read_in_thread(descriptor)
            while not wait([reading], IDLE_SECONDS).done:
                yield b""
            chunk = reading.result()
        if not chunk:
            return
        yield chunk


def _read_in_thread(descriptor: int) -> Future[bytes]:
    """Begin to read a chunk. The thread is a daemon, unlike an executor's, so a silent pipe cannot delay the exit."""
    reading: Future[bytes] = Future()

    def read(duplicate: int) -> None:
        try:
            reading.set_result(os.read(duplicate, CHUNK_SIZE))
        except OSError as error:
            reading.set_exception(error)
        finally:
            os.close(duplicate)

    # The thread gets a descriptor of its own, because on Windows closing one waits for a read that is under way.
    threading.Thread(target=read, args=(os.dup(descriptor),), daemon=True).start()
    return reading


def decode(chunks: Iterator[bytes], options: ReadOptions, live: bool, notify: Notify) -> Iterator[str]:
    """Yield the text of each chunk, with every kind of line end turned into a newline."""
    start = b""
    for chunk in chunks:
        start += chunk
        if len(start) >= 4 or b"\n" in start:
            break
    try:
        encoding = options.encoding or guess_encoding(start, live, options.names, notify)
        b"0".decode(encoding, "replace")
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}. Try --encoding cp1252 or utf-16.") from None
    errors = "cdm-smc-western" if encoding.startswith("utf-8") else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    for chunk in chain([start], chunks):
        yield decoder.decode(chunk).replace("\ufeff", "")
    yield decoder.decode(b"", final=True)


def split_lines(texts: Iterator[str], options: ReadOptions, live: bool, notify: Notify) -> Iterator[list[str]]:
    """Yield the lines that each chunk of text completes. Those that the user wants skipped are blank."""
    chunks = _complete_lines(texts, options, live, notify)
    return without_matches(chunks, options.skip_lines, live, notify) if options.skip_lines else chunks


def _complete_lines(texts: Iterator[str], options: ReadOptions, live: bool, notify: Notify) -> Iterator[list[str]]:
    rest, count = "", 0
    for text in texts:
        *lines, rest = (rest + text).split("\n")
        if len(rest) > MAX_LINE_LENGTH or (lines and len(lines[0]) > MAX_LINE_LENGTH):
            if not (live and count):
                raise InputError(f"line {count + 1} is longer than the limit of {MAX_LINE_LENGTH:,} characters.")
            if lines:
                lines[0] = OVERLONG
            else:
                rest = OVERLONG
        count += len(lines)
        yield ["" if line.startswith(_FENCE) else line for line in lines] if "`" in text else lines
    if rest.strip() and options.growing:
        notify("unfinished", f"line {count + 1} has no line end yet, so it is left for the next run.")
    elif rest.strip("\x1a") and not rest.startswith(_FENCE):
        yield [rest]
