"""How much an alarm's parameter has changed: its level now, against the level before the onset."""

import math
from collections.abc import Mapping

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm, amended, motion_of, natural, regime_of, with_change
from cdm_smc.detection.summaries import parameter_column
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array, median

#: The number of steps between the summaries that are read.
SUMMARY_SPACING = 4
#: This many summaries are kept for each doubling of age, and this many of the latest values.
_PER_DOUBLING, _VALUES = 4, 16
#: For each slot of the history: the first step that it takes, and the steps from each that it takes to the next.
_SPACINGS = SUMMARY_SPACING << np.arange(48, dtype=np.int64)
_FIRSTS = np.outer(_SPACINGS, 2 * np.arange(_PER_DOUBLING) + 1).ravel()
_PERIODS = np.repeat(2 * _PER_DOUBLING * _SPACINGS, _PER_DOUBLING)


class LevelHistory:
    """Keeps θ and its rate as they were estimated at earlier steps, ever more thinly with age."""

    def __init__(self, process: StateSampler) -> None:
        self._process = process
        #: The columns of a summary that are kept.
        self.columns = slice(parameter_column(process, 0), parameter_column(process, len(process.tracked)), 2)
        #: The last values, each at its step modulo their number.
        self._values = np.full(_VALUES, np.nan)
        #: [slot, column]: a step, and then θ and its rate for each parameter. A step of 0 marks an empty slot.
        self._slots = np.zeros((0, 1 + 2 * len(process.tracked)))
        #: The first of all summaries that were kept, as a slot has it.
        self._first = np.full(self._slots.shape[1], np.nan)

    def add_value(self, step: int, value: float) -> None:
        self._values[step % _VALUES] = value

    def add_values(self, first: int, values: Array) -> None:
        """Take the values of the steps from `first` on."""
        last, end = values[-_VALUES:, 0], first + len(values)
        self._values[np.arange(end - len(last), end) % _VALUES] = last

    def add_summary(self, step: int, summary: Array) -> None:
        """Do what `add_summaries` does, but faster, for a table of one summary."""
        if step and not step % SUMMARY_SPACING:
            number = step // SUMMARY_SPACING
            doublings = (number & -number).bit_length()
            slot = self._make_room(doublings) - _PER_DOUBLING + (number >> doublings) % _PER_DOUBLING
            self._slots[slot, 0], self._slots[slot, 1:] = step, summary[0, self.columns]
            if step == SUMMARY_SPACING:
                self._first[:] = self._slots[slot]

    def add_summaries(self, first: int, summaries: Array) -> None:
        """Take the summaries of the steps from `first` on. Each slot gets the last one that is meant for it."""
        last, before = first + len(summaries) - 1, max(first - 1, 0)
        if first <= SUMMARY_SPACING <= last:
            self._first[0], self._first[1:] = SUMMARY_SPACING, summaries[SUMMARY_SPACING - first, self.columns]
        if last // SUMMARY_SPACING > before // SUMMARY_SPACING:
            count = self._make_room((last // SUMMARY_SPACING ^ before // SUMMARY_SPACING).bit_length())
            steps = last - (last - _FIRSTS[:count]) % _PERIODS[:count]
            (slots,) = (steps > before).nonzero()
            steps = steps[slots]
            self._slots[slots, 0], self._slots[slots, 1:] = steps, summaries[steps - first, self.columns]

    def first_theta(self, number: int) -> float:
        """Return the earliest estimate of a tracked parameter, or NaN. An older checkpoint has only its slots."""
        kept = np.vstack([self._first, self._slots])
        kept = kept[kept[:, 0] > 0]
        return float(kept[kept[:, 0].argmin(), 1 + 2 * number]) if len(kept) else math.nan

    def _make_room(self, doublings: int) -> int:
        """Add the slots that are lacking for this many doublings of age, and return how many those take."""
        if (count := doublings * _PER_DOUBLING) > len(self._slots):
            self._slots = np.vstack([self._slots, np.zeros((count - len(self._slots), self._slots.shape[1]))])
        return count

    def sized(self, alarm: Alarm, drifting: bool) -> Alarm:
        """Return an alarm whose `level` is θ with its level and change. `drifting` says that θ was moving before it."""
        process = self._process
        if not alarm.parameter or alarm.level is None:
            return alarm
        motion, age = motion_of(alarm, process), alarm.index - alarm.onset + 1
        theta, earlier = alarm.level, self._before_onset(alarm, drifting)
        old = extrapolated = theta - alarm.rate * age
        if motion == "jumps" and regime_of(alarm, process).passing and age <= _VALUES:
            # An adaptive observation still takes values that are so new for outliers in part, so its level lags.
            since = self._values[np.arange(min(alarm.onset_interval[1], alarm.index), alarm.index + 1) % _VALUES]
            theta = theta if np.isnan(since).all() else float(median(since, 0))
        if motion != "rests" and earlier is not None:
            old, old_rate = earlier[1 + 2 * process.labels.index(alarm.parameter) :][:2]
            if drifting and alarm.revises is None:
                old += old_rate * (alarm.onset - 1 - earlier[0])
        if motion == "drifts" and (alarm.level - old) * alarm.rate < 0:
            old = extrapolated
        level, old_level = float(natural(alarm.parameter, theta)), float(natural(alarm.parameter, old))
        factor = level / old_level if alarm.parameter.startswith("log_sigma") and old_level else None
        if factor is None and alarm.noise and earlier is not None:
            factor = alarm.noise / math.exp(earlier[1 + 2 * process.names.index("log_sigma")])
        return with_change(amended(alarm, factor=factor), level, old_level)

    def _before_onset(self, alarm: Alarm, drifting: bool) -> Array | None:
        """Return the slot with the last estimate that the change had not yet touched."""
        margin = max((alarm.index - alarm.onset) // (4 if drifting else 1), SUMMARY_SPACING)
        steps = np.where(self._slots[:, 0] < max(alarm.onset_interval[0], alarm.onset - margin), self._slots[:, 0], 0)
        return self._slots[steps.argmax()] if steps.max(initial=0) > 2 * SUMMARY_SPACING else None

    def state(self) -> dict[str, Array]:
        return {"levels": self._slots, "latest_values": self._values, "first_levels": self._first}

    def restore(self, stored: Mapping[str, Array]) -> None:
        self._slots = np.array(stored["levels"], float).reshape(-1, self._slots.shape[1])
        self._values[:] = stored["latest_values"]
        self._first[:] = stored.get("first_levels", np.nan)
