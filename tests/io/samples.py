"""A sample series, its times, and helpers to write and read exports."""

import csv
import io
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from cdm_smc.io.options import ReadOptions
from cdm_smc.io.source import Source
from tests.conftest import noise

VALUES = np.round(1000 + 30 * noise(60), 2)
DAYS = pd.date_range("2024-12-20", periods=60)
MONTHS = pd.date_range("1997-03-01", periods=60, freq="MS")
QUARTERS = pd.date_range("1995-04-01", periods=60, freq="QS")
WEEKS = pd.date_range("2020-06-01", periods=60, freq="7D")
HOURS = pd.date_range("2024-12-31 03:00", periods=60, freq="h")
ISO = [str(hour) for hour in HOURS]
FRAME = pd.DataFrame({"time": HOURS, "flow rate": VALUES})
#: Pairs of times and a format for `strftime`, in which {} stands for the quarter.
SPELLINGS = [
    *((WEEKS, form) for form in ("%G-W%V", "%GW%V", "%G-W%V-1", "KW %V %G", "Week %V, %G", "W%V/%G", "%G%V")),
    *((MONTHS, form) for form in ("%YM%m", "%Y%m", "%Y %b", "%b %y", "%b-%y", "%m/%Y", "%m.%Y", "%B %Y", "%y-%b")),
    *((MONTHS, form) for form in ("%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%m/%y", "%Y年%m月")),
    *((DAYS, form) for form in ("%y-%m-%d", "%d.%m.%y", "%Y-%j", "%A, %B %d, %Y", "%d%b%Y", "%Y年%m月%d日")),
    *((HOURS, form) for form in ("%Y%m%d%H", "%Y-%m-%d %H", "%b %d, %Y @ %H:%M:%S.000", "%d.%m.%Y %H.%M")),
    *((HOURS, form) for form in ("%d/%b/%Y:%H:%M:%S", "%a %b %d %H:%M:%S %Y", "%H:%M %d.%m.%Y", "%B %d, %Y at %I %p")),
    *((HOURS, form) for form in ("%Y-%m-%d_%H-%M-%S", "%Y%m%dT%H%M%S", "%d.%m.%Y, %H:%M Uhr")),
    *(
        (QUARTERS, form)
        for form in ("%Y-Q{}", "%Y Q{}", "Q{} %Y", "{}Q%y", "%Y-T{}", "{}. Quartal %Y", "%YK{}", "%Y{}")
    ),
]


def lines(header, *columns, by=";"):
    return "\n".join([header, *(by.join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


def notes(frame):
    """Return the notes other than the last, which says what was read."""
    return " ".join(frame.attrs["notes"][:-1])


def as_spreadsheet_saves(text, delimiter=","):
    """Return a CSV file with needless quotes dropped and all lines padded, in UTF-8 as Windows writes it."""
    rows, saved = list(csv.reader(text.splitlines())), io.StringIO()
    width = max(map(len, rows))
    csv.writer(saved, delimiter=delimiter).writerows(row + [""] * (width - len(row)) for row in rows)
    return saved.getvalue().encode("utf-8-sig")


def as_windows_saves(text):
    return text.replace("\n", "\r\n").encode("utf-16")


def read_source(content, **options):
    """Return the columns, times, values and notes of a file, which is given as its path or its content."""
    messages = []
    with ExitStack() as stack:
        path = content
        if not isinstance(content, Path):
            path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "data.csv")
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        series = Source(str(path), ReadOptions(**options), lambda _, note: messages.append(note), stack)
        _, times, values, _ = (np.concatenate(parts) for parts in zip(*series.blocks(), strict=True))
    return series.columns, times, values.squeeze(), messages
