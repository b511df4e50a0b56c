"""Guesses a text's encoding from its first bytes."""

import codecs
import re
from collections.abc import Sequence

from cdm_smc.io.cells import Notify
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import quoted

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WESTERN = "cp1252"
_CODE_PAGES = (_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "gb18030", "cp932", "cp949", "big5")
#: A few letters are thin evidence, so another code page has to be this much likelier than the commonest.
_MARGIN = 1.35
#: No Western language has these inside a word.
_NOT_WESTERN = re.compile(r"\ufffd|[a-z][ìù³¹¿¾£¥¯][a-z]")


def guess_encoding(start: bytes, live: bool, wanted: Sequence[str], notify: Notify) -> str:
    """Return the encoding of a text that begins so. `wanted` are column names that the user gave, which it holds."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    even_zeros, odd_zeros = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even_zeros, odd_zeros) > len(start[:400]) / 4 > 4 * min(even_zeros, odd_zeros):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    if b"\0" in start[:4096].partition(b"\n")[0] or (not live and 100 * start[:4096].count(0) > len(start[:4096])):
        raise InputError("it is not text, nor xlsx, Parquet, npy or EDF. Save it as CSV.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return _guess_code_page(start, wanted, notify)
    return "utf-8"


def _guess_code_page(start: bytes, wanted: Sequence[str], notify: Notify) -> str:
    """Choose among the legacy code pages, from the words that are not ASCII."""
    import chardet

    lines = [line for line in start.splitlines() if not line.isascii()]
    words = dict.fromkeys(re.findall(rb"[^\s,;\d\"]+", b"\n".join(lines[:2000])))
    sample = b" ".join(list(words)[:500])
    texts = {page: sample.decode(page, "replace") for page in _CODE_PAGES}
    texts = {page: text for page, text in texts.items() if "\ufffd" not in text or page in _CODE_PAGES[:2]}
    foreign = [part for name in wanted for part in name.casefold().split() if not part.isascii()]
    for page, text in texts.items():
        if foreign and all(part in text.casefold() for part in foreign):
            return page
    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_CODE_PAGES)
    confidence = {codecs.lookup(guess["encoding"]).name: guess["confidence"] for guess in guesses if guess["encoding"]}
    margin = 0.0 if _NOT_WESTERN.search(texts[_WESTERN]) else _MARGIN
    page = max(texts, key=lambda page: confidence.get(page, 0.0) * (margin if texts[page] == texts[_WESTERN] else 1))
    if texts[page] == texts[_WESTERN]:
        page = _WESTERN
    if page != _WESTERN or texts["cp1250"] != texts[_WESTERN]:
        word = next(word for word in texts[page].split(" ") if not word.isascii())
        notify("encoding", f"it is read as {page}, which gives {quoted(word)}. If that is wrong, set --encoding.")
    return page
