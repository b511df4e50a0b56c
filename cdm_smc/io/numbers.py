"""Cells to numbers. Only the listed spellings are missing values; anything else must be a number."""

import math
import numbers
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.errors import InputError
from cdm_smc.text import quoted

MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "#n/a", "#na", "#nv", "<na>", "nat")
) | {"\\n", "-", "--", "---", "–", "—", "?", "."}
_SPACES = " '’\xa0\u202f\u2009"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    # Thousands come in threes, or in the Indian way in twos before the last three.
    whole = rf"\d+|[1-9]\d{{0,2}}([{group}{_SPACES}])(?:\d{{3}}\1)*\d{{3}}|[1-9]\d?[{group}](?:\d\d[{group}])+\d{{3}}"
    return re.compile(rf"[-+−]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_FORMS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_CLEAN = {".": str.maketrans("−", "-", "," + _SPACES), ",": str.maketrans("−,", "-.", "." + _SPACES)}
_PLAIN = re.compile(r"[-+.\deE \n]*", re.ASCII)
_INFINITE = re.compile(r"[-+−]?(inf|infinity|∞)", re.IGNORECASE)


def is_missing(cell: Any) -> bool:
    return cell.strip().lower() in MISSING if isinstance(cell, str) else cell is None or cell != cell


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return any(form.fullmatch(cell.strip()) for form in (*_FORMS.values(), _INFINITE))
    return isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool) and cell == cell


class Numbers:
    """Reads one column, once `observe` or the user has settled its decimal mark."""

    def __init__(self, decimal: str | None, delimiter: str | None, missing: Sequence[str] = ()) -> None:
        self.decimal, self._semicolons = decimal, delimiter == ";"
        self._missing = MISSING | {text.strip().lower() for text in missing}
        self._sentinels = [float(text) for text in missing if re.fullmatch(r"-?\d+(\.\d*)?(e[-+]?\d+)?", text)]
        #: A cell that reads differently with each mark, and whether there are whole numbers beside it.
        self._doubtful: str | None = None
        self._whole = False

    def observe(self, cells: Any) -> None:
        """Look for a cell that only one mark can explain."""
        for cell in () if self.decimal or isinstance(cells, np.ndarray) else cells:
            if isinstance(cell, str) and ("," in cell or "." in cell):
                marks = [mark for mark, form in _FORMS.items() if form.fullmatch(cell.strip())]
                if len(marks) == 1:
                    self.decimal = marks[0]
                    return
                self._doubtful = self._doubtful or (cell.strip() if marks else None)
            elif not self._whole:
                self._whole = is_number(cell)

    def settle(self) -> None:
        """Decide from what was observed. "1.234" is a fraction, and so is "1,234" between semicolons."""
        if self.decimal or not self._doubtful:
            return
        mark = "," if "," in self._doubtful else "."
        if (self._whole and self._semicolons) or (mark == "," and not self._semicolons):
            raise InputError(
                f"{quoted(self._doubtful)} may have a decimal mark or a thousands separator. "
                "Name the decimal mark with --decimal point or --decimal comma."
            )
        self.decimal = mark

    def parse(self, cells: Any) -> tuple[Array, dict[int, str]]:
        """The numbers, and by position why a cell is none. Such a cell is NaN."""
        values, faults = self._at_once(cells), {}
        if values is None:
            values = np.full(len(cells), np.nan)
            for i, cell in enumerate(cells):
                try:
                    values[i] = self._one(cell)
                except (ValueError, OverflowError):
                    faults[i] = f"{quoted(str(cell).strip())} {self._advice(cell)}"
        if self._sentinels:
            values[np.isin(values, self._sentinels)] = np.nan
        for i in np.flatnonzero(np.isinf(values)).tolist():
            values[i], faults[i] = (
                np.nan,
                f"{quoted(str(cells[i]).strip())} is infinite. Correct it, or pass it to --missing.",
            )
        return values, faults

    def _at_once(self, cells: Any) -> Array | None:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf":
            values = cells.astype(float)
            if self._missing & {"inf", "-inf"}:
                values[np.isinf(values)] = np.nan
            return values
        try:
            if self.decimal != "," and _PLAIN.fullmatch("\n".join(cells)):
                return np.array(cells, dtype=float)
        except (TypeError, ValueError):
            pass
        return None

    def _one(self, cell: Any) -> float:
        if not isinstance(cell, str):
            if cell is not None and not isinstance(cell, numbers.Real | Decimal):
                raise ValueError
            return math.nan if cell is None or str(cell) in self._missing else float(cell)
        text, mark = cell.strip(), self.decimal or "."
        if text.lower() in self._missing:
            return math.nan
        if _FORMS[mark].fullmatch(text):
            return float(text.translate(_CLEAN[mark]))
        if _INFINITE.fullmatch(text):
            return math.inf
        raise ValueError

    def _advice(self, cell: Any) -> str:
        if is_number(cell) and isinstance(cell, str):
            mark = "comma" if self.decimal == "," else "point"
            return f"does not fit the decimal {mark} of the other rows. Correct it, or set --decimal."
        if re.fullmatch(r"[-+]?[\d.,]+\s*[^\d.,]+|[$€£]\s*[-\d.,]+", str(cell).strip()):
            return "is not a number. Remove the unit or typo, or pick another column with --column."
        return "is not a number. Correct it, pass it to --missing, or pick another column with --column."
