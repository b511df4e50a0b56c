"""Parses cells as numbers. Only the listed spellings are missing values; any other cell must be a number."""

import math
import numbers
import re
from collections.abc import Sequence
from datetime import time
from decimal import Decimal
from typing import Any

import numpy as np

from cdm_smc.io.cells import UncomputedFormula
from cdm_smc.io.numbers.units import CLOCK_DURATION, split_unit
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import quoted

_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "#n/a", "#na", "#nv", "<na>", "nat", "n.d.", "nd", "k.a."}
_MISSING |= {"null", "(null)", "<null>", "[null]", "none", "nil", "<nil>", "\\n"}
_MISSING |= {"missing", "unavailable", "unknown", "undefined", "no data"}
_MISSING |= {"-", "--", "---", "–", "—", "?", ".", "..", "...", "…", ":"}
_MISSING |= {"*" * count for count in range(1, 10)}
#: These separate thousands, whatever the decimal mark is.
_SPACES = " '’\xa0\u202f\u2009"


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    # Digits are grouped in threes, or in the Indian way in twos before the last three.
    whole = rf"\d+|[1-9]\d{{0,2}}([{group}{_SPACES}])(?:\d{{3}}\1)*\d{{3}}|[1-9]\d?[{group}](?:\d\d[{group}])+\d{{3}}"
    return re.compile(rf"[-+−]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


# By decimal mark: a number, the translation that lets `float` read it, and lines of numbers without any separators.
_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("−", "-", "," + _SPACES), ",": str.maketrans("−,", "-.", "." + _SPACES)}
_PLAIN_LINES = {mark: re.compile(rf"[-+{mark}\deE \n]*", re.ASCII) for mark in _NUMBER}
_INFINITY = re.compile(r"[-+−]?(inf|infinity|∞)", re.IGNORECASE)


def is_missing(cell: Any) -> bool:
    """Return whether a cell is empty, NaN or one of the spellings of a missing value."""
    return cell.strip().lower() in _MISSING if isinstance(cell, str) else cell is None or cell != cell


def is_bare(cell: Any) -> bool:
    """Return whether a cell is a number without a unit."""
    if isinstance(cell, str):
        text = cell.strip()
        return bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text) or _INFINITY.fullmatch(text))
    return isinstance(cell, numbers.Real | Decimal | UncomputedFormula) and not isinstance(cell, bool) and cell == cell


def is_number(cell: Any) -> bool:
    """Return whether a cell is a number, with or without a unit. What looks like a time of day is not."""
    if is_bare(cell):
        return True
    if not isinstance(cell, str) or ":" in cell:
        return False
    quantity = split_unit(cell.strip())
    return quantity is not None and is_bare(quantity.number)


def is_duration(cell: Any) -> bool:
    """Return whether a cell is written as a clock is, such as 5:47. Only its column shows if it is a time of day."""
    return isinstance(cell, time) or (isinstance(cell, str) and bool(CLOCK_DURATION.fullmatch(cell.strip())))


class Numbers:
    """Parses one column of numbers. Unless the decimal mark is given, call `observe` and `settle` before `parse`."""

    def __init__(self, decimal: str | None = None, delimiter: str | None = None, missing: Sequence[str] = ()) -> None:
        self.decimal = decimal
        self._delimiter = delimiter
        self._missing = _MISSING | {text.strip().lower() for text in missing}
        self._missing_numbers = [float(text) for text in missing if re.fullmatch(r"-?\d+(\.\d*)?(e[-+]?\d+)?", text)]
        #: The first cell, such as 1,234, whose value depends on the decimal mark.
        self._ambiguous_cell: str | None = None
        #: The largest integer seen, up to the first of three digits.
        self._largest_integer = -1.0
        #: Whether a duration of two parts, such as 7:30, has hours and minutes instead of minutes and seconds.
        self.hours_first = False

    def observe(self, cells: Any) -> None:
        """Look for a cell that only one decimal mark can explain."""
        if self.decimal or isinstance(cells, np.ndarray):
            return
        for cell in cells:
            if not isinstance(cell, str):
                continue
            text = cell.strip()
            if not (text.isdecimal() or is_bare(text)):
                text = quantity.number if (quantity := split_unit(text)) else ""
            if "," in text or "." in text:
                marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
                if len(marks) == 1:
                    self.decimal = marks[0]
                    return
                if marks and not self._ambiguous_cell:
                    self._ambiguous_cell = cell.strip()
            elif self._largest_integer < 100 and (digits := text.lstrip("-+")).isdecimal():
                self._largest_integer = max(self._largest_integer, float(digits))

    def settle(self, dotted_dates: bool = False) -> str | None:
        """Choose the decimal mark if every mark seen had three digits after it. Return a note on what was assumed.

        `dotted_dates` says that the file's dates look like 31.01.2025, as in countries with decimal commas.
        """
        cell = self._ambiguous_cell
        if self.decimal or not cell:
            return None
        has_comma, semicolons, hundreds = "," in cell, self._delimiter == ";", self._largest_integer >= 100
        if has_comma and not semicolons and (hundreds or re.search("[$£¥₹]", cell)):
            self.decimal = "."
            return f"the comma in {quoted(cell)} is taken to part thousands. If it does not, pass --decimal comma."
        european = dotted_dates or "€" in cell or (hundreds and self._delimiter == "\t")
        unusual_mark = not semicolons if has_comma else european
        if unusual_mark or (semicolons and self._largest_integer >= 0):
            raise InputError(
                f"{quoted(cell)} may have a decimal mark or a thousands separator. "
                "Name the decimal mark with --decimal point or --decimal comma."
            )
        self.decimal = "," if has_comma else "."
        if semicolons and not has_comma:
            return f"{quoted(cell)} is taken as a fraction. If the point parts thousands, pass --decimal comma."
        return None

    def parse(self, cells: Any) -> tuple[Array, list[str] | None, dict[int, str]]:
        """Return the values, each cell's unit if any has one, and by position why a cell is bad. A bad cell is NaN."""
        units: list[str] = []
        faults = {}
        values = self._parse_plain(cells)
        if values is None:
            values, units = np.full(len(cells), np.nan), [""] * len(cells)
            for i, cell in enumerate(cells):
                try:
                    values[i], units[i] = self._parse_cell(cell)
                except (ValueError, OverflowError):
                    faults[i] = self._explain(cell)
        if self._missing_numbers:
            # They are rounded as the cells were, so that -999.9 matches in a column of float32.
            dtype = cells.dtype if isinstance(cells, np.ndarray) and cells.dtype.kind == "f" else float
            with np.errstate(over="ignore"):
                values[np.isin(values, np.array(self._missing_numbers, dtype))] = np.nan
        for i in np.flatnonzero(np.isinf(values)).tolist():
            values[i] = np.nan
            faults[i] = f"{quoted(str(cells[i]).strip())} is infinite. Pass it to --missing."
        return values, units if any(units) else None, faults

    def _parse_plain(self, cells: Any) -> Array | None:
        """Parse all cells at once if they are plain numbers, which is the fast path. Otherwise return None."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf":
            values = cells.astype(float)
            if self._missing & {"inf", "-inf"}:
                values[np.isinf(values)] = np.nan
            return values
        try:
            text = "\n".join(cells)
            if _PLAIN_LINES[self.decimal or "."].fullmatch(text) and text.count("\n") == len(cells) - 1:
                return np.array(text.replace(",", ".").split("\n") if self.decimal == "," else cells, dtype=float)
        except (TypeError, ValueError):
            pass
        return None

    def _parse_cell(self, cell: Any) -> tuple[float, str]:
        """Return a cell's value and unit, or raise ValueError."""
        if not isinstance(cell, str):
            if hasattr(cell, "total_seconds"):
                return cell.total_seconds(), "s"
            if isinstance(cell, time):
                return self._parse_cell(cell.isoformat())
            if cell is not None and not isinstance(cell, numbers.Real | Decimal):
                raise ValueError
            return math.nan if cell is None or str(cell) in self._missing else float(cell), ""
        text, mark = cell.strip(), self.decimal or "."
        if text.lower() in self._missing:
            return math.nan, ""
        if _NUMBER[mark].fullmatch(text):
            return float(text.translate(_TO_PYTHON[mark])), ""
        if _INFINITY.fullmatch(text):
            return math.inf, ""
        if (quantity := split_unit(text)) and _NUMBER[mark].fullmatch(quantity.number):
            factor = 60 * quantity.factor if self.hours_first and text.count(":") == 1 else quantity.factor
            return factor * float(quantity.number.translate(_TO_PYTHON[mark])), quantity.unit
        raise ValueError

    def _explain(self, cell: Any) -> str:
        """Say why a cell could not be parsed, and what to do."""
        if isinstance(cell, UncomputedFormula):
            return (
                f"the formula in cell {cell.coordinate} has no stored result. "
                "Open the workbook in a spreadsheet, and save it."
            )
        text = quoted(str(cell).strip())
        if is_number(cell) and isinstance(cell, str):
            mark = "comma" if self.decimal == "," else "point"
            return f"{text} does not fit the decimal {mark} of the other rows. Set --decimal."
        return f"{text} is not a number. Pass it to --missing, or pick another column with --column."
