"""Online estimation of one cycle of one series.

The *clock* counts seconds, or steps for a period in rows. It is cut into *bins*, of which a cycle has a whole number.
The means of the latest bins are kept, and at each *refit* they give the cycle's *shape* anew. A shape is an array of
the typical deviation from the level in each bin, followed by a flag: 1 if the deviations are relative, and else 0.
"""

from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from cdm_smc.io.time.clock_change import HOUR
from cdm_smc.prepare import cycle_shapes
from cdm_smc.prepare.period import DAY, WEEK, YEAR, in_steps, month_starts, seconds
from cdm_smc.prepare.stage import DeferralLimit
from cdm_smc.prepare.state import Checkpointable
from cdm_smc.support.arrays import HUGE, Array

#: In place of a period, these ask for a cycle to be searched for.
DAILY_OR_WEEKLY, YEARLY = "short", "long"
#: The interval between steps is estimated from this many steps.
_FIRST_STEPS = 8
#: This many steps are kept, for the filter to go over again when a cycle is found.
_REPLAYED_STEPS = 1024
#: The shape is the median of as many past cycles as fit into `_MAX_BINS`, within these bounds.
_MIN_CYCLES, _MAX_CYCLES, _MAX_BINS = 6, 15, 4096
_MAX_BINS_A_DAY, _MAX_BINS_A_YEAR = 288, 52
#: The log-likelihood ratio that it takes to switch between an additive and a relative shape.
_SWITCH_MARGIN = 4.0
#: The width of a bin if the steps suit no cycle.
_UNSUITABLE = -1.0


class Adjustment(NamedTuple):
    """The cycle at some steps: a value is `offset + factor·y`, where y is deseasonalised."""

    offset: Array
    factor: Array
    #: As in a `Restart`, if the filter should restart at the first of these steps.
    past: Array | None = None
    as_noise: bool = False

    def remove(self, values: Array) -> Array:
        """Return the deseasonalised values."""
        return (values - self.offset) / self.factor


class CycleTracker(Checkpointable):
    """Learns the shape of a cycle from past cycles. Its period is given, or is `DAILY_OR_WEEKLY` or `YEARLY`."""

    _STORED_NAMES: ClassVar = {
        "next_refit": "review",
        "previous_shape": "older",
        "fade_start": "renewed",
        "fade_end": "faded",
        "first_shape": "first",
        "found_at": "found",
    }

    def __init__(self, period: int | str) -> None:
        self._period = period
        self._searching = period in (DAILY_OR_WEEKLY, YEARLY)
        self._in_months = period == YEARLY or "mo" in str(period) or "y" in str(period)
        #: [step, 2]: the clock and the value of the last steps, for as long as a cycle may yet be found.
        self.recent = np.empty((0, 2))
        #: The width of a bin on the clock, which is 0 until it is known; and the clock at the middle of bin 0.
        self.width = self.zero = 0.0
        #: The means of the closed bins.
        self.means = np.empty(0)
        #: The number of the open bin, and the sum and count of its values.
        self.bin, self.sum, self.count = 0, 0.0, 0
        #: The bin at which the shape is next estimated.
        self.next_refit = 0
        #: The median interval between the first steps, on the clock.
        self.interval = np.inf
        #: The current shape, which is empty until there is one; and the one that fades out between these two bins.
        self.shape, self.previous_shape = np.empty(0), np.empty(0)
        self.fade_start = self.fade_end = 0
        #: The first shape of the current period, and the clock at which it was found.
        self.first_shape, self.found_at = np.empty(0), np.inf

    @property
    def length(self) -> float:
        """The length of the current cycle on the clock, or 0 if there is none."""
        return max(len(self.shape) - 1, 0) * self.width

    def update(self, clock: Array, values: Array) -> Iterator[Adjustment]:
        """Learn from the next steps, and yield an adjustment for each run of them between refits."""
        values = values.clip(-HUGE, HUGE)
        done = 0
        if not self.width:
            done = self._start(clock, values)
            yield self.at(clock[:done])
        if self.width <= 0:
            if done < len(clock):
                yield self.at(clock[done:])
            return
        bins = self._bins(clock)
        while done < len(clock):
            past, as_noise = None, False
            if bins[done] >= self.next_refit:
                self._advance_to(int(bins[done]))
                as_noise = self._first_day_looks_cyclic()
                past = self._refit()
                if as_noise:
                    past = self.recent[:, 1].copy()
            due = bins[done:] >= self.next_refit
            end = done + (int(due.argmax()) if due.any() else len(due))
            self._accumulate(clock[done:end], bins[done:end], values[done:end])
            yield self.at(clock[done:end])._replace(past=past, as_noise=as_noise)
            done = end

    def at(self, clock: Array) -> Adjustment:
        """Return the adjustment at these times. A given cycle makes the values missing until it has been learnt."""
        if not len(self.shape):
            return Adjustment(np.full(len(clock), 0.0 if self._searching else np.nan), np.ones(len(clock)))
        positions = self._positions(clock)
        new = _evaluate(self.shape, positions)
        if not len(self.previous_shape):
            return new
        # One shape fades into the next, so that a refit makes no jump.
        old = _evaluate(self.previous_shape, positions)
        share = np.clip((self.fade_end - positions) / (self.fade_end - self.fade_start), 0, 1)
        return Adjustment(
            new.offset + share * (old.offset - new.offset), new.factor + share * (old.factor - new.factor)
        )

    def first_at(self, clock: Array) -> Adjustment:
        """Return the adjustment at these times by the first shape, which suits the steps before it was found."""
        return _evaluate(self.first_shape, self._positions(clock))

    def deferral_limit(self, clock: float) -> DeferralLimit | None:
        """Return a limit that ends at the next refit, since until then no step changes what `at` returns.

        There is none for a period in rows, or for a given cycle that has not been learnt yet.
        """
        if isinstance(self._period, int) or not (self._searching or len(self.shape)):
            return None
        if not self.width:  # No bin is wider than a day, so no refit comes within half a day of the first step.
            return DeferralLimit(until=(self.recent[0, 0] if len(self.recent) else clock) + DAY / 2.1)
        if self.width == _UNSUITABLE:
            return DeferralLimit()
        return DeferralLimit(until=self._refit_clock(), adjusts=len(self.shape) > 0)

    # The clock and its bins

    def _start(self, clock: Array, values: Array) -> int:
        """Collect the first steps, and set up the bins once there are enough. Return how many steps were taken."""
        needed = min(_FIRST_STEPS, 2 * self._period) if isinstance(self._period, int) else _FIRST_STEPS
        count = min(needed - len(self.recent), len(clock))
        self.recent = _appended(self.recent, clock[:count], values[:count])
        if len(self.recent) < needed:
            return count
        times, first_values = self.recent.T
        self.recent = self.recent[:0]
        intervals = np.diff(times)
        self.width = _UNSUITABLE
        if positive := sorted(intervals[intervals > 0].tolist()):
            self.interval = (positive[len(positive) // 2] + positive[(len(positive) - 1) // 2]) / 2
            self.width = self._bin_width(self.interval)
        if self.width > 0 and np.isfinite(times[0]):
            self.zero = float(self._even_clock(times[:1])[0])
            self.next_refit = (1 if self._period == DAILY_OR_WEEKLY else 2) * self._periods()[0]
            self._accumulate(times, self._bins(times), first_values)
        else:
            self.width = _UNSUITABLE
        return count

    def _bin_width(self, interval: float) -> float:
        if isinstance(self._period, int):
            return 1.0
        if self._period == DAILY_OR_WEEKLY:
            return DAY / min(round(DAY / interval), _MAX_BINS_A_DAY) if interval < 1.5 * DAY else _UNSUITABLE
        if self._period == YEARLY:
            return YEAR / min(round(YEAR / interval), _MAX_BINS_A_YEAR) if interval < 0.3 * YEAR else _UNSUITABLE
        return seconds(self._period) / in_steps(self._period, interval)

    def _periods(self) -> list[int]:
        """Return the candidate periods in bins, shortest first. A day is a candidate only with four bins or more."""
        if isinstance(self._period, int):
            return [self._period]
        if self._period == DAILY_OR_WEEKLY:
            lengths = [DAY, WEEK] if DAY > 3.5 * self.width else [WEEK]
        else:
            lengths = [YEAR if self._period == YEARLY else seconds(self._period)]
        return [round(length / self.width) for length in lengths if length > 1.5 * self.width]

    def _even_clock(self, clock: Array) -> Array:
        """For a cycle of months or years, convert to a clock on which all months are equally long."""
        return np.interp(clock, *month_starts()) if self._in_months else clock

    def _positions(self, clock: Array) -> Array:
        """Convert the clock to fractional bin numbers."""
        return ((self._even_clock(clock) - self.zero) / self.width).round(6)

    def _bins(self, clock: Array) -> Array:
        return np.floor(self._positions(clock) + 0.5)

    def _refit_clock(self) -> float:
        """Return the clock just before the next refit."""
        due = self.zero + (self.next_refit - 0.5001) * self.width
        return float(np.interp(due, *month_starts()[::-1])) if self._in_months else due

    # The means of the bins

    def _accumulate(self, clock: Array, bins: Array, values: Array) -> None:
        """Add steps to their bins, and close all bins but the last."""
        if len(self.shape) - 1 < self._periods()[-1]:
            self._keep_recent(clock, values)
        # A bin that is closed stays so, even when the clocks go back.
        reached = np.maximum.accumulate(np.maximum(bins, self.bin))
        usable = ~np.isnan(values) & (bins == reached)
        last = int(reached[-1])
        if last > self.bin and last - self.bin > self._capacity():
            self._advance_to(last - self._capacity())
            usable &= bins >= self.bin
        # The sum so far counts as the first value, so that rounding does not depend on the blocks.
        slots = np.concatenate([[0], (bins[usable] - self.bin).astype(int)])
        sums = np.bincount(slots, np.concatenate([[self.sum], values[usable]]), last - self.bin + 1)
        counts = np.bincount(slots, minlength=len(sums))
        counts[0] += self.count - 1
        if last > self.bin:
            self._keep_means(np.where(counts[:-1] > 0, sums[:-1] / np.maximum(counts[:-1], 1), np.nan))
        self.bin, self.sum, self.count = last, float(sums[-1]), int(counts[-1])

    def _keep_recent(self, clock: Array, values: Array) -> None:
        """Keep the last steps, but not those that will have been pushed out again by the next refit."""
        joined = _appended(self.recent, clock[-_REPLAYED_STEPS:], values[-_REPLAYED_STEPS:])[-_REPLAYED_STEPS:]
        # Steps may come more slowly than the first did, and the clocks may go forward.
        needed = joined[:, 0] > self._refit_clock() - 4 * _REPLAYED_STEPS * self.interval - 2 * HOUR
        needed[-1] = True
        self.recent = joined[needed]

    def _advance_to(self, number: int) -> None:
        """Close the open bin and open a later one. Those in between are missing."""
        if number > self.bin:
            empty = min(number - self.bin - 1, self._capacity())
            self._keep_means(np.append(self.sum / self.count if self.count else np.nan, np.full(empty, np.nan)))
            self.bin, self.sum, self.count = number, 0.0, 0

    def _keep_means(self, means: Array) -> None:
        self.means = np.concatenate([self.means, means])[-self._capacity() :]

    def _capacity(self) -> int:
        """Return how many means are kept."""
        longest = self._periods()[-1]
        return _cycles_kept(longest) * longest

    def _table(self, period: int) -> Array:
        """Return the latest means as an array of shape [cycle, phase]."""
        count = min(len(self.means) // period, _cycles_kept(period))
        return self.means[len(self.means) - count * period :].reshape(count, period)

    # Finding the cycle and estimating its shape

    def _refit(self) -> Array | None:
        """Estimate the shape anew. If a first or a longer cycle is found, return the recent steps deseasonalised."""
        periods, current = self._periods(), max(len(self.shape) - 1, 0)
        self._schedule_refit(periods)
        period = next((p for p in reversed(periods) if p > current and self._is_evident(p, periods)), current)
        if not period:
            return None
        table = self._table(period)
        if np.isnan(table).all(axis=1).sum() > len(table) - 2:  # It takes two cycles that have values.
            return None
        was_relative = bool(current and self.shape[-1])
        relative = cycle_shapes.relative_log_ratio(table) > (-_SWITCH_MARGIN if was_relative else _SWITCH_MARGIN)
        deviations = cycle_shapes.deviations_from_level(table, relative)
        undisturbed = cycle_shapes.mask_level_changes(deviations)

        def estimate(without: int | None = None) -> Array:
            shape = cycle_shapes.typical_shape(undisturbed, without)
            if period == current:
                shape = shape * cycle_shapes.remaining_strength(deviations, shape, periods[0])
            shape = np.roll(shape, self.bin % period)
            return np.append(np.maximum(shape, -0.98) if relative else shape, relative)

        self.previous_shape = self.shape if period == current else self.shape[:0]
        self.shape = estimate()
        self.fade_start, self.fade_end = self.bin, min(self.next_refit, self.bin + period)
        if period == current:
            return None
        self.first_shape, self.found_at = self.shape, self.recent[-1, 0]
        # Each past cycle is deseasonalised by the shape of the others, since its own noise is part of the full shape.
        clock, past = self.recent.T.copy()
        table_rows = len(table) - 1 - (self.bin - 1 - self._bins(clock)) // period
        for row in np.unique(table_rows):
            steps = table_rows == row
            shape = estimate(without=int(row)) if 0 <= row < len(table) else self.shape
            past[steps] = _evaluate(shape, self._positions(clock[steps])).remove(past[steps])
        if period >= periods[-1]:
            self.recent = np.empty((0, 2))
        return past

    def _schedule_refit(self, periods: list[int]) -> None:
        """Set the next refit: after each cycle if the period is given, and in a search less often as time goes on."""
        cycles = 1
        if self._searching:
            longest_wait = 48 if len(self.shape) else 512
            cycles = int(max(min(0.1 * self.bin, longest_wait) // periods[0], 1))
        self.next_refit = (self.bin // periods[0] + cycles) * periods[0]
        if periods[-1] < self.next_refit and self.bin < 2 * periods[-1]:
            self.next_refit = min(self.next_refit, 2 * periods[-1])

    def _first_day_looks_cyclic(self) -> bool:
        """Return whether the first day has just ended, and the series moved far in it and came back."""
        periods, means = self._periods(), self.means[~np.isnan(self.means)]
        day = periods[0]
        if len(periods) < 2 or self.next_refit != day or len(means) < max(day / 2, 12):
            return False
        low, high = np.quantile(means, [0.1, 0.9])
        came_back = abs(np.median(means[:3]) - np.median(means[-3:])) < (high - low) / 4
        return bool(came_back and high - low > 10 * np.median(np.abs(np.diff(means))) > 0)

    def _is_evident(self, period: int, periods: list[int]) -> bool:
        """Return whether the means so far justify removing a cycle of this period, which is one of `periods`."""
        table = self._table(period)
        if not self._searching:
            return len(table) >= 2
        if len(table) < (2 if period >= 48 and period > periods[0] else 3):
            return False
        if len(periods) < 2:
            return cycle_shapes.is_cyclic(table)
        if period > periods[0]:  # Every seventh harmonic of a week belongs to the day.
            return cycle_shapes.is_cyclic(table, ignore_every=7)
        # A day's shape is of no use if weekends have another, and that is not known before one has been seen.
        starts = self.zero + self.width * (self.bin - period * (len(table) - np.arange(len(table))))
        weekend = ((starts + DAY / 2) // DAY + 3) % 7 >= 5  # The clock's day 0 is a Thursday.
        return (
            0 < weekend.sum() < len(table) - 1
            and cycle_shapes.is_cyclic(table)
            and not cycle_shapes.weekends_differ(table, weekend)
        )


def _appended(table: Array, *columns: Array) -> Array:
    return np.concatenate([table, np.array(columns).T])


def _cycles_kept(period: int) -> int:
    return min(max(_MAX_BINS // period, _MIN_CYCLES), _MAX_CYCLES)


def _evaluate(shape: Array, positions: Array) -> Adjustment:
    """Interpolate a shape at fractional bin numbers."""
    period, relative = len(shape) - 1, shape[-1]
    below = np.floor(positions).astype(int)
    deviation = shape[below % period] + (positions - below) * (shape[(below + 1) % period] - shape[below % period])
    return Adjustment(0 * deviation, 1 + deviation) if relative else Adjustment(deviation, np.ones(len(deviation)))
