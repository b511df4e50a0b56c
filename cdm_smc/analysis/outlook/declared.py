"""The futures of a declared model, which follow its own dynamics for as long as the present regime lasts."""

import math
from itertools import islice

import numpy as np

from cdm_smc.analysis.outlook.answer import HEADING, Outlook
from cdm_smc.analysis.outlook.futures import HORIZON, Futures
from cdm_smc.analysis.outlook.question import SIGNS, Limit
from cdm_smc.detection.alarms.alarm import Alarm, as_theta, natural, rate_sign
from cdm_smc.detection.interpreters.particles import ParticleInterpreter
from cdm_smc.model.dynamics import Drift
from cdm_smc.support.arrays import Array

#: This many futures are drawn. Those that have to be simulated step by step are a tenth as many, and at most so long.
_DRAWS, _LONGEST_SIMULATION = 4000, 5000


class DeclaredFutures:
    """The posterior of a declared model's one moving parameter, given the present regime."""

    def __init__(self, interpreter: ParticleInterpreter, steps: int, rng: np.random.Generator) -> None:
        """The series has had so many `steps`."""
        self._loop, self._rng, process = interpreter.loop, rng, interpreter.loop.process
        self._parameter = parameter = next(p for p in process.tracked if p.name == process.moving[0])
        x, weights = interpreter.particles(_DRAWS, rng)
        weights, drifting = interpreter.present_drift(x, weights, parameter)
        self._x = x[rng.choice(len(x), _DRAWS, p=weights)]
        self._horizon = math.inf if drifting else HORIZON * steps
        self.level = float(natural(parameter.name, np.median(self._x[:, parameter.theta])))
        first = interpreter.first_theta(parameter)
        self.first_level = self.level if math.isnan(first) else float(natural(parameter.name, first))

    def futures(self, levels: Array, sign: int) -> Futures:
        """Return when each future reaches each level, going up if `sign` is 1 and else down."""
        name, regimes = self._parameter.name, self._loop.process.regimes
        if all(type(regime.dynamic(name)) is Drift for regime in regimes if not regime.passing):
            steps = np.column_stack([self._by_formula(as_theta(name, level), sign) for level in levels[::-1]][::-1])
        else:
            steps = self._by_simulation(levels, sign)
        return Futures(np.where(steps[:, -1:] < self._horizon, steps, np.inf))

    def _by_formula(self, theta: float, sign: int) -> Array:
        """Draw each particle's steps to a value of θ. For a drift with noise, their law is the inverse Gaussian.

        θ is NaN for a level that the parameter cannot take, such as a rate of 0. That is never reached.
        """
        x, parameter = self._x, self._parameter
        gap, rate, noise = sign * (theta - x[:, parameter.theta]), sign * x[:, parameter.rate], x[:, parameter.noise]
        steps, towards = np.where(gap <= 0, 0.0, np.inf), (gap > 0) & (rate > 0)
        steps[towards] = gap[towards] / rate[towards]
        noisy = towards & (noise > 1e-6 * gap)
        steps[noisy] = self._rng.wald(steps[noisy], (gap[noisy] / noise[noisy]) ** 2)
        return steps

    def _by_simulation(self, levels: Array, sign: int) -> Array:
        steps, parameter = np.full((_DRAWS // 10, len(levels)), np.inf), self._parameter
        for ahead, (x, _) in enumerate(islice(self._loop.futures(len(steps), self._rng), _LONGEST_SIMULATION), 1):
            crossed = sign * (natural(parameter.name, x[:, parameter.theta])[:, None] - levels) >= 0
            steps[np.isinf(steps) & crossed] = ahead
            if np.isfinite(steps).all():
                break
        return steps


def outlook_from_alarm(alarm: Alarm, limit: Limit, rows_per_step: int) -> Outlook | None:
    """Return what follows from an alarm's own level and rate, if they head for the limit from within."""
    if alarm.level is None:
        return None
    gap = as_theta(alarm.parameter, limit.value) - as_theta(alarm.parameter, alarm.level)
    if not gap * rate_sign(alarm) > 0 or (limit.side and SIGNS[limit.side] * gap < 0):
        return None
    # The interval may reach to a rate of 0, and JSON has no infinity.
    rates = sorted(max(rate / gap, 1e-15) for rate in (*alarm.rate_interval, alarm.rate))
    late, median, early = (rows_per_step / rate for rate in rates)
    side = "upper" if gap > 0 else "lower"
    return Outlook(limit.value, median, (early, late), alarm.probability, verdict=HEADING, side=side, level=alarm.level)
