"""Recognises the lines among the data that are not data: totals, and the footer of an export."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cdm_smc.io.cells import Notify
from cdm_smc.support.arrays import Array
from cdm_smc.support.text import counted, quoted

TOTAL = re.compile(
    r"(?<![^\W_])((sub|grand ?)?total(s|e|es|t)?|totaal|sum|summe|summa|suma|somme|gesamt\w*|insgesamt|"
    r"razem|celkem|итого|合计|总计|合計|average|avg|mean|mittelwert|durchschnitt|moyenne|median|(min|max)(imum)?)(?![^\W_])",
    re.IGNORECASE,
)
_STARTS_WITH_DATE = re.compile(r"\W*\d+[-/.:]\d|\s*(19|20)\d\d[\s,;]+\d")
_MAX_FOOTER_LINES = 200


class Fault(NamedTuple):
    """Where a row is bad, and why."""

    line: float
    column: str | None
    why: str


def is_total_label(cell: object) -> bool:
    """Return whether a cell is a word such as "Total", and nothing else."""
    return isinstance(cell, str) and bool(TOTAL.fullmatch(cell.strip(" *:")))


def _may_be_footer(text: str, table_has_times: bool) -> bool:
    """Return whether a line is a rule or prose. In a table without times, a single word is more likely a bad value."""
    if len(text) > 2 and not any(map(str.isalnum, text)):
        return True
    if _STARTS_WITH_DATE.match(text) or not re.search(r"[^\W\d_]{3}|[^\x00-\x7f]{2}", text):
        return False
    return table_has_times or " " in text or text.strip("-=*<>[] ").lower() in ("end", "eof")


class NonDataLines:
    """Holds back the faults of lines that may turn out to be the table's footer or its total."""

    def __init__(self, row_noun: str, live: bool, has_times: bool, notify: Notify) -> None:
        self._row_noun = row_noun
        self._live = live
        self._has_times = has_times
        self._notify = notify
        self._footer: list[tuple[Fault, str]] = []
        #: Rows that have values but no time, and may be the sum of the others.
        self._unlabelled: list[tuple[Fault, Array]] = []
        self._sums = np.zeros(1)
        self._data_rows = 0

    def set_aside(self, fault: Fault, text: str, values: Array) -> bool:
        """Skip a bad row, for good or for now, if it may not be data. Return whether it was skipped."""
        if TOTAL.search(text) and not _STARTS_WITH_DATE.match(text):
            self.note_total(fault.line, text)
        elif self._live:
            return False
        elif _may_be_footer(text, self._has_times):
            self._footer.append((fault, text))
        elif "has no time" in fault.why and len(self._unlabelled) < 2:
            self._unlabelled.append((fault, values.copy()))
        else:
            return False
        return True

    def note_total(self, line: float, text: str) -> None:
        self._notify("total", f"skipped {self._row_noun} {line:.0f}, a total: {quoted(text)}. So are any others.")

    def add_data(self, lines: Array, values: Array) -> list[Fault]:
        """Take note of rows of data. Return the faults of the skipped lines that they show to be no footer."""
        with np.errstate(over="ignore", invalid="ignore"):
            self._sums = self._sums + np.nansum(values, axis=0)
        self._data_rows += len(lines)
        if not self._footer:
            return []
        last = np.inf if len(self._footer) > _MAX_FOOTER_LINES else lines.max(initial=0)
        faults = [fault for fault, _ in self._footer if fault.line < last]
        del self._footer[: len(faults)]
        return faults

    def finish(self) -> Iterator[Fault]:
        """At the end of the file, give notes on the skipped lines, and yield the faults of those that were data."""
        if not self._data_rows:
            yield from (fault for fault, _ in self._footer)
            self._footer = []
        for fault, values in self._unlabelled:
            if self._data_rows < 3 or not np.isclose(values, self._sums, rtol=1e-3, atol=0).any():
                yield fault
                continue
            where = f"{self._row_noun} {fault.line:.0f}"
            self._notify(f"sum {fault.line}", f"skipped {where}, which is the sum of the others.")
        if self._footer:
            fault, text = self._footer[0]
            count = counted(len(self._footer), f"closing {self._row_noun}")
            self._notify("closing", f"skipped {count} from {self._row_noun} {fault.line:.0f} on: {quoted(text)}.")
