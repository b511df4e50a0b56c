"""Online estimation of one cycle of one series.

At each *refit*, the means of the latest `Bins` give the cycle's *shape* anew.
"""

import statistics
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np

from cdm_smc.io.time.clock_change import HOUR
from cdm_smc.prepare import cycle_shapes
from cdm_smc.prepare.cycle_bins import UNSUITABLE, Bins
from cdm_smc.prepare.packed import Packed
from cdm_smc.prepare.period import DAILY_OR_WEEKLY, DAY, YEARLY
from cdm_smc.prepare.rounding import harmless_steps, rounded
from cdm_smc.prepare.shape import PACKED_BINS, Adjustment, Shape
from cdm_smc.prepare.stage import DeferralLimit
from cdm_smc.prepare.state import Checkpointable
from cdm_smc.support.arrays import HUGE, Array

#: The interval between steps is estimated from this many steps.
_FIRST_STEPS = 8
#: This many steps are kept, for the filter to go over again when a cycle is found.
REPLAYED_STEPS = 1024
#: They are packed in chunks of this many.
_CHUNK = 128
_NO_STEPS, _NO_SHAPE = np.empty((0, 2)), Shape()
#: The log-likelihood ratio that it takes to switch between an additive and a relative shape.
_SWITCH_MARGIN = 4.0
#: A shape has less noise than the means that it comes from, so it is rounded this much finer.
_SHAPE_PRECISION = 4


class CycleTracker(Checkpointable):
    """Learns the shape of a cycle from past cycles. Its period is given, or is `DAILY_OR_WEEKLY` or `YEARLY`."""

    _STORED_NAMES: ClassVar = {
        "next_refit": "review",
        "fade_start": "renewed",
        "fade_end": "faded",
        "found_at": "found",
    }

    def __init__(self, period: int | str) -> None:
        self._period = period
        self._searching = period in (DAILY_OR_WEEKLY, YEARLY)
        self._bins = Bins(period)
        #: [step, 2]: the clock and the value of the last steps, for as long as a cycle may yet be found.
        self._recent = Packed(_NO_STEPS, _CHUNK, keep=REPLAYED_STEPS)
        #: The bin at which the shape is next estimated.
        self.next_refit = 0
        #: The median interval between the first steps, on the clock.
        self.interval = np.inf
        #: The current shape, which is empty until there is one; and the one that fades out between these two bins.
        self._shape = self._previous_shape = _NO_SHAPE
        self.fade_start = self.fade_end = 0
        #: The first shape of the current period, and the clock at which it was found.
        self._first_shape, self.found_at = _NO_SHAPE, np.inf

    @property
    def bin_width(self) -> float:
        return self._bins.width

    @property
    def has_shape(self) -> bool:
        return self._shape.period > 0

    @property
    def length(self) -> float:
        """The length of the current cycle on the clock, or 0 if there is none."""
        return self._shape.period * self._bins.width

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
                as_noise, needed_from = self._first_day_looks_cyclic(), self._needed_from()
                past = self._refit(needed_from)
                if as_noise:
                    past = self._recent_steps(needed_from)[:, 1].copy()
            due = numbers[done:] >= self.next_refit
            end = done + (int(due.argmax()) if due.any() else len(due))
            self._keep_recent(clock[done:end], values[done:end])
            self._bins.add(numbers[done:end], values[done:end])
            yield self.at(clock[done:end])._replace(past=past, as_noise=as_noise)
            done = end
        self._recent.pack()

    def at(self, clock: Array) -> Adjustment:
        """Return the adjustment at these times. A given cycle makes the values missing until it has been learnt."""
        if not self._shape:
            return Adjustment(np.full(len(clock), 0.0 if self._searching else np.nan), np.ones(len(clock)))
        positions = self._bins.positions(clock)
        new = self._shape.at(positions)
        if not self._previous_shape:
            return new
        # One shape fades into the next, so that a refit makes no jump.
        old = self._previous_shape.at(positions)
        share = np.clip((self.fade_end - positions) / (self.fade_end - self.fade_start), 0, 1)
        return Adjustment(
            new.offset + share * (old.offset - new.offset), new.factor + share * (old.factor - new.factor)
        )

    def remove_one(self, clock: float, value: float) -> float:
        """Return what `at` makes of one value, to the bit, but faster. There must be a shape."""
        position = self._bins.position(clock)
        offset, factor = self._shape.at_one(position)
        if self._previous_shape:
            old_offset, old_factor = self._previous_shape.at_one(position)
            share = min(max((self.fade_end - position) / (self.fade_end - self.fade_start), 0), 1)
            offset, factor = offset + share * (old_offset - offset), factor + share * (old_factor - factor)
        return (value - offset) / factor

    def first_at(self, clock: Array) -> Adjustment:
        """Return the adjustment at these times by the first shape, which suits the steps before it was found."""
        return self._first_shape.at(self._bins.positions(clock))

    def deferral_limit(self, clock: float) -> DeferralLimit | None:
        """Return a limit that ends at the next refit, since until then no step changes what `at` returns.

        There is none for a period in rows, or for a given cycle that has not been learnt yet.
        """
        if isinstance(self._period, int) or not (self._searching or self._shape):
            return None
        if not self._bins.width:  # No bin is wider than a day, so no refit comes within half a day of the first step.
            return DeferralLimit(until=(self._recent.plain[0, 0] if len(self._recent) else clock) + DAY / 2.1)
        if self._bins.width == UNSUITABLE:
            return DeferralLimit()
        return DeferralLimit(until=self._refit_clock(), adjusts=self.has_shape)

    def restore(self, stored: Mapping[str, Array]) -> None:
        self._shape, self._previous_shape, self._first_shape = Shape(), Shape(), Shape()
        super().restore(stored)
        self._shape, self._previous_shape, self._first_shape = (
            shape or _NO_SHAPE for shape in (self._shape, self._previous_shape, self._first_shape)
        )
        self._recent.pack()

    def _parts(self) -> dict[str, Checkpointable]:
        shapes = {"shape": self._shape, "older": self._previous_shape, "first": self._first_shape}
        return {"": self._bins, "recent": self._recent, **shapes}  # Checkpoints have no prefix for the bins.

    def _start(self, clock: Array, values: Array) -> int:
        """Collect the first steps, and set up the bins once there are enough. Return how many steps were taken."""
        needed = min(_FIRST_STEPS, 2 * self._period) if isinstance(self._period, int) else _FIRST_STEPS
        count = min(needed - len(self._recent), len(clock))
        self._recent.append(np.array([clock[:count], values[:count]]).T)
        if len(self._recent) < needed:
            return count
        times, first_values = self._recent.rows().T
        self._recent.replace(_NO_STEPS)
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

    def _needed_from(self) -> float:
        """Return the clock up to which the next refit needs no steps."""
        # Steps may come more slowly than the first did, and the clocks may go forward.
        return self._refit_clock() - 4 * REPLAYED_STEPS * self.interval - 2 * HOUR

    def _keep_recent(self, clock: Array, values: Array) -> None:
        """Keep the last steps while a cycle may yet be found, but not those that the next refit will not need."""
        if self._shape.period >= self._bins.periods()[-1]:
            return
        steps, needed_from = np.array([clock, values]).T, self._needed_from()
        # A step that is too early takes the place of all before it, unless it has only strayed in among needed ones.
        reached = np.maximum.accumulate(clock)
        early = int(np.searchsorted(reached, needed_from, "right"))
        if early and not (len(self._recent) and self._recent.last()[0] > needed_from):
            self._recent.replace(steps[early - 1 : early])
            steps = steps[early:]
        steps = steps[steps[:, 0] > needed_from]
        if len(steps):
            self._recent.append(steps)

    def _recent_steps(self, needed_from: float) -> Array:
        """Return the kept steps after this clock, and in any case the last."""
        steps = self._recent.rows()
        needed = steps[:, 0] > needed_from
        needed[-1:] = True
        return steps[needed]

    def _refit(self, needed_from: float) -> Array | None:
        """Estimate the shape anew. If a first or a longer cycle is found, return the recent steps deseasonalised."""
        periods, current = self._bins.periods(), self._shape.period
        self._schedule_refit(periods)
        period = next((p for p in reversed(periods) if p > current and self._is_evident(p, periods)), current)
        if not period:
            return None
        table = self._bins.table(period)
        if np.isnan(table).all(axis=1).sum() > len(table) - 2:  # It takes two cycles that have values.
            return None
        relative = cycle_shapes.relative_log_ratio(table) > (
            -_SWITCH_MARGIN if self._shape.relative else _SWITCH_MARGIN
        )
        deviations = cycle_shapes.deviations_from_level(table, relative)
        undisturbed = cycle_shapes.mask_level_changes(deviations)
        step = 0.0
        if period >= PACKED_BINS:
            step = float(harmless_steps(deviations[-1], [deviations[-2]]).min()) / _SHAPE_PRECISION

        def estimate(without: int | None = None) -> Shape:
            shape = cycle_shapes.typical_shape(undisturbed, without)
            if period == current:
                shape = shape * cycle_shapes.remaining_strength(deviations, shape, periods[0])
            shape = rounded(np.roll(shape, self._bins.bin % period), step)
            return Shape(np.maximum(shape, -0.98) if relative else shape, relative)

        self._previous_shape = self._shape if period == current else _NO_SHAPE
        self._shape = estimate()
        self._shape.pack()
        self.fade_start, self.fade_end = self._bins.bin, min(self.next_refit, self._bins.bin + period)
        if period == current:
            return None
        clock, past = self._recent_steps(needed_from).T.copy()
        self._first_shape, self.found_at = self._shape, float(clock[-1])
        # Each past cycle is deseasonalised by the shape of the others, since its own noise is part of the full shape.
        table_rows = len(table) - 1 - (self._bins.bin - 1 - self._bins.numbers(clock)) // period
        for row in np.unique(table_rows):
            steps = table_rows == row
            shape = estimate(without=int(row)) if 0 <= row < len(table) else self._shape
            past[steps] = shape.at(self._bins.positions(clock[steps])).remove(past[steps])
        if period >= periods[-1]:
            self._recent.replace(_NO_STEPS)
        return past

    def _schedule_refit(self, periods: list[int]) -> None:
        """Set the next refit: after each cycle if the period is given, and in a search less often as time goes on."""
        cycles = 1
        if self._searching:
            longest_wait = 48 if self._shape else 512
            cycles = int(max(min(0.1 * self._bins.bin, longest_wait) // periods[0], 1))
        self.next_refit = (self._bins.bin // periods[0] + cycles) * periods[0]
        if periods[-1] < self.next_refit and self._bins.bin < 2 * periods[-1]:
            self.next_refit = min(self.next_refit, 2 * periods[-1])

    def _first_day_looks_cyclic(self) -> bool:
        """Return whether the first day has just ended, and the series moved far in it and came back."""
        periods = self._bins.periods()
        if len(periods) < 2 or self.next_refit != periods[0]:
            return False
        means = self._bins.means()
        if len(means := means[~np.isnan(means)]) < max(periods[0] / 2, 12):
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
