"""The futures of `auto`, from the series' own past: its long course, and its present regime where that differs."""

import math
from functools import cached_property

import numpy as np

from cdm_smc.analysis.outlook.course import Course, fit_course
from cdm_smc.analysis.outlook.futures import Futures, passages
from cdm_smc.analysis.outlook.readings import Readings
from cdm_smc.detection.trend.summary import Snapshot
from cdm_smc.support.arrays import Array

DRAWS = 2000
#: A course needs so many values.
FEWEST_VALUES = 4
#: With fewer values than this, the level is taken from the course. The trend estimate is slower to see a drift.
_SHORT = 32
#: The level is never said to lie outside the range of so many of the latest values.
_LATEST = 8
#: A regime is young if the series is so many times as long. The bins of the long course are then too coarse for it.
_YOUNG = 5
#: A long course that is less likely than this to reach the limit gives way to any sooner present drift.
_SURE = 0.8
#: So many sd of the noise are too far for a drift that is hidden in it.
_FAR = 100
#: The probability from which a rate is said to be speeding up or slowing down.
_CLEAR = 0.85


class OwnPast:
    """What `auto` has kept of a series after some step."""

    def __init__(self, snapshot: Snapshot, steps: int, rng: np.random.Generator) -> None:
        self.readings, self._mixture, self._rng = Readings.of_snapshot(snapshot, steps), snapshot.mixture(steps), rng
        self.first_level = snapshot.first_level(steps)
        mixture = self._mixture
        self._now = now = mixture.present_regime()[1]
        jumped = mixture.weights.sum(axis=0) * mixture.jumped
        #: The times at which the present regime began, and at which the last jump came if that was the last change.
        self._onset = -mixture.time_since(now.onset) + 0.5
        self._jump = None
        if jumped.sum() > 0.5:
            jump = mixture.describe_change(mixture.weights * mixture.jumped, jumps=True)
            self._jump = -mixture.time_since(jump.onset) + 0.5

    @cached_property
    def level(self) -> float:
        """The present level, or NaN if there has been no value."""
        if not (count := self.readings.total):
            return math.nan
        latest = self.readings.means[-_LATEST:]
        if count < FEWEST_VALUES:
            return float(latest[-1])
        level = np.median(self._long_course.level) if count < _SHORT else self._now.level
        return float(np.clip(level, latest.min(), latest.max()))

    def futures(self, levels: Array, sign: int) -> Futures:
        """Return the futures of the long course, or those of the present regime if that gets there clearly sooner."""
        moving = sign * self._now.rate > 0
        if self.readings.total < FEWEST_VALUES or (not moving and self._is_flat_and_far_from(levels[-1])):
            return Futures(np.full((DRAWS, len(levels)), np.inf))
        long = self._carried_on(self._long_course, levels, sign, moving or self._has_come_far(sign))
        moving = moving and not self._is_swing(levels[-1])
        if not moving or (course := self._present_course(long.probability >= _SURE)) is None:
            return long
        present = self._carried_on(course, levels, sign, drifting=True)
        if present.probability < 0.5:
            return long
        if long.probability < 0.5:
            return present
        if present.quantiles()[1, -1] >= long.quantiles()[0 if long.probability >= _SURE else 1, -1]:
            return long
        # The present regime may end, and leave the long course. So the interval reaches to that.
        return present._replace(steps=np.vstack([present.steps, long.steps[::4]]))

    @cached_property
    def _long_course(self) -> Course:
        return self._fit(self.readings)

    def _fit(self, readings: Readings) -> Course:
        changes = [self._onset] if self._jump is None else [self._onset, self._jump]
        return fit_course(readings, changes, self.readings.span, DRAWS, self._rng)

    def _is_flat_and_far_from(self, limit: float) -> bool:
        """Return whether the level has stayed within its noise, far from the limit. No fit is needed then."""
        noise = math.sqrt(np.median(self.readings.noise))
        return bool(abs(limit - self.level) > _FAR * noise and np.ptp(self.readings.binned(10).means) < noise)

    def _has_come_far(self, sign: int) -> bool:
        """Return whether the long course is a drift beyond doubt, and has moved further than the noise does."""
        course, noise = self._long_course, math.sqrt(np.median(self.readings.noise))
        return bool(np.quantile(sign * course.rate, 0.2) * course.span > 3 * noise)

    def _is_swing(self, limit: float) -> bool:
        """Return whether the present drift is one more swing like earlier ones, which all turned short of the limit."""
        earlier = self.readings.means[self.readings.times < self._onset]
        if self._long_course.swings < 0.9 or not len(earlier):
            return False
        low, high = earlier.min(), earlier.max()
        return bool(abs(self.level - (low + high) / 2) < 0.65 * (high - low) and not low <= limit <= high)

    def _present_course(self, long_is_sure: bool) -> Course | None:
        """Return the course of the present drift by itself, unless the long course shows that well enough."""
        age, readings = -self._onset, self.readings
        if self._jump is not None and not long_is_sure:  # Such as a disk that fills between clean-ups.
            level, rate, walk = self._mixture.draw(DRAWS, self._rng)
            return Course(level, rate, 0 * rate, walk**2, 0 * rate, readings.span)
        if _YOUNG * age >= readings.span and long_is_sure:
            return None
        recent = readings.where(readings.times >= min(self._onset, readings.times[-12:][0]))
        return self._fit(recent) if len(recent.times) < len(readings.times) else None

    def _carried_on(self, course: Course, levels: Array, sign: int, drifting: bool) -> Futures:
        towards, words = course.growth[sign * course.rate > 0], None
        if len(towards) > DRAWS / 2:
            words = "speeding up" if np.mean(towards > 0) > _CLEAR else None
            words = "slowing down" if np.mean(towards < 0) > _CLEAR else words
        return Futures(passages(course, levels, sign, drifting, self._rng), words)
