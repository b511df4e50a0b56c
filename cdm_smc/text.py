"""Keeping what users' files say as plain text, wherever it is shown."""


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
