"""Which changes matter to the user: `min_change` and `only`. The filter goes on as without them."""

import json
import math
import numbers
import re
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm, Estimate
from cdm_smc.detection.alarms.sizes import kind_of, natural, with_change
from cdm_smc.kernel.table import PROBABILITIES
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError

DIRECTIONS = {None: 0, "up": 1, "down": -1}
NEVER = 2**62
#: So many small jumps in one direction add up.
_STAIRS = 2
_SETTLING = 20


def amount_of(min_change: Any) -> tuple[float, bool]:
    """The least change, and whether it is a share of the old level."""
    text = min_change.strip() if isinstance(min_change, str) else ""
    if re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)? ?%?", text):
        return float(text.rstrip("% ")) / (100 if "%" in text else 1), "%" in text
    if isinstance(min_change, numbers.Real) and not isinstance(min_change, bool) and 0 <= float(min_change) < math.inf:
        return float(min_change), False
    raise InputError(f'min_change takes an amount such as 2.5, or a percentage such as "5%", not {min_change!r}.')


class Relevance:
    """Passes on the alarms that matter, and holds back a small change until it has added up."""

    def __init__(self, process: StateSampler, min_change: Any, only: str | None) -> None:
        self._process, self._only = process, DIRECTIONS[only]
        self._least, self._relative = amount_of(0 if min_change is None else min_change)
        #: The change that is too small so far, from the level `before`; its number of alarms, and the last's step.
        self._held: Alarm | None = None
        self._before, self._parts, self._last = 0.0, 0, 0
        #: Whether that change may still grow, and the direction of the drift that the user believes in.
        self._growing, self._open = False, 0
        #: The step of the filter's last alarm, if that was passed on.
        self._told = -1
        #: The step at which to `look` at a trend estimate again.
        self.due = NEVER

    @property
    def watching(self) -> bool:
        return bool(self._held and self._growing)

    def watch(self, first: int, summaries: Array) -> list[Alarm]:
        """Take the summaries of steps without an alarm, from `first` on."""
        if not (self._held and self._growing):
            return []
        held, at = self._held, self._column(self._held)
        theta, sd, rate, rate_sd = summaries[:, at : at + 4].T
        sign = _direction(held)
        # An estimate runs on for a while after a ramp has ended, so it has to be past the mark by its own doubt.
        past = np.flatnonzero(
            sign * (natural(held.parameter, theta - sign * sd) - self._before) >= self._mark(self._before)
        )
        past = past[first + past <= self._settled(held)]
        if not len(past):
            return []
        i = int(past[0])
        now = Estimate(float(rate[i]), float(rate_sd[i]))
        interval = now.mean - 1.645 * now.sd, now.mean + 1.645 * now.sd
        alarm = replace(
            held,
            index=first + i,
            rate=now.mean,
            rate_sd=now.sd,
            rate_interval=interval,
            rates=held.rates | {held.parameter: now},
        )
        self._told = self._last
        return self._tell(with_change(alarm, float(natural(held.parameter, theta[i])), self._before))

    def look(self, step: int, summary: Array) -> list[Alarm]:
        """As `watch`, for a table of one summary, where each takes long to get. It sets when the next is `due`."""
        alarms, self.due = self.watch(step, summary), NEVER
        if self._held and self._growing and step < self._settled(self._held):
            level, sd, rate = summary[0, self._column(self._held) :][:3].tolist()
            sign, wait = _direction(self._held), 1 + min(step - self._held.onset, 2 * (step - self._last)) // 8
            left = self._mark(self._before) - sign * (level - self._before) + sd
            self.due = step + (max(int(min(left / (2 * sign * rate), wait)), 1) if sign * rate > 0 else wait)
        return alarms

    def _column(self, held: Alarm) -> int:
        return PROBABILITIES + len(self._process.regimes) + 4 * self._process.labels.index(held.parameter)

    def _settled(self, held: Alarm) -> int:
        """The last step at which a change may still grow. A jump's size is soon known, and what comes later is new."""
        alone = self._kind(held) == "jumps" and self._parts < _STAIRS
        return held.index + 2 * (held.index - held.onset) + _SETTLING if alone else NEVER

    def judge(self, alarm: Alarm) -> list[Alarm]:
        """Take an alarm of the filter, and return what the user gets of it."""
        revising = alarm.revises is not None and alarm.revises == self._told
        told = self._judge(alarm if revising else replace(alarm, revises=None), revising, alarm.revises is not None)
        self._told, self._last = alarm.index if told else -1, alarm.index
        self.due = alarm.index if self.watching else NEVER
        return told

    def state(self) -> Array:
        held = self._held and asdict(self._held)
        return np.array(
            json.dumps([held, self._before, self._parts, self._last, self._growing, self._open, self._told, self.due])
        )

    def restore(self, stored: Array) -> None:
        held, self._before, self._parts, self._last, self._growing, self._open, self._told, *due = json.loads(
            str(stored)
        )
        self.due = due[0] if due else 0  # Format 2 has none.
        if held:
            held |= {name: tuple(held[name]) for name in ("onset_interval", "rate_interval")}
            self._held = Alarm(**held | {"rates": {name: Estimate(*pair) for name, pair in held["rates"].items()}})

    def _judge(self, alarm: Alarm, revising: bool, replacing: bool) -> list[Alarm]:
        kind, sign, level, change = self._kind(alarm), _direction(alarm), alarm.level or 0.0, alarm.change or 0.0
        if alarm.factor == 0:  # A series that is stuck may hide a change of any size.
            return [alarm]
        if kind == "rests" and alarm.noise and alarm.regime != self._process.regimes[0].name:
            grown = abs(alarm.noise * (1 - 1 / (alarm.factor or math.inf)))
            return [alarm] * (revising or (not self._only and grown >= self._mark(level)))
        if kind == "rests":
            self._held, self._growing = None if replacing else self._held, False
            known, self._open = bool(self._open or revising), 0
            return [alarm] * known
        wanted = self._only in (0, sign)
        if wanted and (revising or abs(change) >= self._mark(level - change)):
            return self._tell(alarm)
        held, ended = self._held, []
        if revising or (self._open and kind == "drifts" and self._open != sign):
            # What the user was told of is over, or was not so.
            ended, self._open = [self._as_end(alarm)], 0
        if not wanted:
            self._held = None
        elif (
            held and self._parts > replacing and _direction(held) == sign and sign * (level - change - self._before) > 0
        ):
            self._parts += not replacing
            lasted, paused = self._last - held.onset, alarm.onset - self._last
            self._growing = self._parts >= _STAIRS or (paused < lasted and "drifts" in (kind, self._kind(held)))
            self._held = replace(alarm, onset=held.onset, onset_interval=held.onset_interval, revises=None)
            if kind == "drifts" and not self._growing:
                self._hold(alarm)
            elif kind == "jumps" and sign * (level - self._before) >= self._mark(self._before):
                return ended + self._tell(with_change(self._held, level, self._before))
        else:
            self._hold(alarm)
        return ended

    def _hold(self, alarm: Alarm) -> None:
        self._held, self._growing, self._parts = replace(alarm, revises=None), True, 1
        self._before = (alarm.level or 0.0) - (alarm.change or 0.0)

    def _tell(self, alarm: Alarm) -> list[Alarm]:
        self._held, self._growing = None, False
        if self._kind(alarm) == "drifts":
            self._open = _direction(alarm)
        elif alarm.revises is not None:
            self._open = 0
        return [alarm]

    def _as_end(self, alarm: Alarm) -> Alarm:
        ended = replace(alarm, regime=self._process.regimes[0].name, rate=0.0, rate_sd=0.0, rate_interval=(0.0, 0.0))
        return with_change(ended, alarm.level or 0.0, alarm.level or 0.0)

    def _kind(self, alarm: Alarm) -> str:
        return kind_of(next(regime for regime in self._process.regimes if regime.name == alarm.regime), alarm.parameter)

    def _mark(self, before: float) -> float:
        return self._least * abs(before) if self._relative else self._least


def _direction(alarm: Alarm) -> int:
    return int(np.sign(alarm.change or alarm.rate))
