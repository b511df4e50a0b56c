"""Splits currencies, percent signs and units off numbers, and converts a series whose unit prefixes vary."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cdm_smc.io import words
from cdm_smc.io.cells import Notify
from cdm_smc.support.arrays import Array
from cdm_smc.support.text import quoted

_CURRENCY = "$€£¥₹₽₩₺₪₫฿₴₦₱¢￥"
#: A number with a currency before it or a unit after it. Accountants may put the minus last.
_QUANTITY = re.compile(
    rf"(?P<sign>[-+−]?) ?(?P<before>[A-Z]{{0,2}}[{_CURRENCY}]|[^\W\d_]{{1,3}}\.?)?\s?"
    r"(?P<number>[-+−]?[.,]?[0-9](?:[0-9.,'’\s]*[0-9])?(?:[eE][-+]?[0-9]+)?)(?:[.,][-–])?\s?"
    rf"(?P<after>(?:[%‰°℃℉{_CURRENCY}]|/(?=[a-z])|[^\W\d_])"
    rf"(?:[%°/·.²³{_CURRENCY}]|[^\W\d_]|[23](?![\w.])|(?<=/)\d+(?=[a-z])| (?!\d)){{0,14}})?"
    r"(?P<minus>-)?"
)
#: Full-width and Arabic-Indic digits and signs.
_TO_ASCII = {0xFF00 + i: 0x20 + i for i in range(1, 0x20)}
_TO_ASCII |= {zero + i: 0x30 + i for zero in (0x660, 0x6F0) for i in range(10)}
_TO_ASCII |= {0x66B: ord("."), 0x66C: ord(","), ord("–"): ord("-")}
#: Accountants write a negative amount in brackets.
_BRACKETED = re.compile(rf"([{_CURRENCY}]?) *\(([^()]+)\)")
#: Statistics offices flag a value that is provisional, estimated or revised.
_FLAG_LETTERS = r" ?\*{1,3}| ?[(\[][a-zA-Z]{1,2}[)\]]| [bepru]{1,2}"
_FLAG_WORDS = r" *#(?:\s.*)?|\*? +\(?(?i:provisional|preliminary|estimated?|revised)\)?"
_FLAGGED = re.compile(rf"([-+]?[\d.,]*\d)(?:{_FLAG_LETTERS}|{_FLAG_WORDS})")
_COMPOUND_DURATION = re.compile(r"(?:\d+(?:\.\d+)? ?(?:ms|min|[dhms]) ?){2,}")
#: A duration such as 5:47 or 1:02:03. It may have days before it, as `ps` and Python write them, or be a pace.
CLOCK_DURATION = re.compile(
    r"(?P<sign>[-+]?)(?:(?P<days>\d+)(?: days?,? |-(?=\d\d:\d\d:)))?(?:(?P<hours>\d{1,6}):(?=[0-5]\d:))?"
    r"(?P<minutes>\d{1,6}):(?P<seconds>[0-5]\d(?:[.,]\d+)?)(?: ?(?:min)?(?P<per>/(?:km|mi|\d+ ?(?:m|yd))))?",
    re.ASCII,
)
_DAY_OR_YEAR = re.compile(r"[0-3]?\d\.?|(18|19|20)\d\d")
COMMON_UNIT = re.compile("[kKMGTmµun]?i?(B|s|W|V|A|Hz)(/s)?")
_NOT_A_UNIT = re.compile(r"st|nd|rd|th|[ap]\.?m\.?|xx", re.IGNORECASE)

_LARGE_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_LARGE_PREFIXES |= {f"{letter}i": 1024.0 ** (power + 1) for power, letter in enumerate("KMGTP")} | {"ki": 1024.0}
_SMALL_PREFIXES = {"h": 1e2, "c": 1e-2, "m": 1e-3, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_MAGNITUDES = {
    word: 1000.0 ** (power + 1)
    for power, spellings in enumerate(
        ("k tsd thousand", "m mm mn mil mio mln million", "b bn bil mrd mld billion", "t tn tri trillion")
    )
    for word in spellings.split()
}
#: The length of each unit of time.
SECONDS = {
    word: seconds
    for seconds, spellings in (
        (1e-9, "ns"),
        (1e-6, "us µs μs"),
        (1e-3, "ms"),
        (1.0, "s sec secs second seconds"),
        (60.0, "m min mins minute minutes"),
        (3600.0, "h hr hrs hour hours"),
        (86_400.0, "d day days"),
        (604_800.0, "w week weeks"),
    )
    for word in spellings.split()
}


class Quantity(NamedTuple):
    """The parts of a cell, whose value is `number` times `factor`, in `unit`. The number is still text."""

    number: str
    factor: float
    unit: str


def split_unit(text: str) -> Quantity | None:
    """Split a cell such as "$1.5K" or "20 ms" into its number and its unit. Return None if it has no such form."""
    if match := _BRACKETED.fullmatch(text):
        inner = split_unit("".join(match.groups()).strip())
        return inner and inner._replace(factor=-inner.factor)
    if match := re.fullmatch(rf"([{_CURRENCY}]) *-", text):  # This is how accountants write 0.
        return Quantity("0", 1.0, match[1])
    if match := _FLAGGED.fullmatch(text):
        return Quantity(match[1], 1.0, "")
    text = text if text.isascii() else text.translate(_TO_ASCII)
    match = _QUANTITY.fullmatch(text) if len(text) < 60 else None
    if not match:
        return _parse_duration(text)
    sign, before, number, after, trailing_minus = match.groups("")
    factor_and_unit = _parse_affixes(before, after.strip())
    if factor_and_unit is None:
        return None
    if after and not before and _DAY_OR_YEAR.fullmatch(number) and len(after) > 2 and words.is_month(after):
        return None  # "3 March" is a date.
    factor, unit = factor_and_unit
    return Quantity(number, -factor if trailing_minus or sign in ("-", "−") else factor, unit)


@lru_cache(maxsize=1024)
def _parse_affixes(before: str, after: str) -> tuple[float, str] | None:
    """Return the factor and the unit that the text before and after a number gives, or None if it gives no unit."""
    first, _, rest = after.partition(" ")
    magnitude = _MAGNITUDES.get(first.lower().rstrip("."))
    if before:
        is_money = _is_currency(before) and (not after or (magnitude and not rest))
        return (magnitude or 1.0, before) if is_money else None
    if magnitude and rest and _is_currency(rest):
        return magnitude, rest
    if _NOT_A_UNIT.fullmatch(after) or (rest and not (magnitude or first.lower() in ("deg", "°"))):
        return None
    return 1.0, after


def _parse_duration(text: str) -> Quantity | None:
    """Parse a duration such as "5:47", "1:02:03" or "2m 3s" into seconds."""
    if (match := CLOCK_DURATION.fullmatch(text)) and (match["hours"] or not match["days"]):
        parts = ("days", "hours", "minutes", "seconds")
        seconds = sum(float((match[part] or "0").replace(",", ".")) * SECONDS[part] for part in parts)
        return Quantity("1", -seconds if match["sign"] == "-" else seconds, f"s{match['per'] or ''}")
    if len(text) < 40 and _COMPOUND_DURATION.fullmatch(text):
        seconds = sum(float(number) * SECONDS[unit] for number, unit in re.findall(r"([\d.]+) ?([a-z]+)", text))
        return Quantity("1", seconds, "s")
    return None


def is_common_unit(text: str) -> bool:
    """Return whether a word is a unit that comes with several prefixes, or a magnitude such as "million"."""
    return bool(COMMON_UNIT.fullmatch(text)) or text in ("%", "G", "K", "P") or text.lower() in (SECONDS | _MAGNITUDES)


def _is_currency(text: str) -> bool:
    return bool(text) and (text[-1] in _CURRENCY or text.rstrip(".") in words.currencies())


def _base_units(unit: str) -> Iterator[tuple[float, str]]:
    """Yield each way to read a unit as a multiple of a base unit: the factor, and that base."""
    yield 1.0, "B" if unit.lower() in ("byte", "bytes") else unit
    for prefix, size in (_LARGE_PREFIXES | _SMALL_PREFIXES).items():
        may_stand_alone = prefix in _LARGE_PREFIXES or prefix == "m"
        if unit.startswith(prefix) and not unit.startswith(f"{prefix}i") and (unit != prefix or may_stand_alone):
            yield size, unit[len(prefix) :].strip()
    if unit == "B":  # `du` writes bytes so, beside K and M.
        yield 1.0, ""
    if unit.lower() in SECONDS:
        yield SECONDS[unit.lower()], "time"
    if unit.lower().rstrip(".") in _MAGNITUDES:
        yield _MAGNITUDES[unit.lower().rstrip(".")], ""


@lru_cache(maxsize=1024)
def _conversion_factors(unit: str, target: str) -> tuple[float, ...]:
    """Return the factors that could convert one unit to another. There may be several: "m" is milli or a million."""
    if unit == target:
        return (1.0,)
    factors = {a / b for a, base in _base_units(unit) for b, other in _base_units(target) if base == other}
    if not factors and not (unit and target):
        # A bare number goes with a currency, or with a unit of which no other multiple can be meant.
        return (1.0,) if _is_currency(unit) or (not unit and len(list(_base_units(target))) == 1) else ()
    return tuple(sorted(factors))


class UnitConverter:
    """Converts each series of a column to one unit: its first, or none if it has bare numbers beside k and M."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        #: By key: the unit that its series is converted to.
        self.targets: dict[int, str] = {}
        self._last_nonzero: dict[int, float] = {}

    def convert(self, values: Array, units: Sequence[str] | None, keys: Array) -> dict[int, str]:
        """Convert values in place, given each one's unit. Return by position why a value cannot be converted."""
        if not units and not any(self.targets.values()):
            self.targets |= dict.fromkeys(np.unique(keys[np.abs(values) > 0]).tolist(), "")
            return {}
        units = units or [""] * len(values)
        rows = [(row, key) for row, key in enumerate(keys.tolist()) if not math.isnan(values[row])]
        counts: dict[int, Counter[str]] = {}
        for row, key in rows:
            if key not in self.targets:
                counts.setdefault(key, Counter())[units[row]] += 1 if values[row] else 0  # A zero fits any unit.
        self.targets |= {key: _choose_target(count) for key, count in counts.items() if any(count.values())}
        faults = {}
        for row, key in rows:
            if values[row] and units[row] != self.targets[key]:
                values[row] *= self._factor(units[row], key, values[row])
            if math.isnan(values[row]):
                others = f"the unit {quoted(self.targets[key])}" if self.targets[key] else "no unit"
                faults[row] = f"does not fit the other rows, which have {others}. Pass it to --missing."
            elif values[row]:
                self._last_nonzero[key] = values[row]
        return faults

    def _factor(self, unit: str, key: int, value: float) -> float:
        """Return the conversion factor that brings a value closest to the one before, or NaN if there is none."""
        last, target = self._last_nonzero.get(key, value), self.targets[key]
        factors = _conversion_factors(unit, target)
        if not factors:
            return math.nan
        factor = min(factors, key=lambda factor: abs(math.log(factor) + math.log(abs(value)) - math.log(abs(last))))
        subject = f"values in {quoted(unit)}" if unit else "bare numbers"
        result = f"to give {quoted(target)}" if target else "and have no unit"
        self._notify(f"unit {unit}", f"{subject} are multiplied by {factor:.10g} {result}.")
        return factor


def _choose_target(counts: Counter[str]) -> str:
    """Return the first unit that can be converted to the commonest, or "" if the units are mere magnitudes."""
    commonest = counts.most_common(1)[0][0]
    convertible = [unit for unit in counts if counts[unit] and _conversion_factors(unit, commonest)]
    named = [unit for unit in convertible if unit]
    if not named:
        return ""
    only_magnitudes = all(base in ("", unit, "time") for unit in named for _, base in _base_units(unit))
    if "" in convertible and only_magnitudes and _conversion_factors(named[0], "") not in ((), (1.0,)):
        return ""
    return named[0]
