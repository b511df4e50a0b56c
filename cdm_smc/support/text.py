"""Keeping what users' files say as plain text, wherever it is shown; and numbers as people read them."""

import re
from collections.abc import Mapping
from typing import Any


def printable(text: str) -> str:
    """Text for a terminal or a figure: control characters, which could start an escape code, are spelt out."""
    return "".join(c if c.isprintable() or c in "\xa0\u202f" else ascii(c)[1:-1] for c in text)


def quoted(text: str) -> str:
    return f'"{printable(text[:60])}{"…" * (len(text) > 60)}"'


def inert(text: str) -> str:
    """Text for a CSV cell, which a spreadsheet would run as a formula if it began like one."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def amount(value: float, unit: str | None = None, *, digits: int = 3, signed: bool = False) -> str:
    """A number for people: without an exponent, unless it is very large or small."""
    if value != value:
        return ""
    sign = "+" * signed
    text = f"{value:{sign},.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:{sign}.{digits}g}"
    return f"{text} {unit}" if unit else text


def moment(time: Any, row: int) -> str:
    """A time without its idle seconds and midnight, or else the row."""
    return (
        f"row {row:,}"
        if time is None or time == row
        else re.sub(r"(?: 00:00|(?<= \d\d:\d\d)):00(?=$|[-+])", "", str(time))
        if str(time).count(":") < 3
        else str(time)
    )


def size_text(alarm: Mapping[str, Any]) -> str:
    """How much an alarm says has changed."""
    if alarm.get("factor") == 0:
        return "stuck"
    if alarm.get("factor"):
        return f"noise ×{alarm['factor']:.2g}" if alarm["factor"] < 100 else f"noise ×{amount(alarm['factor'])}"
    if not alarm.get("change"):
        return ""
    share = alarm["relative_change"]
    shown = share is not None and abs(share) < 10
    return amount(alarm["change"], alarm.get("unit"), signed=True) + (
        f" ({amount(100 * share, digits=2, signed=True)}%)" if shown else ""
    )
