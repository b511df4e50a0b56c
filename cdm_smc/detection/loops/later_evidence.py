"""What the later values of a series say about θ at an earlier step, along each of many paths.

A plateau shows how far the ramp before it has risen, and so when that began. Given a path's later changes, the later
values have a log likelihood that is about quadratic in θ:

    slope·(θ - c) - precision·(θ - c)²/2,        where c is the filter's estimate of θ at that step.

This is the backward information filter. It is exact for a Gaussian mean under linear dynamics. Any other density or
dynamic is expanded about c.
"""

import numpy as np

from cdm_smc.detection.summaries import PER_PARAMETER, parameter_column
from cdm_smc.model.inputs import Exogenous
from cdm_smc.model.sampler import REGIME, RUN_LENGTH, StateSampler, Tracked
from cdm_smc.support.arrays import Array

#: The weights of candidates are flattened until they are worth so many equal ones, or this many times.
_LEAST_ESS, _FLATTENINGS = 5, 20


def can_look_back(process: StateSampler) -> bool:
    """Tell whether a model moves one parameter, by steps that follow from its last value alone."""
    dynamics = [dynamic for regime in process.regimes for dynamic in regime.dynamics.values()]
    plain = all(dynamic.depth == 1 and "rng" not in dynamic.supplied for dynamic in dynamics)
    return plain and len(process.moving) == 1 and not process.keeps_alternatives


class LaterEvidence:
    """The slope and precision for each path and channel. They start at the last step, and `step_back` moves them."""

    def __init__(self, process: StateSampler, steps: Array, summaries: Array, first_step: int, paths: int) -> None:
        """`steps` has the values and then any covariates, and `summaries` are the filter's for them."""
        self._process, self._steps, self._first_step = process, steps, first_step
        estimates = summaries[:, parameter_column(process, 0) : parameter_column(process, len(process.tracked))]
        #: [step, tracked parameter]
        self._centres = estimates[:, ::PER_PARAMETER]
        self._numbers = [i for i, p in enumerate(process.tracked) if p.name in process.moving]
        #: For each tracked parameter: the distance over which derivatives are taken.
        self._spacings = np.maximum(np.quantile(estimates[:, 1::PER_PARAMETER], 0.75, axis=0), 1e-100)
        self._slope, self._precision = np.zeros((2, len(self._numbers), paths))
        shifts = [regime.dynamic(process.moving[0]).shift.strata(1) for regime in process.regimes]
        #: By regime: the mean and the variance of θ's jump at a change.
        self._shifts: Array = np.array(shifts)[..., 0]

    def weights(self, t: int, paths: Array, candidates: Array) -> Array:
        """Return how well each of the particles of step `t` suits each of these paths: [path, candidate]."""
        log_weights = np.zeros((len(paths), len(candidates)))
        for channel, number in enumerate(self._numbers):
            gap = candidates[:, self._process.tracked[number].theta] - self._centres[t, number]
            log_weights += gap * (self._slope[channel, paths, None] - self._precision[channel, paths, None] * gap / 2)
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        # Otherwise the few candidates that come nearest would be taken for certain, as happens with many channels.
        for _ in range(_FLATTENINGS):
            if not (few := weights.sum(axis=1) ** 2 < _LEAST_ESS * (weights**2).sum(axis=1)).any():
                break
            weights[few] = np.sqrt(weights[few])
        return weights

    def step_back(self, t: int, x: Array, duration: float) -> None:
        """Take in the values of step `t`, and go on to the step before. `x` has each path's particle at step `t`."""
        process, count = self._process, len(x)
        both = np.vstack([x, x])
        process.set_duration(both, duration)
        for number in self._numbers:
            both[:, process.tracked[number].theta] = self._centres[t - 1, number] + np.repeat(
                [0, self._spacings[number]], count
            )
        process.drift(both)
        shift, shift_variance = self._shifts[x[:, REGIME].astype(int)].T * (x[:, RUN_LENGTH] == 0)
        for channel, number in enumerate(self._numbers):
            p = process.tracked[number]
            slope, precision = self._expand(t, p, self._spacings[number])
            slope, precision = slope + self._slope[channel], precision + self._precision[channel]
            moved, beside = both[:count, p.theta], both[count:, p.theta]
            gain = (beside - moved) / self._spacings[number]
            gap = moved + gain * shift - self._centres[t, number]
            damping = 1 / (1 + precision * (process.noise(both, p)[:count] ** 2 + gain**2 * shift_variance))
            self._slope[channel] = gain * damping * (slope - precision * gap)
            self._precision[channel] = gain**2 * damping * precision
        lost = ~np.isfinite(self._slope + self._precision)
        self._slope[lost] = self._precision[lost] = 0.0

    def _expand(self, t: int, p: Tracked, spacing: float) -> tuple[float, float]:
        """Return the slope and the precision of the log density of one channel's value at step `t`."""
        process, row, index = self._process, self._steps[t], self._process.value_index[p.channel]
        covariates, x = row[process.channels :], np.zeros((3, process.width))
        x[:, [tracked.theta for tracked in process.tracked]] = self._centres[t]
        x[:, p.theta] += spacing * np.array([-1, 0, 1])
        past = process.past(x, p.channel)
        if process.order:
            past[:] = self._steps[t - process.order : t, index][::-1] if t >= process.order else np.nan
        if not process.is_informative(x, p.channel, row[index]) or np.isnan(covariates).any():
            return 0.0, 0.0
        theta = process.theta(x, p.channel, Exogenous(self._first_step + t, covariates if len(covariates) else None))
        below, at, above = process.observations[p.channel].log_density(row[index], theta, past) + np.zeros(3)
        if not np.isfinite(below + at + above):
            return 0.0, 0.0
        return (above - below) / (2 * spacing), max(2 * at - below - above, 0.0) / spacing**2
