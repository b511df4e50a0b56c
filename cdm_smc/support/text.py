"""Text for people: escaping what comes from users' files, and formatting numbers and times."""

import math
import re
from collections.abc import Mapping
from typing import Any

#: Control characters, line separators, overrides of the writing direction, and surrogates, which UTF-8 cannot hold.
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Escape text for a terminal or a figure: control characters, which could start an escape code, are spelt out."""
    return "".join(c if c.isprintable() or c in "\xa0\u202f" else ascii(c)[1:-1] for c in text)


def quoted(text: str) -> str:
    """Quote text for a message, escaped and cut to 60 characters."""
    ellipsis = "…" if len(text) > 60 else ""
    return f'"{printable(text[:60])}{ellipsis}"'


def escape_cell(text: str) -> str:
    """Escape text for a CSV cell, so that neither a terminal nor a spreadsheet acts on it.

    Control characters are spelt out, and text that begins like a formula gets a leading apostrophe. The joiners and
    wide spaces that some scripts need stay as they are, so that names still match those of the input.
    """
    text = _CONTROLS.sub(lambda match: printable(match[0]), text)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 row" or "2,000 rows"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def amount(value: float, unit: str | None = None, *, digits: int = 3, signed: bool = False) -> str:
    """Format a number and its unit, without an exponent unless it is very large or small. NaN gives no text."""
    if math.isnan(value):
        return ""
    sign = "+" if signed else ""
    text = f"{value:{sign},.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:{sign}.{digits}g}"
    return f"{text} {unit}" if unit else text


def moment(time: Any, row: int) -> str:
    """Format a row's time, leaving out zero seconds and midnight. A row without a time is named by its number."""
    if time is None or time == row:
        return f"row {row:,}"
    if str(time).count(":") >= 3:  # It has an offset from UTC.
        return str(time)
    return re.sub(r"(?: 00:00|(?<= \d\d:\d\d)):00(?=$|[-+])", "", str(time))


def size_text(alarm: Mapping[str, Any]) -> str:
    """Format the size of an alarm's change, as in "+2.5 ms (+12%)", "noise ×3" or "stuck"."""
    factor = alarm.get("factor")
    if factor == 0:
        return "stuck"
    if factor:
        return f"noise ×{factor:.2g}" if factor < 100 else f"noise ×{amount(factor)}"
    if not alarm.get("change"):
        return ""
    text = amount(alarm["change"], alarm.get("unit"), signed=True)
    relative = alarm["relative_change"]
    if relative is not None and abs(relative) < 10:
        text += f" ({amount(100 * relative, digits=2, signed=True)}%)"
    return text
