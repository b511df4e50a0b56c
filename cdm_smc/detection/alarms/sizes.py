"""How much an alarm's parameter has changed: its level now, against the level before the onset."""

import math

import numpy as np
from scipy.special import expit

from cdm_smc.detection.alarms.alarm import Alarm, amended
from cdm_smc.kernel.table import PROBABILITIES
from cdm_smc.model.dynamics import Jump
from cdm_smc.model.regimes import Regime
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array, median

#: Every so many steps a summary is kept, and for each doubling of age so many of those.
EVERY, _EACH = 4, 4
LATEST = 16
#: By row of `LevelHistory.kept`: the first step that it takes, and the steps from each to the next.
_SPACINGS = EVERY << np.arange(48, dtype=np.int64)
_FIRSTS, _PERIODS = np.outer(_SPACINGS, 2 * np.arange(_EACH) + 1).ravel(), np.repeat(2 * _EACH * _SPACINGS, _EACH)


def natural(name: str, theta: float | Array) -> Array:
    """A parameter on the scale that a user counts in: a mean for its logarithm, a probability for its log odds."""
    if name.startswith("log_odds"):
        return expit(theta)
    return np.exp(np.minimum(theta, 700)) if name.startswith("log_") else np.asarray(theta)


def kind_of(regime: Regime, name: str) -> str:
    """Whether a parameter "drifts", "jumps" or "rests" in a regime."""
    dynamic = regime.dynamic(name.partition("[")[0])
    if isinstance(dynamic, Jump) or (dynamic.rate.zero and not dynamic.shift.zero):
        return "jumps"
    return "rests" if dynamic.rate.zero else "drifts"


class LevelHistory:
    """θ and its rate as they were estimated at earlier steps, ever more thinly with age."""

    def __init__(self, process: StateSampler) -> None:
        self._process, self._first = process, PROBABILITIES + len(process.regimes)
        #: The columns of a summary that are kept.
        self.part = slice(self._first, self._first + 4 * len(process.tracked), 2)
        #: The last values, each at its step modulo their number.
        self.latest = np.full(LATEST, np.nan)
        #: Rows of a step, and then θ and its rate for each parameter. A step of 0 marks an empty one.
        self.kept = np.zeros((0, 1 + 2 * len(process.tracked)))

    def keep(self, step: int, summary: Array) -> None:
        """Take a table of one summary, whose `step` is a multiple of EVERY."""
        if number := step // EVERY:
            age = (number & -number).bit_length()
            slot = self._rows(age) - _EACH + (number >> age) % _EACH
            self.kept[slot, 0], self.kept[slot, 1:] = step, summary[0, self.part]

    def take(self, first: int, values: Array) -> None:
        """Take the values of the steps from `first` on."""
        last, end = values[-LATEST:, 0], first + len(values)
        self.latest[np.arange(end - len(last), end) % LATEST] = last

    def extend(self, first: int, summaries: Array) -> None:
        """Take the summaries of the steps from `first` on. Only those that would stay are kept."""
        last, before = first + len(summaries) - 1, max(first - 1, 0)
        if last // EVERY > before // EVERY:
            rows = self._rows((last // EVERY ^ before // EVERY).bit_length())
            steps = last - (last - _FIRSTS[:rows]) % _PERIODS[:rows]
            (slots,) = (steps > before).nonzero()
            steps = steps[slots]
            self.kept[slots, 0], self.kept[slots, 1:] = steps, summaries[steps - first, self.part]

    def _rows(self, ages: int) -> int:
        """The rows that so many ages take. Those that are not there yet are added."""
        if (rows := ages * _EACH) > len(self.kept):
            self.kept = np.vstack([self.kept, np.zeros((rows - len(self.kept), self.kept.shape[1]))])
        return rows

    def sized(self, alarm: Alarm, drifting: bool) -> Alarm:
        """An alarm whose `level` is θ, with its sizes. `drifting` says that the level was moving before it."""
        process = self._process
        if not alarm.parameter or alarm.level is None:
            return alarm
        regime = next(regime for regime in process.regimes if regime.name == alarm.regime)
        i, kind, age = (
            process.labels.index(alarm.parameter),
            kind_of(regime, alarm.parameter),
            alarm.index - alarm.onset + 1,
        )
        old, theta = alarm.level - alarm.rate * age, alarm.level
        if kind == "jumps" and regime.passing and age <= LATEST:
            # `auto` still half doubts values that are so new, and its level lags behind them.
            since = self.latest[np.arange(min(alarm.onset_interval[1], alarm.index), alarm.index + 1) % LATEST]
            theta = theta if np.isnan(since).all() else float(median(since, 0))
        if kind != "rests" and (row := self._before(alarm, drifting)) is not None:
            old = row[1 + 2 * i] + row[2 + 2 * i] * (alarm.onset - 1 - row[0]) * (drifting and alarm.revises is None)
        if kind == "drifts" and (alarm.level - old) * alarm.rate < 0:
            old = alarm.level - alarm.rate * age
        level, before = (float(natural(alarm.parameter, one)) for one in (theta, old))
        factor = level / before if alarm.parameter.startswith("log_sigma") and before else None
        if factor is None and alarm.noise and (row := self._before(alarm, drifting)) is not None:
            factor = alarm.noise / math.exp(row[1 + 2 * process.names.index("log_sigma")])
        return with_change(amended(alarm, factor=factor), level, before)

    def _before(self, alarm: Alarm, drifting: bool) -> Array | None:
        """The last estimate that the change had not yet touched."""
        limit = max(
            alarm.onset_interval[0], alarm.onset - max((alarm.index - alarm.onset) // (4 if drifting else 1), EVERY)
        )
        steps = np.where(self.kept[:, 0] < limit, self.kept[:, 0], 0)
        return self.kept[steps.argmax()] if steps.max(initial=0) > 2 * EVERY else None


def with_change(alarm: Alarm, level: float, before: float) -> Alarm:
    return amended(
        alarm, level=level, change=level - before, relative_change=(level - before) / abs(before) if before else None
    )
