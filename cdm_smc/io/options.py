"""Defines what a user can say about how a file is to be read."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from datetime import datetime, timezone
from typing import Any

from cdm_smc.io.words import LANGUAGES
from cdm_smc.support.errors import InputError

#: Stands for the delimiter of a file that has a single column.
NO_DELIMITER = "\x1f"
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "none": NO_DELIMITER}
_DECIMAL_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}


@dataclass(frozen=True)
class ReadOptions:
    """The command's flags for reading, by the same names. What is left out is inferred from the file."""

    columns: tuple[str, ...] = ()
    all_columns: bool = False
    time: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    date_language: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()
    sheet: str | None = None
    date_format: str | None = None
    skip_lines: tuple[str, ...] = ()
    skip_bad_rows: bool = False
    #: Whether the file is still being written, so that a last line without a line end is left for the next run.
    growing: bool = False
    #: The names of a stream's columns, for a restart that joins the stream after its header.
    header: tuple[str, ...] = ()
    #: The parser's state in an earlier run, so that a rotated file is read in the same units and order of dates.
    earlier_parser: Mapping[str, Any] | None = None
    #: The columns of values in an earlier run. A checkpoint goes on with them, also if this release would find others.
    earlier_columns: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The column names that the user gave, which the header should have."""
        return tuple(name for name in self.columns + self.time + self.by + self.covariates if name != "none")

    @classmethod
    def of(cls, flags: Mapping[str, Any]) -> "ReadOptions":
        """Pick the reading options from `flags`, as a user spells them, and check them."""
        given = {field.name: flags[field.name] for field in fields(cls) if flags.get(field.name) is not None}
        for name in {"columns", "time", "by", "covariates", "missing", "skip_lines"} & set(given):
            several = isinstance(given[name], Iterable) and not isinstance(given[name], str)
            given[name] = tuple(map(str, given[name] if several else [given[name]]))
        if "delimiter" in given:
            given["delimiter"] = _DELIMITERS.get(str(given["delimiter"]).lower(), str(given["delimiter"]))
            if len(given["delimiter"]) != 1 or given["delimiter"] in '"\r\n':
                raise InputError(f"--delimiter takes one character, tab, space or none, not {flags['delimiter']!r}.")
        if "decimal" in given:
            if given["decimal"] not in _DECIMAL_MARKS:
                raise InputError(f"--decimal takes point or comma, not {flags['decimal']!r}.")
            given["decimal"] = _DECIMAL_MARKS[given["decimal"]]
        if given.get("date_order", "dmy") not in ("dmy", "mdy", "ymd"):
            raise InputError(f"--date-order takes dmy, mdy or ymd, not {flags['date_order']!r}.")
        if given.get("date_language", "en") not in LANGUAGES:
            raise InputError(f"--date-language takes one of {', '.join(LANGUAGES)}, not {flags['date_language']!r}.")
        for pattern in given.get("skip_lines", ()):
            _check_pattern(pattern)
        if "date_format" in given:
            _check_date_format(given["date_format"])
        return cls(**given)


def _check_pattern(pattern: str) -> None:
    try:
        matches_every_line = re.search(pattern, "") and re.search(pattern, "1")
    except re.error as error:
        raise InputError(f"--skip-lines takes a regular expression, and {pattern!r} is none: {error}.") from None
    if matches_every_line:
        raise InputError(f"--skip-lines {pattern!r} would skip every line.")


def _check_date_format(form: Any) -> None:
    try:
        if re.search("%[^%]", form):
            datetime.strptime(datetime(2001, 2, 3, tzinfo=timezone.utc).strftime(f"{form}"), form)
            return
    except (ValueError, TypeError, re.error):
        pass
    raise InputError(f"--date-format takes the codes of strptime, as in '%d.%m.%Y %Hh%M', not {form!r}.")
