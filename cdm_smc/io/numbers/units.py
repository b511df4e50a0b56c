"""What numbers wear: currencies, percent, units, and prefixes that vary along a column."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from cdm_smc.io import words
from cdm_smc.io.cells import Notify
from cdm_smc.support.arrays import Array
from cdm_smc.support.text import quoted

_SIGNS = "$€£¥₹₽₩₺₪₫฿₴₦₱¢￥"
_DRESSED = re.compile(
    rf"(?P<sign>[-+−]?) ?(?P<before>[A-Z]{{0,2}}[{_SIGNS}]|[^\W\d_]{{1,3}}\.?)?\s?"
    r"(?P<number>[-+−]?[.,]?[0-9](?:[0-9.,'’\s]*[0-9])?(?:[eE][-+]?[0-9]+)?)(?:[.,][-–])?\s?"
    rf"(?P<after>(?:[%‰°℃℉{_SIGNS}]|/(?=[a-z])|[^\W\d_])"
    rf"(?:[%°/·.²³{_SIGNS}]|[^\W\d_]|[23](?![\w.])|(?<=/)\d+(?=[a-z])| (?!\d)){{0,14}})?"
    r"(?P<minus>-)?"
)
#: Full-width and Arabic-Indic digits and signs.
_USUAL = {0xFF00 + i: 0x20 + i for i in range(1, 0x20)} | {
    zero + i: 0x30 + i for zero in (0x660, 0x6F0) for i in range(10)
}
_USUAL |= {0x66B: ord("."), 0x66C: ord(","), ord("–"): ord("-")}
_LOSS = re.compile(rf"([{_SIGNS}]?) *\(([^()]+)\)")
#: A mark of statistics offices on a value that is provisional, estimated or revised.
_FLAGGED = re.compile(r"([-+]?[\d.,]*\d)(?: ?\*{1,3}| ?[(\[][a-zA-Z]{1,2}[)\]]| [bepru]{1,2})")
_COMPOUND = re.compile(r"(?:\d+(?:\.\d+)? ?(?:ms|min|[dhms]) ?){2,}")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_NO_UNITS = re.compile(r"st|nd|rd|th|[ap]\.?m\.?|xx", re.IGNORECASE)

_LARGE = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_LARGE |= {f"{letter}i": 1024.0 ** (power + 1) for power, letter in enumerate("KMGTP")} | {"ki": 1024.0}
_SMALL = {"h": 1e2, "c": 1e-2, "m": 1e-3, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_MAGNITUDES = {
    word: 1000.0 ** (power + 1)
    for power, spellings in enumerate(
        ("k tsd thousand", "m mm mn mil mio mln million", "b bn bil mrd mld billion", "t tn tri trillion")
    )
    for word in spellings.split()
}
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


class Undressed(NamedTuple):
    """A cell is its `number`, as text, times `factor`, in `unit`."""

    number: str
    factor: float
    unit: str


def undress(text: str) -> Undressed | None:
    if found := _LOSS.fullmatch(text):
        inner = undress("".join(found.groups()).strip())
        return inner and inner._replace(factor=-inner.factor)
    if found := re.fullmatch(rf"([{_SIGNS}]) *-", text):  # how accountants write 0
        return Undressed("0", 1.0, found[1])
    if found := _FLAGGED.fullmatch(text):
        return Undressed(found[1], 1.0, "")
    text = text if text.isascii() else text.translate(_USUAL)
    if not (found := _DRESSED.fullmatch(text) if len(text) < 60 else None):
        return _duration(text)
    sign, before, number, after, minus = found.groups("")
    if (worn := _worn(before, after.strip())) is None or (not before and after and words.is_month(after, number)):
        return None
    return Undressed(number, worn[0] * (-1 if minus or sign in ("-", "−") else 1), worn[1])


@lru_cache(maxsize=1024)
def _worn(before: str, after: str) -> tuple[float, str] | None:
    first, _, rest = after.partition(" ")
    magnitude = _MAGNITUDES.get(first.lower().rstrip("."))
    if before:
        return (magnitude or 1.0, before) if is_currency(before) and (not after or (magnitude and not rest)) else None
    if magnitude and rest and is_currency(rest):
        return magnitude, rest
    if _NO_UNITS.fullmatch(after) or (rest and not (magnitude or first.lower() in ("deg", "°"))):
        return None
    return 1.0, after


def _duration(text: str) -> Undressed | None:
    if found := _CLOCK.fullmatch(text):
        seconds = sum(float(part or 0) * size for part, size in zip(found.groups(), (86_400, 3600, 60, 1), strict=True))
    elif len(text) < 40 and _COMPOUND.fullmatch(text):
        seconds = sum(float(number) * SECONDS[unit] for number, unit in re.findall(r"([\d.]+) ?([a-z]+)", text))
    else:
        return None
    return Undressed("1", seconds, "s")


def is_currency(text: str) -> bool:
    return bool(text) and (text[-1] in _SIGNS or text.rstrip(".") in words.currencies())


def _readings(unit: str) -> Iterator[tuple[float, str]]:
    """Each way to take a unit for a multiple of another."""
    yield 1.0, "B" if unit.lower() in ("byte", "bytes") else unit
    for prefix, size in (_LARGE | _SMALL).items():
        if (
            unit.startswith(prefix)
            and not unit.startswith(f"{prefix}i")
            and (unit != prefix or prefix in _LARGE or prefix == "m")
        ):
            yield size, unit[len(prefix) :].strip()
    if unit == "B":  # as `du` writes bytes beside K and M
        yield 1.0, ""
    if unit.lower() in SECONDS:
        yield SECONDS[unit.lower()], "time"
    if unit.lower().rstrip(".") in _MAGNITUDES:
        yield _MAGNITUDES[unit.lower().rstrip(".")], ""


@lru_cache(maxsize=1024)
def conversions(unit: str, reference: str) -> tuple[float, ...]:
    """The factors that could lead from one unit to another. "m" is milli or a million, say."""
    if unit == reference:
        return (1.0,)
    found = {a / b for a, base in _readings(unit) for b, other in _readings(reference) if base == other}
    if not found and not (unit and reference):
        # A bare number goes with a currency, or with a unit of which no other multiple can be meant.
        return (1.0,) if is_currency(unit) or (not unit and len(list(_readings(reference))) == 1) else ()
    return tuple(sorted(found))


class Units:
    """Brings each series of a column to one unit: its first, or none if it has plain numbers beside k and M."""

    def __init__(self, notify: Notify) -> None:
        self._notify = notify
        #: By key: the unit, and the last value that was not 0.
        self.units: dict[int, str] = {}
        self._last: dict[int, float] = {}

    def convert(self, values: Array, worn: Sequence[str], keys: Array) -> dict[int, str]:
        """Convert in place. Return by position why a value cannot be."""
        rows = [(row, key) for row, key in enumerate(keys.tolist()) if not math.isnan(values[row])]
        counts: dict[int, Counter[str]] = {}
        for row, key in rows:
            if key not in self.units:
                counts.setdefault(key, Counter())[worn[row]] += bool(values[row])
        self.units |= {key: _reference(found) for key, found in counts.items() if any(found.values())}
        faults = {}
        for row, key in rows:
            if values[row] and worn[row] != self.units[key]:
                values[row] *= self._factor(worn[row], key, values[row])
            if math.isnan(values[row]):
                others = f"the unit {quoted(self.units[key])}" if self.units[key] else "no unit"
                faults[row] = f"does not fit the other rows, which have {others}. Correct it, or pass it to --missing."
            elif values[row]:
                self._last[key] = values[row]
        return faults

    def _factor(self, unit: str, key: int, number: float) -> float:
        last, reference = self._last.get(key, number), self.units[key]
        factors = conversions(unit, reference)
        if not factors:
            return math.nan
        factor = min(factors, key=lambda one: abs(math.log(one) + math.log(abs(number)) - math.log(abs(last))))
        given = f"values in {quoted(unit)}" if unit else "bare numbers"
        taken = f"to give {quoted(reference)}" if reference else "and have no unit"
        self._notify(f"unit {unit}", f"{given} are multiplied by {factor:.10g} {taken}.")
        return factor


def _reference(counts: Counter[str]) -> str:
    usual = counts.most_common(1)[0][0]
    fitting = [unit for unit in counts if counts[unit] and conversions(unit, usual)]
    worn = [unit for unit in fitting if unit]
    plain = "" in fitting and all(base in ("", unit, "time") for unit in worn for _, base in _readings(unit))
    return "" if not worn or (plain and conversions(worn[0], "") not in ((), (1.0,))) else worn[0]
