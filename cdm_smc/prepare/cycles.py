"""The stage that removes cycles from each column."""

import copy
import math
from collections.abc import Iterator

import numpy as np

from cdm_smc.prepare.cycle_tracker import CycleTracker
from cdm_smc.prepare.period import AUTO, DAILY_OR_WEEKLY, DAY, WEEK, YEARLY
from cdm_smc.prepare.repeats import Repeats
from cdm_smc.prepare.stage import DeferralLimit, Note, Restart, Stage, Steps
from cdm_smc.prepare.state import Checkpointable
from cdm_smc.support.arrays import Array, run_ends

_MAX_FIRST_DAY_STEPS = 128


class Cycles(Stage):
    """Removes a cycle of a given period; or with `AUTO`, a daily or weekly one and then a yearly one, once found.

    Cycles follow a *clock*: the local time in seconds, or the number of the step if the period is in rows.
    """

    def __init__(self, period: int | str, columns: int, keep_flat: bool = False) -> None:
        """With `keep_flat`, values that repeat stay equal when the cycle is removed."""
        self._period = period
        self.count = 0
        #: The clock at the last step, and how far it will move in a step.
        self.clock = self.pace = 0.0
        periods = (DAILY_OR_WEEKLY, YEARLY) if period == AUTO else (period,)
        self._trackers = [[CycleTracker(period) for period in periods] for _ in range(columns)]
        self._repeats = [Repeats() for _ in range(columns)] if keep_flat else []
        #: Copies of `_repeats` that run ahead, for deferred rows that are deseasonalised before they are pushed.
        self._deferred_repeats: list[Repeats] = []

    def push(self, steps: Steps) -> Iterator[Steps]:
        if isinstance(self._period, int):
            clock = self.count + np.arange(len(steps.rows), dtype=float)
        else:
            clock = steps.times + steps.utc_offset[steps.rows]
        self.count += len(clock)
        self._deferred_repeats = []
        known = np.flatnonzero(~np.isnan(clock))  # A stream's first times may be unreadable.
        if not len(known):
            yield steps
            return
        self.pace = clock[-1] - (clock[-2] if len(clock) > 1 else self.clock)
        if steps.durations is not None and not isinstance(self._period, int):
            self.pace = steps.interval
        self.clock = clock[-1]
        values, restarts = steps.values.copy(), []
        last_of_row = run_ends(steps.rows)
        rows = steps.rows[last_of_row]
        for column, trackers in enumerate(self._trackers):
            offset, factor = np.zeros(len(clock)), np.ones(len(clock))
            for tracker in trackers:
                done = 0
                for adjustment in tracker.update(clock[known], values[known, column]):
                    part = known[done : done + len(adjustment.offset)]
                    done += len(part)
                    if tracker.has_shape or self._period != AUTO:
                        values[part, column] = adjustment.remove(values[part, column])
                        offset[part] += factor[part] * np.nan_to_num(adjustment.offset)
                        factor[part] *= adjustment.factor
                    if adjustment.past is not None:
                        restarts.append(Restart(column, int(part[0]), adjustment.past, adjustment.as_noise))
                        if self._period == AUTO and tracker.length > 0:
                            steps.notes.append(_cycle_note(tracker.length, int(steps.rows[part[0]])))
            if self._repeats:
                before_holding = values[:, column].copy()
                values[:, column] = self._repeats[column].hold(steps.values[:, column], before_holding)
                offset += factor * np.nan_to_num(before_holding - values[:, column])
            steps.offset[rows, column] += offset[last_of_row]
            steps.factor[rows, column] = factor[last_of_row]
        yield steps._replace(values=values, restarts=sorted(restarts, key=lambda restart: restart.position))

    @property
    def first_day(self) -> int:
        """The number of first steps in which a change may well be part of a daily cycle that is not yet known."""
        width = self._trackers[0][0].bin_width
        return min(round(DAY / width), _MAX_FIRST_DAY_STEPS) if self._period == AUTO and width > 0 else 0

    def ahead(self, column: int, steps: Array) -> tuple[Array, Array]:
        """Return the offset and the factor that the cycles will have, so many `steps` from now."""
        offset, factor = np.zeros(len(steps)), np.ones(len(steps))
        for tracker in self._trackers[column]:
            adjustment = tracker.at(self.clock + self.pace * steps)
            offset = offset + factor * np.nan_to_num(adjustment.offset)
            factor = factor * adjustment.factor
        return offset, factor

    def deferral_limit(self, clock: float) -> DeferralLimit | None:
        """Return the strictest of the cycles' limits, or None if one of them needs each row as it comes."""
        until, adjusts = np.inf, False
        for trackers in self._trackers:
            for tracker in trackers:
                limit = tracker.deferral_limit(clock)
                if limit is None:
                    return None
                until, adjusts = min(until, limit.until), adjusts or limit.adjusts
        return DeferralLimit(until=until, adjusts=adjusts)

    def deseasonalised(self, clock: Array, values: Array) -> Array:
        """Return deferred rows with the current cycles removed, without learning from them."""
        result = values.copy()
        self._deferred_repeats = self._deferred_repeats or [copy.copy(repeats) for repeats in self._repeats]
        if len(clock) == 1 and math.isfinite(now := clock.item()):
            for column, value in enumerate(values[0].tolist()):
                result[0, column] = self._deseasonalised_one(column, now, value)
            return result
        for column, trackers in enumerate(self._trackers):
            for tracker in trackers:
                if tracker.has_shape:
                    result[:, column] = tracker.at(clock).remove(result[:, column])
            if self._deferred_repeats:
                result[:, column] = self._deferred_repeats[column].hold(values[:, column], result[:, column])
        return result

    def last_value(self, column: int, deseasonalised: float) -> float:
        """Return a column's last input value if `deseasonalised` was made from it, and otherwise `deseasonalised`."""
        if self._repeats and self._repeats[column].adjusted == deseasonalised:
            return self._repeats[column].value
        return deseasonalised

    def hindsight(self, column: int, clock: Array, values: Array, deseasonalised: Array) -> Array:
        """Complete a column's `deseasonalised` values: those from before a cycle was found get its first shape."""
        trackers = [tracker for tracker in self._trackers[column] if tracker.has_shape]
        early = clock <= max((tracker.found_at for tracker in trackers), default=-np.inf)
        result = deseasonalised.copy()
        result[early] = values[early]
        for tracker in trackers:
            result[early] = tracker.first_at(clock[early]).remove(result[early])
        return result

    def adopt(self, past: Array, count: int) -> None:
        """Continue after `count` steps, by learning from the last of them. `past` has the clock in its first column."""
        self.count = count
        for column, (tracker,) in enumerate(self._trackers):
            list(tracker.update(past[:, 0], past[:, 1 + column]))

    def _deseasonalised_one(self, column: int, clock: float, value: float) -> float:
        """Do what `deseasonalised` does, but faster, for the one value that a live series brings at a time."""
        adjusted = value
        for tracker in self._trackers[column]:
            if tracker.has_shape:
                adjusted = tracker.remove_one(clock, adjusted)
        return self._deferred_repeats[column].hold_one(value, adjusted) if self._deferred_repeats else adjusted

    def _parts(self) -> dict[str, Checkpointable]:
        parts: dict[str, Checkpointable] = {f"{i}.repeats/": repeats for i, repeats in enumerate(self._repeats)}
        for column, trackers in enumerate(self._trackers):
            parts |= {f"{column}.{number}/": tracker for number, tracker in enumerate(trackers)}
        return parts


def _cycle_note(length: float, row: int) -> Note:
    """Return the note that a cycle of `length` seconds has been found."""
    name = next(
        name for name, limit in (("daily", 2 * DAY), ("weekly", 2 * WEEK), ("yearly", np.inf)) if length < limit
    )
    text = f"is the first from which a {name} cycle is taken out. --period none leaves it in."
    return Note(f"{name} cycle", row, text)
