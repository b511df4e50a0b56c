"""Bytes to lines of text, in any common encoding, as soon as they arrive."""

import codecs
import io
import os
import re
import select
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

from cdm_smc.errors import InputError
from cdm_smc.io.options import LONGEST_LINE, ReadOptions
from cdm_smc.io.table import Notify

_CHUNK = 1 << 18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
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


def guess_encoding(start: bytes, live: bool) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if b"\0" in (start.partition(b"\n")[0] if live else start[:4096]):
        raise InputError("it is not text, nor xlsx, Parquet, npy or EDF. Save it as CSV.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Western languages have lone accented letters, too few to guess from. Other scripts have runs.
        if not re.search(rb"[\x80-\xff]{3}", start):
            return "cp1252"
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(rb"[^\s,;]*[\x80-\xff][^\s,;]*", start)[:500])
        best = from_bytes(words, cp_isolation=["cp1251", "cp932", "gb18030", "cp949", "cp1253", "cp1250"]).best()
        return best.encoding if best else "cp1252"
    return "utf-8"


def read_lines(chunks: Iterator[bytes], options: ReadOptions, live: bool, notify: Notify) -> Iterator[list[str]]:
    """The whole lines of each chunk."""
    start = b""
    for chunk in chunks:
        start += chunk
        if len(start) >= 4 or b"\n" in start:
            break
    try:
        encoding = options.encoding or guess_encoding(start, live)
        b"0".decode(encoding, "replace")
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}. Try --encoding cp1252 or utf-16.") from None
    errors = "cdm-smc-western" if encoding.startswith("utf-8") else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    rest, count = "", 0
    for chunk in chain([start], chunks):
        *lines, rest = (rest + decoder.decode(chunk).replace("\ufeff", "")).split("\n")
        if len(rest) > LONGEST_LINE or (lines and len(lines[0]) > LONGEST_LINE):
            if not (live and count):
                raise InputError(f"line {count + 1} is longer than the limit of {LONGEST_LINE:,} characters.")
            lines, rest = ([OVERLONG, *lines[1:]], rest) if lines else ([], OVERLONG)
        count += len(lines)
        yield lines
    *lines, rest = (rest + decoder.decode(b"", final=True)).split("\n")
    if rest.strip() and options.growing:
        notify("unfinished", f"line {count + len(lines) + 1} has no line end yet, so it is left for the next run.")
    elif rest.strip("\x1a"):
        lines.append(rest)
    yield lines
