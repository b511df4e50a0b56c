"""Lines among the data that are not data: totals, and the lines that close an export."""

import re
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
_DATED = re.compile(r"\W*\d+[-/.:]\d|\s*(19|20)\d\d[\s,;]+\d")
_MOST_CLOSING = 200


class Fault(NamedTuple):
    line: float
    column: str | None
    why: str


def _is_prose(text: str, timed: bool) -> bool:
    """In a table without times, one word alone is more likely a bad value."""
    worded = re.search(r"[^\W\d_]{3}|[^\x00-\x7f]{2}", text) and not _DATED.match(text)
    return (not any(map(str.isalnum, text)) and len(text) > 2) or bool(
        worded and (timed or " " in text or text.strip("-=*<>[] ").lower() in ("end", "eof"))
    )


class Asides:
    """Holds back the faults of rows that may turn out to close the table, or to be its total."""

    def __init__(self, line: str, notify: Notify) -> None:
        self._line, self._notify = line, notify
        self._closing: list[tuple[Fault, str]] = []
        self._unlabelled: list[tuple[Fault, Array]] = []
        self._sums, self._count = np.zeros(1), 0

    def skips(self, fault: Fault, text: str, values: Array, live: bool, timed: bool) -> bool:
        """Whether a row without a time is set aside. `text` is all of it, and `values` what numbers it has."""
        if TOTAL.search(text) and not _DATED.match(text):
            self.total(fault.line, text)
        elif live:
            return False
        elif _is_prose(text, timed):
            self._closing.append((fault, text))
        elif "has no time" in fault.why and len(self._unlabelled) < 2:
            self._unlabelled.append((fault, values))
        else:
            return False
        return True

    def total(self, line: float, text: str) -> None:
        self._notify("total", f"skipped {self._line} {line:.0f}, a total: {quoted(text)}. So are any others.")

    def passed(self, lines: Array, values: Array) -> Fault | None:
        """Take rows of data. Return the fault of a line that they show not to have closed the table."""
        with np.errstate(over="ignore", invalid="ignore"):
            self._sums, self._count = self._sums + np.nansum(values, axis=0), self._count + len(lines)
        if self._closing and (len(self._closing) > _MOST_CLOSING or (lines > self._closing[0][0].line).any()):
            return self._closing[0][0]
        return None

    def end(self) -> Fault | None:
        """The file has ended. Return the fault of a line that was no aside after all."""
        if self._closing and not self._count:
            return self._closing[0][0]
        for fault, values in self._unlabelled:
            if self._count < 3 or not np.isclose(values, self._sums, rtol=1e-3, atol=0).any():
                return fault
            self._notify(f"sum {fault.line}", f"skipped {self._line} {fault.line:.0f}, which is the sum of the others.")
        if self._closing:
            (fault, text), count = self._closing[0], counted(len(self._closing), f"closing {self._line}")
            self._notify("closing", f"skipped {count} from {self._line} {fault.line:.0f} on: {quoted(text)}.")
        return None
