"""Selecting the alarms that matter to the user, by `min_change` and `only`. The filter runs as it would without."""

import json
import math
import numbers
import re
from dataclasses import asdict
from typing import Any

import numpy as np

from cdm_smc.detection.alarms.alarm import (
    NEVER,
    Z_90,
    Alarm,
    Estimate,
    alarm_from_json,
    amended,
    motion_of,
    natural,
    with_change,
)
from cdm_smc.detection.summaries import PER_PARAMETER, parameter_column
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError

DIRECTIONS = {None: 0, "up": 1, "down": -1}
#: This many small jumps in one direction are a staircase, whose steps add up.
_STAIRCASE = 2
#: A single jump's size may still grow for twice its age at the alarm, and this many steps more.
_SETTLING = 20


def parse_min_change(min_change: Any) -> tuple[float, bool]:
    """Return the least change that matters, and whether it is a share of the old level."""
    text = min_change.strip() if isinstance(min_change, str) else ""
    if re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)? ?%?", text):
        return float(text.rstrip("% ")) / (100 if "%" in text else 1), "%" in text
    if isinstance(min_change, numbers.Real) and not isinstance(min_change, bool) and 0 <= float(min_change) < math.inf:
        return float(min_change), False
    raise InputError(f'min_change takes an amount such as 2.5, or a percentage such as "5%", not {min_change!r}.')


class Relevance:
    """Passes on the alarms that matter, and holds back a small change until it has grown large enough."""

    def __init__(self, process: StateSampler, min_change: Any, only: str | None) -> None:
        self._process, self._only = process, DIRECTIONS[only]
        self._least, self._relative = parse_min_change(0 if min_change is None else min_change)
        #: The change that is too small so far, the level before it, and the number of alarms that it is made of.
        self._held: Alarm | None = None
        self._old_level, self._parts = 0.0, 0
        #: Whether that change may still grow without another alarm.
        self._growing = False
        #: The direction of the drift that the user has been told of, or 0.
        self.announced_drift = 0
        #: The step of the last alarm that came in; and the same if it was passed on, or else -1.
        self._last_alarm, self._last_passed = 0, -1
        #: The step at which `check_growth_and_schedule` is to be called next.
        self.due = NEVER

    @property
    def growing_change(self) -> Alarm | None:
        """The change that is held back, if it may still grow without another alarm."""
        return self._held if self._growing else None

    def select(self, alarm: Alarm) -> list[Alarm]:
        """Take an alarm, and return what the user gets of it."""
        revises_passed = alarm.revises is not None and alarm.revises == self._last_passed
        revises_any = alarm.revises is not None
        passed = self._select(alarm if revises_passed else amended(alarm, revises=None), revises_passed, revises_any)
        self._last_alarm, self._last_passed = alarm.index, alarm.index if passed else -1
        self.due = alarm.index if self.growing_change else NEVER
        return passed

    def check_growth(self, first: int, summaries: Array) -> list[Alarm]:
        """Take the summaries of steps without an alarm, from `first` on. Return the held alarm once it matters."""
        if not (held := self.growing_change):
            return []
        theta, sd, rate, rate_sd = self._estimates(held, summaries).T
        sign = _direction(held)
        # An estimate runs on for a while after a ramp has ended, so it has to pass the mark by one of its own sd.
        surely_moved = sign * (natural(held.parameter, theta - sign * sd) - self._old_level)
        large = np.flatnonzero(surely_moved >= self._needed(self._old_level))
        if not len(large) or first + large[0] > self._settled_at(held):
            return []
        i = int(large[0])
        now = Estimate(float(rate[i]), float(rate_sd[i]))
        interval = now.mean - Z_90 * now.sd, now.mean + Z_90 * now.sd
        rates = held.rates | {held.parameter: now}
        alarm = amended(held, index=first + i, rate=now.mean, rate_sd=now.sd, rate_interval=interval, rates=rates)
        self._last_passed = self._last_alarm
        return self._pass_on(with_change(alarm, float(natural(held.parameter, theta[i])), self._old_level))

    def check_growth_and_schedule(self, step: int, summary: Array) -> list[Alarm]:
        """Do what `check_growth` does for one summary, where each is costly to get, and set when the next is `due`."""
        alarms, self.due = self.check_growth(step, summary), NEVER
        if (held := self.growing_change) and step < self._settled_at(held):
            level, sd, rate, _ = self._estimates(held, summary)[0].tolist()
            sign = _direction(held)
            wait = 1 + min(step - held.onset, 2 * (step - self._last_alarm)) // 8
            if sign * rate > 0:  # Look again halfway to the mark, if that is sooner.
                left = self._needed(self._old_level) - sign * (level - self._old_level) + sd
                wait = max(int(min(left / (2 * sign * rate), wait)), 1)
            self.due = step + wait
        return alarms

    def _select(self, alarm: Alarm, revises_passed: bool, revises_any: bool) -> list[Alarm]:
        motion, sign = motion_of(alarm, self._process), _direction(alarm)
        level, change = alarm.level or 0.0, alarm.change or 0.0
        if alarm.factor == 0:  # A series that is stuck may hide a change of any size.
            return [alarm]
        if motion == "rests" and alarm.noise and alarm.regime != self._process.regimes[0].name:
            noise_change = abs(alarm.noise * (1 - 1 / (alarm.factor or math.inf)))
            return [alarm] if revises_passed or (not self._only and noise_change >= self._needed(level)) else []
        if motion == "rests":  # The end of a change matters if its start did.
            ends_announced = self.announced_drift or revises_passed
            self._held = None if revises_any else self._held
            self._growing, self.announced_drift = False, 0
            return [alarm] if ends_announced else []
        wanted = self._only in (0, sign)
        if wanted and (revises_passed or abs(change) >= self._needed(level - change)):
            return self._pass_on(alarm)
        passed = []
        if revises_passed or (motion == "drifts" and self.announced_drift not in (0, sign)):
            # What the user was told of is over, or was not so.
            end = amended(alarm, regime=self._process.regimes[0].name, rate=0.0, rate_sd=0.0, rate_interval=(0.0, 0.0))
            passed, self.announced_drift = [with_change(end, level, level)], 0
        if not wanted:
            self._held = None
            return passed
        return passed + self._add_to_held(alarm, revises_any)

    def _add_to_held(self, alarm: Alarm, revises_any: bool) -> list[Alarm]:
        """Add a small change to the held one if it continues that, and else hold it instead."""
        held, motion, sign = self._held, motion_of(alarm, self._process), _direction(alarm)
        level, change = alarm.level or 0.0, alarm.change or 0.0
        continues = held and _direction(held) == sign and sign * (level - change - self._old_level) > 0
        if not (held and continues and self._parts > revises_any):
            return self._hold(alarm)
        if not revises_any:
            self._parts += 1
        short_pause = alarm.onset - self._last_alarm < self._last_alarm - held.onset
        drifts = "drifts" in (motion, motion_of(held, self._process))
        self._growing = self._parts >= _STAIRCASE or (short_pause and drifts)
        self._held = amended(alarm, onset=held.onset, onset_interval=held.onset_interval, revises=None)
        if motion == "drifts" and not self._growing:
            return self._hold(alarm)
        if motion == "jumps" and sign * (level - self._old_level) >= self._needed(self._old_level):
            return self._pass_on(with_change(self._held, level, self._old_level))
        return []

    def _hold(self, alarm: Alarm) -> list[Alarm]:
        self._held, self._growing, self._parts = amended(alarm, revises=None), True, 1
        self._old_level = (alarm.level or 0.0) - (alarm.change or 0.0)
        return []

    def _pass_on(self, alarm: Alarm) -> list[Alarm]:
        self._held, self._growing = None, False
        if motion_of(alarm, self._process) == "drifts":
            self.announced_drift = _direction(alarm)
        elif alarm.revises is not None:
            self.announced_drift = 0
        return [alarm]

    def _estimates(self, held: Alarm, summaries: Array) -> Array:
        """Return [step, 4]: the mean and sd of the held change's parameter, and of its rate."""
        first = parameter_column(self._process, self._process.labels.index(held.parameter))
        return summaries[:, first : first + PER_PARAMETER]

    def _settled_at(self, held: Alarm) -> int:
        """Return the last step at which a change may still grow. A jump's size is soon known, and the rest is new."""
        single_jump = motion_of(held, self._process) == "jumps" and self._parts < _STAIRCASE
        return held.index + 2 * (held.index - held.onset) + _SETTLING if single_jump else NEVER

    def _needed(self, old_level: float) -> float:
        return self._least * abs(old_level) if self._relative else self._least

    def state(self) -> Array:
        held = self._held and asdict(self._held)
        fields = [held, self._old_level, self._parts, self._last_alarm, self._growing]
        return np.array(json.dumps([*fields, self.announced_drift, self._last_passed, self.due]))

    def restore(self, stored: Array) -> None:
        held, self._old_level, self._parts, self._last_alarm, self._growing, *rest = json.loads(str(stored))
        self.announced_drift, self._last_passed, self.due = [*rest, 0][:3]  # Format 2 has no `due`.
        if held:
            self._held = alarm_from_json(held)


def _direction(alarm: Alarm) -> int:
    return int(np.sign(alarm.change or alarm.rate))
