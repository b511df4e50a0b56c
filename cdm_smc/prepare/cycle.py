"""One cycle of one series: found or given, learnt from the cycles before, and taken out.

A *clock* counts seconds, or steps for a period in rows. It is cut into *bins*, of which a cycle has a whole number.
The means of the last bins are kept, and at each *review* they give the shape anew.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cdm_smc.io.time.clock_change import HOUR
from cdm_smc.prepare import shapes
from cdm_smc.prepare.period import DAY, WEEK, YEAR, in_steps, month_starts, seconds
from cdm_smc.prepare.stage import DeferralLimit, Remembering
from cdm_smc.support.arrays import HUGE, Array

#: What a cycle that is not given may be: a day or a week, or else a year.
SHORT, LONG = "short", "long"
#: So many steps show the interval; and so many are kept, for the filter to learn from again when a cycle is found.
_FIRST, _REPLAYED = 8, 1024
#: The shape is the median of up to so many cycles, and fewer if they are long.
_MOST_CYCLES, _FEWEST_CYCLES, _MOST_BINS = 15, 6, 4096
_BINS_A_DAY = 288
#: By how much the likelihood has to favour a cycle that scales with the level, or one that does not.
_MARGIN = 4.0


class Adjusted(NamedTuple):
    """A value x is `offset + factor·y`, where y is free of the cycle. `past` has the y before, if it is new."""

    offset: Array
    factor: Array
    past: Array | None = None
    usual: bool = False


class Cycle(Remembering):
    def __init__(self, period: int | str) -> None:
        self._period = period
        #: The clock and the value of the last steps, for as long as a cycle may yet be found.
        self.recent = np.empty((0, 2))
        #: The width of a bin on the clock, and the middle of bin 0. The width is 0 until known, and -1 if none suits.
        self.width = self.zero = 0.0
        #: The means of the bins before the one in progress; and that one's number, sum and count.
        self.means, self.bin, self.sum, self.count = np.empty(0), 0, 0.0, 0
        self.review = 0
        #: Between the first steps, on the clock.
        self.interval = np.inf
        #: The shape now, and the one that fades out until the bin `faded`. Each ends in 1 if it is relative.
        self.shape, self.older, self.renewed, self.faded = np.empty(0), np.empty(0), 0, 0
        #: The first shape of this period, and the clock at which it was found.
        self.first, self.found = np.empty(0), np.inf

    @property
    def length(self) -> float:
        """Of the cycle in use, on the clock."""
        return max(len(self.shape) - 1, 0) * self.width

    def take(self, clock: Array, values: Array) -> Iterator[Adjusted]:
        """Learn from the next steps. Yield their adjustment, in stretches."""
        values, done, past, usual = values.clip(-HUGE, HUGE), 0, None, False
        if not self.width:
            done = self._begin(clock, values)
            yield self.at(clock[:done])
        bins = self._bins(clock) if self.width > 0 else clock
        while done < len(clock) and self.width > 0:
            if bins[done] >= self.review:
                self._close(int(bins[done]))
                usual = self._has_swung()
                past = self._review()
                past = self.recent[:, 1].copy() if usual else past
            due = bins[done:] >= self.review
            end = done + (int(due.argmax()) if due.any() else len(due))
            self._add(clock[done:end], bins[done:end], values[done:end])
            yield self.at(clock[done:end])._replace(past=past, usual=usual)
            done, past = end, None
        if done < len(clock):
            yield self.at(clock[done:])

    def at(self, clock: Array, hindsight: bool = False) -> Adjusted:
        """The adjustment at these times. A given cycle makes the values missing until it has been learnt."""
        if not len(self.shape):
            return Adjusted(np.full(len(clock), 0.0 if self._period in (SHORT, LONG) else np.nan), np.ones(len(clock)))
        places = self._places(clock)
        offset, factor, *_ = _read(self.first if hindsight else self.shape, places)
        if hindsight or not len(self.older):
            return Adjusted(offset, factor)
        # One shape fades into the next, so that a renewal makes no jump.
        old, share = _read(self.older, places), np.clip((self.faded - places) / (self.faded - self.renewed), 0, 1)
        return Adjusted(offset + share * (old.offset - offset), factor + share * (old.factor - factor))

    def deferral_limit(self, clock: float) -> DeferralLimit | None:
        """Until the next review, steps change nothing of what `at` gives."""
        if isinstance(self._period, int) or not (self._period in (SHORT, LONG) or len(self.shape)):
            return None
        if not self.width:  # No bin is wider than a day, so no review comes within half a day of the first step.
            return DeferralLimit(until=(self.recent[0, 0] if len(self.recent) else clock) + DAY / 2.1)
        return DeferralLimit(until=self._due(), adjusts=len(self.shape) > 0) if self.width > 0 else DeferralLimit()

    def _due(self) -> float:
        """The clock just before the next review."""
        due = self.zero + (self.review - 0.5001) * self.width
        return float(np.interp(due, *month_starts()[::-1])) if self._in_months() else due

    def _in_months(self) -> bool:
        return self._period == LONG or (isinstance(self._period, str) and ("mo" in self._period or "y" in self._period))

    def _begin(self, clock: Array, values: Array) -> int:
        """Take the first steps, until they show how wide a bin should be. Return how many those were."""
        needed = min(_FIRST, 2 * self._period) if isinstance(self._period, int) else _FIRST
        count = min(needed - len(self.recent), len(clock))
        self.recent = _appended(self.recent, clock[:count], values[:count])
        if len(self.recent) == needed:
            (times, early), self.recent = self.recent.T, self.recent[:0]
            intervals = np.diff(times)
            self.width = -1.0
            if moves := sorted(intervals[intervals > 0].tolist()):
                self.interval = (moves[len(moves) // 2] + moves[(len(moves) - 1) // 2]) / 2
                self.width = self._width(self.interval)
            if self.width > 0 and np.isfinite(times[0]):
                self.zero = float(self._on_calendar(times[:1])[0])
                self.review = (1 if self._period == SHORT else 2) * self._periods()[0]
                self._add(times, self._bins(times), early)
            else:
                self.width = -1.0
        return count

    def _width(self, interval: float) -> float:
        if isinstance(self._period, int):
            return 1.0
        if self._period == SHORT:
            return DAY / min(round(DAY / interval), _BINS_A_DAY) if interval < 1.5 * DAY else -1.0
        if self._period == LONG:
            return YEAR / min(round(YEAR / interval), 52) if interval < 0.3 * YEAR else -1.0
        return seconds(self._period) / in_steps(self._period, interval)

    def _periods(self) -> list[int]:
        """In bins."""
        if isinstance(self._period, int):
            return [self._period]
        lengths = (DAY, WEEK) if self._period == SHORT else (YEAR if self._period == LONG else seconds(self._period),)
        return [
            round(length / self.width)
            for length in lengths
            if length > 1.5 * self.width and (length > DAY or self._period != SHORT or length > 3.5 * self.width)
        ]

    def _on_calendar(self, clock: Array) -> Array:
        """For a cycle of months, a clock on which they are all equally long."""
        return np.interp(clock, *month_starts()) if self._in_months() else clock

    def _places(self, clock: Array) -> Array:
        return ((self._on_calendar(clock) - self.zero) / self.width).round(6)

    def _bins(self, clock: Array) -> Array:
        return np.floor(self._places(clock) + 0.5)

    def _add(self, clock: Array, bins: Array, values: Array) -> None:
        if len(self.shape) - 1 < self._periods()[-1]:
            self._remember(clock, values)
        # A bin that is closed stays so, even when the clocks go back.
        reached = np.maximum.accumulate(np.maximum(bins, self.bin))
        kept, last = ~np.isnan(values) & (bins == reached), int(reached[-1])
        if last > self.bin and last - self.bin > self._kept():
            self._close(last - self._kept())
            kept &= bins >= self.bin
        # The sum so far counts as the first value, so that blocks leave no trace in the rounding.
        slots = np.concatenate([[0], (bins[kept] - self.bin).astype(int)])
        sums = np.bincount(slots, np.concatenate([[self.sum], values[kept]]), last - self.bin + 1)
        counts = np.bincount(slots, minlength=len(sums))
        counts[0] += self.count - 1
        if last > self.bin:
            self._keep(np.where(counts[:-1] > 0, sums[:-1] / np.maximum(counts[:-1], 1), np.nan))
        self.bin, self.sum, self.count = last, float(sums[-1]), int(counts[-1])

    def _remember(self, clock: Array, values: Array) -> None:
        """Keep the last steps, but not those that will have been pushed out again by the next review."""
        joined = _appended(self.recent, clock[-_REPLAYED:], values[-_REPLAYED:])[-_REPLAYED:]
        # Steps may come more slowly than the first did, and the clocks may go forward.
        wanted = joined[:, 0] > self._due() - 4 * _REPLAYED * self.interval - 2 * HOUR
        wanted[-1] = True
        self.recent = joined[wanted]

    def _close(self, following: int) -> None:
        """End the bin in progress, and go on to a later one."""
        if following > self.bin:
            empty = min(following - self.bin - 1, self._kept())
            self._keep(np.append(self.sum / self.count if self.count else np.nan, np.full(empty, np.nan)))
            self.bin, self.sum, self.count = following, 0.0, 0

    def _keep(self, means: Array) -> None:
        self.means = np.concatenate([self.means, means])[-self._kept() :]

    def _kept(self) -> int:
        return _cycles(longest := self._periods()[-1]) * longest

    def _table(self, period: int) -> Array:
        count = min(len(self.means) // period, _cycles(period))
        return self.means[len(self.means) - count * period :].reshape(count, period)

    def _review(self) -> Array | None:
        """Renew the shape. If a cycle is found, return the recent steps without it."""
        periods, used = self._periods(), max(len(self.shape) - 1, 0)
        # A young cycle is looked at after each round, and an old one less often.
        rounds = max(min(0.1 * self.bin, 48 if used else 512) // periods[0], 1) if self._period in (SHORT, LONG) else 1
        self.review = int(self.bin // periods[0] + rounds) * periods[0]
        if periods[-1] < self.review and self.bin < 2 * periods[-1]:
            self.review = min(self.review, 2 * periods[-1])
        period = next((one for one in reversed(periods) if one > used and self._shows(one, periods)), used)
        if not period or np.isnan(table := self._table(period)).all(axis=1).sum() > len(table) - 2:
            return None
        was = bool(used and self.shape[-1])
        relative = shapes.favours_relative(table) > (-_MARGIN if was else _MARGIN)
        found, shift = shapes.departures(table, relative), self.bin % period

        def shape(without: int | None = None) -> Array:
            usual = shapes.shape_of(shapes.undisturbed(found), without)
            usual = np.roll(usual * (shapes.strength(found, usual, periods[0]) if period == used else 1.0), shift)
            return np.append(np.maximum(usual, -0.98) if relative else usual, relative)

        self.older, self.shape = self.shape if period == used else self.shape[:0], shape()
        self.renewed, self.faded = self.bin, min(self.review, self.bin + period)
        if period == used:
            return None
        (clock, past), self.first, self.found = self.recent.T.copy(), self.shape, self.recent[-1, 0]
        numbers = len(table) - 1 - (self.bin - 1 - self._bins(clock)) // period
        for number in np.unique(numbers):
            rows = numbers == number
            offset, factor, *_ = _read(
                shape(int(number)) if 0 <= number < len(table) else self.shape, self._places(clock[rows])
            )
            past[rows] = (past[rows] - offset) / factor
        self.recent = self.recent if period < periods[-1] else self.recent[:0].copy()
        return past

    def _has_swung(self) -> bool:
        """At the end of the first day: whether the series went far, and came back, as it may do on every day."""
        day, means = self._periods()[0], self.means[~np.isnan(self.means)]
        if self._period != SHORT or self.review != day or len(self._periods()) < 2 or len(means) < max(day / 2, 12):
            return False
        low, high = np.quantile(means, [0.1, 0.9])
        back = abs(np.median(means[:3]) - np.median(means[-3:])) < (high - low) / 4
        return bool(back and high - low > 10 * np.median(np.abs(np.diff(means))) > 0)

    def _shows(self, period: int, periods: list[int]) -> bool:
        table = self._table(period)
        if self._period not in (SHORT, LONG):
            return len(table) >= 2
        if len(table) < (2 if period >= 48 and period > periods[0] else 3):
            return False
        if len(periods) < 2 or period > periods[0]:
            return shapes.is_cyclic(table, 7 * (len(periods) > 1))
        # A day's shape is of no use if weekends have another, and that is not known before one has been seen.
        starts = self.zero + self.width * (self.bin - period * (len(table) - np.arange(len(table))))
        weekend = ((starts + DAY / 2) // DAY + 3) % 7 >= 5
        return (
            0 < weekend.sum() < len(table) - 1
            and shapes.is_cyclic(table)
            and not shapes.weekends_differ(table, weekend)
        )


def _appended(table: Array, *columns: Array) -> Array:
    return np.concatenate([table, np.array(columns).T])


def _cycles(period: int) -> int:
    return min(max(_MOST_BINS // period, _FEWEST_CYCLES), _MOST_CYCLES)


def _read(shape: Array, places: Array) -> Adjusted:
    period, below = len(shape) - 1, np.floor(places).astype(int)
    usual = shape[below % period] + (places - below) * (shape[(below + 1) % period] - shape[below % period])
    return Adjusted(0 * usual, 1 + usual) if shape[-1] else Adjusted(usual, np.ones(len(usual)))
