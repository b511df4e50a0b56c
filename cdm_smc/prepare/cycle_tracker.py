"""Online estimation of one cycle of one series.

At each *refit*, the means of the latest `Bins` give the cycle's *shape* anew. A shape is an array of the typical
deviation from the level in each bin, followed by a flag: 1 if the deviations are relative, and else 0.
"""

import statistics
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from cdm_smc.io.time.clock_change import HOUR
from cdm_smc.prepare import cycle_shapes
from cdm_smc.prepare.cycle_bins import UNSUITABLE, Bins
from cdm_smc.prepare.period import DAILY_OR_WEEKLY, DAY, YEARLY
from cdm_smc.prepare.stage import DeferralLimit
from cdm_smc.prepare.state import Checkpointable
from cdm_smc.support.arrays import HUGE, Array

#: The interval between steps is estimated from this many steps.
_FIRST_STEPS = 8
#: This many steps are kept, for the filter to go over again when a cycle is found.
REPLAYED_STEPS = 1024
#: The log-likelihood ratio that it takes to switch between an additive and a relative shape.
_SWITCH_MARGIN = 4.0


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
        self._bins = Bins(period)
        #: [step, 2]: the clock and the value of the last steps, for as long as a cycle may yet be found.
        self.recent = np.empty((0, 2))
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
    def bin_width(self) -> float:
        return self._bins.width

    @property
    def length(self) -> float:
        """The length of the current cycle on the clock, or 0 if there is none."""
        return max(len(self.shape) - 1, 0) * self._bins.width

    def update(self, clock: Array, values: Array) -> Iterator[Adjustment]:
        """Learn from the next steps, and yield an adjustment for each run of them between refits."""
        values = values.clip(-HUGE, HUGE)
        done = 0
        if not self._bins.width:
            done = self._start(clock, values)
            yield self.at(clock[:done])
        if self._bins.width <= 0:
            if done < len(clock):
                yield self.at(clock[done:])
            return
        numbers = self._bins.numbers(clock)
        while done < len(clock):
            past, as_noise = None, False
            if numbers[done] >= self.next_refit:
                self._bins.advance_to(int(numbers[done]))
                as_noise = self._first_day_looks_cyclic()
                past = self._refit()
                if as_noise:
                    past = self.recent[:, 1].copy()
            due = numbers[done:] >= self.next_refit
            end = done + (int(due.argmax()) if due.any() else len(due))
            self._keep_recent(clock[done:end], values[done:end])
            self._bins.add(numbers[done:end], values[done:end])
            yield self.at(clock[done:end])._replace(past=past, as_noise=as_noise)
            done = end

    def at(self, clock: Array) -> Adjustment:
        """Return the adjustment at these times. A given cycle makes the values missing until it has been learnt."""
        if not len(self.shape):
            return Adjustment(np.full(len(clock), 0.0 if self._searching else np.nan), np.ones(len(clock)))
        positions = self._bins.positions(clock)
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
        return _evaluate(self.first_shape, self._bins.positions(clock))

    def deferral_limit(self, clock: float) -> DeferralLimit | None:
        """Return a limit that ends at the next refit, since until then no step changes what `at` returns.

        There is none for a period in rows, or for a given cycle that has not been learnt yet.
        """
        if isinstance(self._period, int) or not (self._searching or len(self.shape)):
            return None
        if not self._bins.width:  # No bin is wider than a day, so no refit comes within half a day of the first step.
            return DeferralLimit(until=(self.recent[0, 0] if len(self.recent) else clock) + DAY / 2.1)
        if self._bins.width == UNSUITABLE:
            return DeferralLimit()
        return DeferralLimit(until=self._refit_clock(), adjusts=len(self.shape) > 0)

    def _parts(self) -> dict[str, Checkpointable]:
        return {"": self._bins}  # Checkpoints have no prefix for them.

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
        if positive := intervals[intervals > 0].tolist():
            self.interval = statistics.median(positive)
        self._bins.start(times[0], self.interval)
        if self._bins.width != UNSUITABLE:
            self.next_refit = (1 if self._period == DAILY_OR_WEEKLY else 2) * self._bins.periods()[0]
            self._keep_recent(times, first_values)
            self._bins.add(self._bins.numbers(times), first_values)
        return count

    def _refit_clock(self) -> float:
        """Return the clock just before the next refit."""
        return self._bins.clock_at(self.next_refit - 0.5001)

    def _keep_recent(self, clock: Array, values: Array) -> None:
        """Keep the last steps while a cycle may yet be found, but not those that the next refit will not need."""
        if len(self.shape) - 1 >= self._bins.periods()[-1]:
            return
        joined = _appended(self.recent, clock[-REPLAYED_STEPS:], values[-REPLAYED_STEPS:])[-REPLAYED_STEPS:]
        # Steps may come more slowly than the first did, and the clocks may go forward.
        needed = joined[:, 0] > self._refit_clock() - 4 * REPLAYED_STEPS * self.interval - 2 * HOUR
        needed[-1] = True
        self.recent = joined[needed]

    def _refit(self) -> Array | None:
        """Estimate the shape anew. If a first or a longer cycle is found, return the recent steps deseasonalised."""
        periods, current = self._bins.periods(), max(len(self.shape) - 1, 0)
        self._schedule_refit(periods)
        period = next((p for p in reversed(periods) if p > current and self._is_evident(p, periods)), current)
        if not period:
            return None
        table = self._bins.table(period)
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
            shape = np.roll(shape, self._bins.bin % period)
            return np.append(np.maximum(shape, -0.98) if relative else shape, relative)

        self.previous_shape = self.shape if period == current else self.shape[:0]
        self.shape = estimate()
        self.fade_start, self.fade_end = self._bins.bin, min(self.next_refit, self._bins.bin + period)
        if period == current:
            return None
        self.first_shape, self.found_at = self.shape, self.recent[-1, 0]
        # Each past cycle is deseasonalised by the shape of the others, since its own noise is part of the full shape.
        clock, past = self.recent.T.copy()
        table_rows = len(table) - 1 - (self._bins.bin - 1 - self._bins.numbers(clock)) // period
        for row in np.unique(table_rows):
            steps = table_rows == row
            shape = estimate(without=int(row)) if 0 <= row < len(table) else self.shape
            past[steps] = _evaluate(shape, self._bins.positions(clock[steps])).remove(past[steps])
        if period >= periods[-1]:
            self.recent = np.empty((0, 2))
        return past

    def _schedule_refit(self, periods: list[int]) -> None:
        """Set the next refit: after each cycle if the period is given, and in a search less often as time goes on."""
        cycles = 1
        if self._searching:
            longest_wait = 48 if len(self.shape) else 512
            cycles = int(max(min(0.1 * self._bins.bin, longest_wait) // periods[0], 1))
        self.next_refit = (self._bins.bin // periods[0] + cycles) * periods[0]
        if periods[-1] < self.next_refit and self._bins.bin < 2 * periods[-1]:
            self.next_refit = min(self.next_refit, 2 * periods[-1])

    def _first_day_looks_cyclic(self) -> bool:
        """Return whether the first day has just ended, and the series moved far in it and came back."""
        periods, means = self._bins.periods(), self._bins.means[~np.isnan(self._bins.means)]
        day = periods[0]
        if len(periods) < 2 or self.next_refit != day or len(means) < max(day / 2, 12):
            return False
        low, high = np.quantile(means, [0.1, 0.9])
        came_back = abs(np.median(means[:3]) - np.median(means[-3:])) < (high - low) / 4
        return bool(came_back and high - low > 10 * np.median(np.abs(np.diff(means))) > 0)

    def _is_evident(self, period: int, periods: list[int]) -> bool:
        """Return whether the means so far justify removing a cycle of this period, which is one of `periods`."""
        table = self._bins.table(period)
        if not self._searching:
            return len(table) >= 2
        if len(table) < (2 if period >= 48 and period > periods[0] else 3):
            return False
        if len(periods) < 2:
            return cycle_shapes.is_cyclic(table)
        if period > periods[0]:  # Every seventh harmonic of a week belongs to the day.
            return cycle_shapes.is_cyclic(table, ignore_every=7)
        # A day's shape is of no use if weekends have another, and that is not known before one has been seen.
        starts = self._bins.zero + self._bins.width * (self._bins.bin - period * (len(table) - np.arange(len(table))))
        weekend = ((starts + DAY / 2) // DAY + 3) % 7 >= 5  # The clock's day 0 is a Thursday.
        return (
            0 < weekend.sum() < len(table) - 1
            and cycle_shapes.is_cyclic(table)
            and not cycle_shapes.weekends_differ(table, weekend)
        )


def _appended(table: Array, *columns: Array) -> Array:
    return np.concatenate([table, np.array(columns).T])


def _evaluate(shape: Array, positions: Array) -> Adjustment:
    """Interpolate a shape at fractional bin numbers."""
    period, relative = len(shape) - 1, shape[-1]
    below = np.floor(positions).astype(int)
    deviation = shape[below % period] + (positions - below) * (shape[(below + 1) % period] - shape[below % period])
    return Adjustment(0 * deviation, 1 + deviation) if relative else Adjustment(deviation, np.ones(len(deviation)))
