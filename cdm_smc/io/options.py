"""What a user can say about a file, and the limits on what is read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from cdm_smc.support.errors import InputError

LONGEST_LINE = 1_000_000
MOST_COLUMNS, MOST_KEYS = 10_000, 100_000
#: Of a JSON document: its bytes, and its levels.
LARGEST_DOCUMENT, DEEPEST = 200 * 10**6, 32
TOO_DEEP = f"it is nested more deeply than the limit of {DEEPEST} levels."
#: A compressed file may unpack to this many bytes; beyond PACKED_FREELY, to at most TIGHTEST times its size.
MOST_UNPACKED, PACKED_FREELY, TIGHTEST = 8 * 10**9, 50 * 10**6, 200
#: The delimiter of a file that has none.
NONE = "\x1f"
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "none": NONE}
_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}


@dataclass(frozen=True)
class ReadOptions:
    """The flags of the command, by the same names. What is left out is found from the file."""

    columns: tuple[str, ...] = ()
    all_columns: bool = False
    time: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()
    sheet: str | None = None
    #: Whether a last line that has no line end yet is left for later.
    growing: bool = False
    #: The names of a stream's columns, for when it is joined again after its header.
    header: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The names that the header should have."""
        return tuple(name for name in self.columns + self.time + self.by + self.covariates if name != "none")

    @classmethod
    def of(cls, flags: Mapping[str, Any]) -> "ReadOptions":
        """Check the options among `flags`, as a user spells them."""
        given = {field.name: flags[field.name] for field in fields(cls) if flags.get(field.name) is not None}
        for name in {"columns", "time", "by", "covariates", "missing"} & set(given):
            several = isinstance(given[name], Iterable) and not isinstance(given[name], str)
            given[name] = tuple(map(str, given[name] if several else [given[name]]))
        if "delimiter" in given:
            given["delimiter"] = _DELIMITERS.get(str(given["delimiter"]).lower(), str(given["delimiter"]))
            if len(given["delimiter"]) != 1 or given["delimiter"] in '"\r\n':
                raise InputError(f"--delimiter takes one character, tab, space or none, not {flags['delimiter']!r}.")
        if "decimal" in given:
            if given["decimal"] not in _MARKS:
                raise InputError(f"--decimal takes point or comma, not {flags['decimal']!r}.")
            given["decimal"] = _MARKS[given["decimal"]]
        if given.get("date_order", "dmy") not in ("dmy", "mdy", "ymd"):
            raise InputError(f"--date-order takes dmy, mdy or ymd, not {flags['date_order']!r}.")
        return cls(**given)
