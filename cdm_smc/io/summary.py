"""Says in one sentence what was read from a source, so that a misread shows at a glance."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from cdm_smc.io.source import Source
from cdm_smc.io.table.rows import Block
from cdm_smc.io.time.time_format import DAY
from cdm_smc.support.arrays import Array
from cdm_smc.support.text import moment, quoted

_MONTH = 365.25 * DAY / 12
_UNITS = (("week", 7 * DAY), ("day", DAY), ("hour", 3600.0), ("minute", 60.0), ("second", 1.0))
#: A stream may bring one row at a time, so rows are collected until there are this many.
_ROWS_AT_ONCE = 1024
_MOST_NAMES = 5


class Summary:
    """Follows the span of a source's times and the intervals within each series, in constant memory."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._first, self._last = math.inf, -math.inf
        #: How often each interval has occurred, rounded to three digits.
        self._intervals: Counter[float] = Counter()
        #: By key: its latest time.
        self._latest = np.empty(0)
        self._waiting: list[tuple[Array, Array]] = []
        self._waiting_rows = 0

    def add(self, rows: Block) -> "Summary":
        """Take note of more rows."""
        if len(rows.keys) and self._source.time_format:
            self._waiting.append((rows.keys, rows.times))
            self._waiting_rows += len(rows.keys)
            if self._waiting_rows >= _ROWS_AT_ONCE:
                self._count_waiting()
        return self

    def columns(self) -> str:
        """Return which columns give the values, the keys and the time."""
        source = self._source
        text = _listed(source.columns) + (f" for each {_listed(source.keys.names)}" if source.keys.names else "")
        if not source.parser.time_names:
            return f"{text} with no time, so each row is one step"
        return f"{text} with times in {'the header' if source.across else _listed(source.parser.time_names)}"

    def __str__(self) -> str:
        source = self._source
        text = f"{source.name}: read {self.columns()}"
        if not source.time_format:
            return f"{text}."
        self._count_waiting()
        if self._first > self._last:
            return f"{text}."
        first, last = (moment(str(source.time_format.label(time)), 0) for time in (self._first, self._last))
        return f"{text}, at {first}." if first == last else f"{text}, from {first} to {last}{self._pace()}."

    def _count_waiting(self) -> None:
        if not self._waiting:
            return
        keys, times = map(np.concatenate, zip(*self._waiting, strict=True))
        self._waiting, self._waiting_rows = [], 0
        if not (times[1:] >= times[:-1]).all() or np.isnan(times[0]):
            order = np.argsort(times)[: np.count_nonzero(~np.isnan(times))]
            keys, times = keys[order], times[order]
        if not len(times):
            return
        if keys.any():  # NumPy sorts small integers fastest.
            order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
            keys, times = keys[order], times[order]
        self._first, self._last = min(self._first, float(times.min())), max(self._last, float(times.max()))
        self._latest = np.append(self._latest, np.full(max(keys[-1] + 1 - len(self._latest), 0), np.nan))
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        before = np.roll(times, 1)
        before[starts] = self._latest[keys[starts]]
        self._latest[keys[starts]] = times[np.append(starts[1:], len(times)) - 1]
        intervals, counts = np.unique((times - before)[times >= before], return_counts=True)
        scale = 10 ** (np.floor(np.log10(np.maximum(intervals, 1e-100))) - 2)
        rounded, groups = np.unique(np.round(intervals / scale) * scale, return_inverse=True)
        counts = np.bincount(groups, counts).astype(int)
        self._intervals.update(dict(zip(rounded.tolist(), counts.tolist(), strict=True)))

    def _pace(self) -> str:
        """Return the clause on the interval, which says whether it holds always, usually or only as a median."""
        total, intervals = self._intervals.total(), np.array(sorted(filter(None, self._intervals)))
        if not len(intervals):
            return ""
        counts = np.array([self._intervals[interval] for interval in intervals.tolist()])
        median = float(intervals[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])
        time_format = self._source.time_format
        assert time_format
        text = _duration(median) if time_format.in_seconds else f"{median:g}"
        pace = f"every {text.removeprefix('1 ')}" if time_format.in_seconds else f"in steps of {text}"
        ratios = np.abs(intervals / median - 1)
        if counts[ratios <= (0.11 if text == "1 month" else 0.04 if "month" in text else 0.011)].sum() == total:
            return f", {pace}"
        if 2 * counts[ratios <= 0.2].sum() >= total:
            return f", usually {pace}"
        if 2 * counts.sum() < total:
            return f", {pace} with several rows each"
        return f", at uneven intervals with a median of {text}"


def _duration(seconds: float) -> str:
    """Return a duration in the largest unit that it is a whole number of, such as "15 minutes" or "3 months"."""
    months = round(seconds / _MONTH)
    if months and abs(seconds - months * _MONTH) < 0.007 * seconds + 1.5 * DAY:
        count, unit = (months, "month") if months % 12 else (months // 12, "year")
        return f"{count} {unit}{'s' * (count != 1)}"
    fitting = [(seconds / size, unit) for unit, size in _UNITS if seconds >= 0.995 * size] or [(seconds, "second")]
    whole = [(round(number), unit) for number, unit in fitting[:2] if abs(number / max(round(number), 1) - 1) < 0.005]
    number, unit = next((pair for pair in whole if pair[0] < 100), fitting[0])
    return f"{number:.3g} {unit}{'s' * (number != 1)}"


def _listed(names: Sequence[str]) -> str:
    """Return names as in `"a", "b" and "c"`. Of many, the last are only counted."""
    texts = list(map(quoted, names))
    if len(texts) > _MOST_NAMES:
        texts[_MOST_NAMES - 1 :] = [f"{len(texts) - _MOST_NAMES + 1:,} more"]
    return f"{', '.join(texts[:-1])} and {texts[-1]}" if len(texts) > 1 else texts[0]
