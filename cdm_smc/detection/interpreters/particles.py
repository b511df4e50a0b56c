"""The interpreter of declared models. It passes on each of the filter's alarms, and adds how large the change is."""

import math
from collections.abc import Mapping

import numpy as np

from cdm_smc.detection.alarms.alarm import (
    Alarm,
    amended,
    motion,
    motion_of,
    natural,
    rate_sign,
    regime_of,
    steady_alarm,
)
from cdm_smc.detection.alarms.channels import by_rate
from cdm_smc.detection.interpreters.base import Interpreter
from cdm_smc.detection.interpreters.level_history import LevelHistory
from cdm_smc.detection.loops.base import Loop
from cdm_smc.detection.settings import Settings
from cdm_smc.model.sampler import REGIME, RUN_LENGTH, Tracked
from cdm_smc.support.arrays import Array

_DRAWS = 1000
#: An announced drift counts as the present regime, unless its probability has fallen below this.
_DOUBTFUL = 0.1


class ParticleInterpreter(Interpreter):
    def __init__(self, loop: Loop, settings: Settings) -> None:
        super().__init__(loop, settings)
        self.direction = 0
        #: The level at which the announced drift began, for as long as the alarms say that it goes on.
        self._drift_start: float | None = None
        self._history = LevelHistory(loop.process)
        self.columns_read = self._history.columns

    def take(
        self, raised: Alarm | None, steps: Array, durations: Array | None, summaries: Array, cautious: bool
    ) -> tuple[list[Alarm], None]:
        first = self.loop.t - len(steps)
        self._history.add_values(first, steps)
        self._history.add_summaries(first, summaries[:-1] if raised else summaries)
        if not raised:
            return [], None
        alarm = self._announce(raised)
        self._history.add_summaries(self.loop.t - 1, summaries[-1:])
        return [alarm], None

    def take_one(self, raised: Alarm | None, value: float, summary: Array) -> list[Alarm]:
        step = self.loop.t - 1
        self._history.add_value(step, value)
        alarms = [self._announce(raised)] if raised else []
        self._history.add_summary(step, summary)
        return alarms

    def take_unchanged(self, steps: Array, summaries: Array, durations: Array | None = None) -> None:
        self._history.add_summaries(0, summaries)

    def _announce(self, raised: Alarm) -> Alarm:
        """Return the alarm with its size, and note what it says about a drift."""
        alarm, process = self._history.sized(raised, bool(self.direction)), self.loop.process
        if motion_of(alarm, process) == "drifts" and alarm.level is not None:
            self._drift_start, self.direction = alarm.level - (alarm.change or 0.0), int(np.sign(alarm.rate))
        elif not regime_of(alarm, process).passing or not alarm.rate * self.direction > 0:
            self._drift_start, self.direction = None, 0
        elif not rate_sign(alarm):  # The drift is taken back, though no alarm has said that it is over.
            self._drift_start = None
        return alarm

    def current(self) -> Alarm:
        process, now = self.loop.process, self.loop.t - 1
        x, weights = self.loop.particles(_DRAWS, np.random.default_rng(self.settings.seed))
        masses = np.bincount(x[:, REGIME].astype(int), weights)
        regime, probability = process.regimes[int(masses.argmax())], min(float(masses.max()), 1.0)
        weights = weights * (x[:, REGIME] == masses.argmax()) / masses.max()
        by_age = np.argsort(x[:, RUN_LENGTH])
        onset = max(now - int(x[by_age[np.searchsorted(weights[by_age].cumsum(), 0.5)], RUN_LENGTH]), 0)
        if not process.tracked:
            return steady_alarm(now, onset, regime.name, probability, "", math.nan)
        # As in an alarm, it speaks of a parameter that the regime drives, if there is one.
        number = next((i for i, p in enumerate(process.tracked) if motion(regime, p.name) == "drifts"), 0)
        if len(process.observations) > 1:
            name = process.tracked[number].name
            rates = np.array([process.increment(x, p) for p in process.tracked if p.name == name])
            sds = np.sqrt((rates - (rates @ weights)[:, None]) ** 2 @ weights)
            number += by_rate(rates @ weights, sds, regime, name)[0] * len(process.names)
        parameter, label = process.tracked[number], process.labels[number]
        theta = float(weights @ x[:, parameter.theta])
        alarm = steady_alarm(now, onset, regime.name, probability, label, float(natural(label, theta)))
        if masses.argmax() == 0 or motion(regime, parameter.name) != "drifts":
            return alarm
        increments = process.increment(x, parameter)
        rate = float(weights @ increments)
        alarm = amended(alarm, level=theta, rate=rate, rate_sd=math.sqrt(weights @ (increments - rate) ** 2))
        return self._history.sized(alarm, drifting=False)

    def present_drift(self, x: Array, weights: Array, parameter: Tracked) -> tuple[Array, bool]:
        """Return the particles' weights given the present regime, and whether that is a drift."""
        direction = 0 if self._drift_start is None else self.direction
        going_on = weights * (self.loop.process.increment(x, parameter) * direction > 0)
        drifting = bool(going_on.sum() > _DOUBTFUL)
        return going_on / going_on.sum() if drifting else weights, drifting

    def first_theta(self, parameter: Tracked) -> float:
        """Return a parameter as it was estimated after the first few steps, or NaN before them."""
        return self._history.first_theta(self.loop.process.tracked.index(parameter))

    def state(self) -> dict[str, Array]:
        drift = {"direction": np.array(self.direction), "drifting_from": np.array(self._drift_start, dtype=float)}
        return drift | self._history.state()

    def restore(self, stored: Mapping[str, Array]) -> None:
        self.direction = int(stored["direction"])
        self._drift_start = None if np.isnan(stored["drifting_from"]) else float(stored["drifting_from"])
        self._history.restore(stored)
