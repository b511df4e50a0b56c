"""Bytes to lines of text, in any common encoding, as soon as they arrive."""

import codecs
import io
import os
import select
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

from cdm_smc.io.cells import Notify
from cdm_smc.io.formats.encodings import guess_encoding
from cdm_smc.io.options import LONGEST_LINE, ReadOptions
from cdm_smc.support.errors import InputError

_CHUNK = 1 << 18
#: Markdown puts this around what is pasted.
FENCE = "```"
#: Stands in for a line of a live stream that was too long to keep.
OVERLONG = "\x00overlong"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# A file that began as ASCII may turn out to be in a code page much later.
codecs.register_error("cdm-smc-western", _as_western)


def file_chunks(file: BinaryIO | io.BufferedIOBase) -> Iterator[bytes]:
    while chunk := file.read(_CHUNK):
        yield chunk


def live_chunks(descriptor: int) -> Iterator[bytes]:
    """Whatever has arrived; an empty chunk after each second of silence."""
    while True:
        if os.name == "posix" and not select.select([descriptor], [], [], 1.0)[0]:
            yield b""
        elif chunk := os.read(descriptor, _CHUNK):
            yield chunk
        else:
            return


def decoded(chunks: Iterator[bytes], options: ReadOptions, live: bool, notify: Notify) -> Iterator[str]:
    """The text of each chunk, with plain line ends."""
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


def read_lines(texts: Iterator[str], options: ReadOptions, live: bool, notify: Notify) -> Iterator[list[str]]:
    """The whole lines of each chunk."""
    rest, count = "", 0
    for text in texts:
        *lines, rest = (rest + text).split("\n")
        if len(rest) > LONGEST_LINE or (lines and len(lines[0]) > LONGEST_LINE):
            if not (live and count):
                raise InputError(f"line {count + 1} is longer than the limit of {LONGEST_LINE:,} characters.")
            lines, rest = ([OVERLONG, *lines[1:]], rest) if lines else ([], OVERLONG)
        count += len(lines)
        yield ["" if line.startswith(FENCE) else line for line in lines] if "`" in text else lines
    if rest.strip() and options.growing:
        notify("unfinished", f"line {count + 1} has no line end yet, so it is left for the next run.")
    elif rest.strip("\x1a") and not rest.startswith(FENCE):
        yield [rest]
