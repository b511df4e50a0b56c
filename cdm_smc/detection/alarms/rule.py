"""The rules for raising an alarm, and the threshold that they compare with."""

import math
import numbers

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm, Estimate
from cdm_smc.detection.alarms.channels import moved_channels
from cdm_smc.kernel import decision
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError

RULES = ("shiryaev", "multi")


class AlarmRule:
    """Reads alarms from a filter's table of particles, and remembers the latest one, which the next may revise."""

    def __init__(self, threshold: float, name: str) -> None:
        self.log_threshold, self._multi = check_rule(threshold, name)
        #: The step and the regime of the latest alarm.
        self.latest = np.array([-1, -1])

    def judge(self, table: Array, log_z: float, process: StateSampler, t: int) -> Alarm | None:
        """Return the alarm at step `t`, if there is one. Its `level` is θ as the model counts it."""
        if not log_z > self.log_threshold:
            return None
        numbers = np.zeros(decision.RATES + decision.EACH * len(process.tracked))
        margin, commits = log_z - self.log_threshold, process.keeps_alternatives
        if not decision.decide(table, margin, self._multi, commits, len(process.regimes), t, numbers):
            return None
        kind, onset = int(numbers[decision.NEW_REGIME]), int(numbers[decision.ONSET_MEDIAN])
        latest_step, latest_kind = self.latest.tolist()
        self.latest[:] = t, kind
        regime, rates = process.regimes[kind], numbers[decision.RATES :].reshape(-1, decision.EACH).tolist()
        moving = [i for i, p in enumerate(process.tracked) if p.name in process.moving]
        # The headline rate is that of a parameter which the new regime drives, if there is one.
        first = next((i for i in moving if regime.dynamic(process.tracked[i].name).is_driven()), 0)
        channels = []
        if moving and len(process.observations) > 1:
            channels = moved_channels(table, process, kind, process.tracked[first].name)
            first += channels[0] * len(process.names)
        mean, sd, low, high, level = rates[first] if rates else (0.0,) * decision.EACH
        noises = [i for i in moving if process.tracked[i].name == "log_sigma" and "log_sigma" in regime.dynamics]
        noises = noises[channels[0] :] if channels else noises
        return Alarm(
            index=t,
            onset=onset,
            onset_interval=(int(numbers[decision.ONSET_LOW]), int(numbers[decision.ONSET_HIGH])),
            regime=regime.name,
            probability=float(numbers[decision.PROBABILITY]),
            parameter=process.labels[first] if rates else "",
            rate=mean,
            rate_sd=sd,
            rate_interval=(low, high),
            rates={process.labels[i]: Estimate(*rates[i][:2]) for i in moving},
            revises=latest_step if commits and onset <= latest_step and kind != latest_kind else None,
            level=level if rates else None,
            noise=math.exp(min(rates[noises[0]][-1], 700)) if noises else None,
            channels=tuple(channels),
        )


def check_rule(threshold: float, name: str) -> tuple[float, bool]:
    """Return log h, and whether the rule is the multi-hypothesis one."""
    if isinstance(threshold, bool) or not isinstance(threshold, numbers.Real) or not float(threshold) > 0:
        raise InputError(f"threshold must be a number above 0, such as 99, not {threshold!r}.")
    if name not in RULES:
        raise InputError(f"rule must be {' or '.join(RULES)}, not {name!r}.")
    return math.log(threshold), name == "multi"


def threshold_from_alpha(alpha: float, *, strict: bool = False) -> float:
    """Return the threshold at which an alarm is false with a probability of at most `alpha`.

    The bound holds if the data follow the model.

    >>> threshold_from_alpha(0.2), threshold_from_alpha(0.2, strict=True)
    (4.0, 9.0)

    Args:
        alpha: The probability of a false alarm that you accept, above 0 and below 1.
        strict: Halve `alpha` first. That allows for the second alarm which it takes to undo a false one.

    Returns:
        The value to pass as `threshold`, which is 1 / alpha - 1.
    """
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha must be a probability above 0 and below 1, not {alpha!r}.")
    return (2 if strict else 1) / float(alpha) - 1
