"""Cells to numbers. Only the listed spellings are missing values; anything else must be a number, whatever it wears."""

import math
import numbers
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from cdm_smc.io.cells import Unstored
from cdm_smc.io.numbers.units import undress
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import quoted

MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "#n/a", "#na", "#nv", "<na>", "nat")
) | {"\\n", "-", "--", "---", "–", "—", "?", ".", "..", "...", "…", ":"}
MISSING |= {
    "unavailable",
    "unknown",
    "undefined",
    "no data",
    "(null)",
    "<null>",
    "[null]",
    "<nil>",
    "n.d.",
    "nd",
    "k.a.",
}
_SPACES = " '’\xa0\u202f\u2009"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    # Thousands come in threes, or in the Indian way in twos before the last three.
    whole = rf"\d+|[1-9]\d{{0,2}}([{group}{_SPACES}])(?:\d{{3}}\1)*\d{{3}}|[1-9]\d?[{group}](?:\d\d[{group}])+\d{{3}}"
    return re.compile(rf"[-+−]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_FORMS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_CLEAN = {".": str.maketrans("−", "-", "," + _SPACES), ",": str.maketrans("−,", "-.", "." + _SPACES)}
_PLAIN = {mark: re.compile(rf"[-+{mark}\deE \n]*", re.ASCII) for mark in _FORMS}
_INFINITE = re.compile(r"[-+−]?(inf|infinity|∞)", re.IGNORECASE)


def is_missing(cell: Any) -> bool:
    return cell.strip().lower() in MISSING if isinstance(cell, str) else cell is None or cell != cell


def is_bare(cell: Any) -> bool:
    """Whether a cell is a number and nothing else."""
    if isinstance(cell, str):
        return any(form.fullmatch(cell.strip()) for form in (*_FORMS.values(), _INFINITE))
    return isinstance(cell, numbers.Real | Decimal | Unstored) and not isinstance(cell, bool) and cell == cell


def is_number(cell: Any) -> bool:
    """Whether a cell is a number, perhaps with a unit. What reads like a time of day is none."""
    if is_bare(cell):
        return True
    return (
        isinstance(cell, str)
        and ":" not in cell
        and bool(found := undress(cell.strip()))
        and is_bare(found and found.number)
    )


class Numbers:
    """Reads one column, once `observe` or the user has settled its decimal mark."""

    def __init__(self, decimal: str | None, delimiter: str | None, missing: Sequence[str] = ()) -> None:
        self.decimal, self._delimiter = decimal, delimiter
        self._missing = MISSING | {text.strip().lower() for text in missing}
        self._sentinels = [float(text) for text in missing if re.fullmatch(r"-?\d+(\.\d*)?(e[-+]?\d+)?", text)]
        #: A cell that reads differently with each mark, and the largest whole number beside it.
        self._doubtful: str | None = None
        self._whole = -1.0

    def observe(self, cells: Any) -> None:
        """Look for a cell that only one mark can explain."""
        if self.decimal or isinstance(cells, np.ndarray):
            return
        for cell in cells:
            if not isinstance(cell, str):
                continue
            text = cell.strip()
            if not (text.isdecimal() or is_bare(text)):
                text = found.number if (found := undress(text)) else ""
            if "," in text or "." in text:
                marks = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
                if len(marks) == 1:
                    self.decimal = marks[0]
                    return
                self._doubtful = self._doubtful or (cell.strip() if marks else None)
            elif self._whole < 100 and (digits := text.lstrip("-+")).isdecimal():
                self._whole = max(self._whole, float(digits))

    def settle(self, continental: bool = False) -> str | None:
        """Decide from what was observed, where every mark has three digits after it. Return what was assumed.

        `continental` says that the file's dates are those of a country with decimal commas.
        """
        if self.decimal or not (cell := self._doubtful):
            return None
        semicolons, hundreds = self._delimiter == ";", self._whole >= 100
        if "," in cell and not semicolons and (hundreds or re.search("[$£¥₹]", cell)):
            self.decimal = "."
            return f"the comma in {quoted(cell)} is taken to part thousands. If it does not, pass --decimal comma."
        european = continental or "€" in cell or (hundreds and self._delimiter == "\t")
        if (semicolons and self._whole >= 0) or ("," in cell and not semicolons) or ("," not in cell and european):
            raise InputError(
                f"{quoted(cell)} may have a decimal mark or a thousands separator. "
                "Name the decimal mark with --decimal point or --decimal comma."
            )
        self.decimal = "," if "," in cell else "."
        if semicolons and self.decimal == ".":
            return f"{quoted(cell)} is taken as a fraction. If the point parts thousands, pass --decimal comma."
        return None

    def parse(self, cells: Any) -> tuple[Array, list[str] | None, dict[int, str]]:
        """The numbers; their units, if any has one; and by position why a cell is no number. Such a cell is NaN."""
        values, worn, faults = self._at_once(cells), None, {}
        if values is None:
            values, worn = np.full(len(cells), np.nan), [""] * len(cells)
            for i, cell in enumerate(cells):
                try:
                    values[i], worn[i] = self._one(cell)
                except (ValueError, OverflowError):
                    faults[i] = self._advice(cell)
        if self._sentinels:
            narrow = isinstance(cells, np.ndarray) and cells.dtype.kind == "f"
            with np.errstate(over="ignore"):
                values[np.isin(values, np.array(self._sentinels, cells.dtype if narrow else float))] = np.nan
        for i in np.flatnonzero(np.isinf(values)).tolist():
            values[i] = np.nan
            faults[i] = f"{quoted(str(cells[i]).strip())} is infinite. Correct it, or pass it to --missing."
        return values, worn if worn and any(worn) else None, faults

    def _at_once(self, cells: Any) -> Array | None:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf":
            values = cells.astype(float)
            if self._missing & {"inf", "-inf"}:
                values[np.isinf(values)] = np.nan
            return values
        try:
            if _PLAIN[self.decimal or "."].fullmatch(text := "\n".join(cells)) and text.count("\n") == len(cells) - 1:
                return np.array(text.replace(",", ".").split("\n") if self.decimal == "," else cells, dtype=float)
        except (TypeError, ValueError):
            pass
        return None

    def _one(self, cell: Any) -> tuple[float, str]:
        if not isinstance(cell, str):
            if hasattr(cell, "total_seconds"):
                return cell.total_seconds(), "s"
            if cell is not None and not isinstance(cell, numbers.Real | Decimal):
                raise ValueError
            return math.nan if cell is None or str(cell) in self._missing else float(cell), ""
        text, mark = cell.strip(), self.decimal or "."
        if text.lower() in self._missing:
            return math.nan, ""
        if _FORMS[mark].fullmatch(text):
            return float(text.translate(_CLEAN[mark])), ""
        if _INFINITE.fullmatch(text):
            return math.inf, ""
        if (found := undress(text)) and _FORMS[mark].fullmatch(found.number):
            return found.factor * float(found.number.translate(_CLEAN[mark])), found.unit
        raise ValueError

    def _advice(self, cell: Any) -> str:
        if isinstance(cell, Unstored):
            return f"the formula in {cell.place} has no stored result. Open the workbook in a spreadsheet, and save it."
        text = quoted(str(cell).strip())
        if is_number(cell) and isinstance(cell, str):
            mark = "comma" if self.decimal == "," else "point"
            return f"{text} does not fit the decimal {mark} of the other rows. Correct it, or set --decimal."
        return f"{text} is not a number. Correct it, pass it to --missing, or pick another column with --column."
