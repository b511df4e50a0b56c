"""The hidden process of a model with an `Adaptive` observation, in plain NumPy.

A particle samples the changes: their times, kinds and sizes. Given those, the level and the noise's components
are linear and Gaussian, so it carries their Kalman means. The covariance and the `history` are the same for all
particles. They end each row, so that resampling and checkpoints need not know of them.

Z differs from the paper's in two ways, and `docs/auto.md` has the reasons. Paths with a second change before an alarm
are left out. And after an alarm only the particles of the announced kind count as unchanged.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cdm_smc.model.auto import history
from cdm_smc.model.dynamics import Drift, Jump
from cdm_smc.model.inputs import Exogenous
from cdm_smc.model.records import Record, first, layout
from cdm_smc.model.regimes import Regime
from cdm_smc.model.sampler import CHANGED, REGIME, RUN_LENGTH, StateSampler, category
from cdm_smc.support.arrays import HUGE, Array
from cdm_smc.support.errors import ModelError
from cdm_smc.support.randomness import Draws

#: The factor on the level and on each component of the noise from one step to the next.
_DECAY = np.r_[1.0, history.RHO]
#: What all particles have in common. The regime is the one that was announced last.
_COMMON = layout("regime", covariance=(len(_DECAY), len(_DECAY)), history=history.HISTORY)
_BUILT_IN = [(name, False) for name in ("steady", "rising", "falling")]
_BUILT_IN += [(name, True) for name in ("jump", "noisier", "quieter")]


class _Simulated(StateSampler):
    """The process that series are simulated from: a level in white noise."""

    always_tracked = ("mean", "log_sigma")


class AdaptiveSampler(StateSampler):
    """Draws the changes, and runs a Kalman filter for the level and the noise given them."""

    always_tracked = _Simulated.always_tracked
    keeps_alternatives = True

    def __init__(self, observations: Sequence[Any], regimes: Sequence[Regime], matrix: Array, initial: Array) -> None:
        observation, *others = observations
        if others:
            raise ModelError("an Adaptive observation takes one channel.")
        _check(regimes)
        super().__init__(observations, regimes, matrix, initial)
        self.constants = observation.constants
        self.hazards = np.minimum(self.hazards, 1 - 1e-9)
        # The trend estimate knows only the built-in regimes. A variant with others is reported from its particles.
        self.estimated = [(regime.name, regime.passing) for regime in regimes] == _BUILT_IN
        #: By kind of change: whether it lessens the noise.
        self.quieting = np.array([regime.dynamic("log_sigma").shift.median < 0 for regime in regimes])
        # Further columns: the kind of the last change, by how much it is backdated, and the log of its factor on σ.
        self._kind, self._backdating, self._factor, self._level = range(self.width, self.width + 4)
        self._means = slice(self._level, self._level + len(_DECAY))
        self.width = self._means.stop + _COMMON.itemsize // 8

    @cached_property
    def plain(self) -> StateSampler:
        return _Simulated(self.observations, self.regimes, self.matrix, self.initial)

    def start(self, count: int, draws: Draws) -> Array:
        x = np.zeros((count, self.width))
        x[:, REGIME] = x[:, self._kind] = category(self.initial, draws.uniform(REGIME, np.arange(count)))
        x[:, CHANGED] = x[:, REGIME] > 0
        return x

    def hazard(self, x: Array) -> Array:
        return self._hazard(self._common(x)) * (1 - x[:, CHANGED])

    def switch(self, x: Array, probability: Array, draws: Draws) -> Array:
        x[:, RUN_LENGTH] += 1
        rows = np.flatnonzero(draws.uniform(CHANGED, np.arange(len(x))) < probability)
        common = self._common(x)
        x[rows, self._kind] = category(self.matrix[int(common.regime)], draws.uniform(REGIME, rows))
        self._change(x, rows, common.history, history.backdating(common.history), draws)
        return rows

    def drift(self, x: Array, draws: Draws | None = None) -> None:
        super().drift(x, draws)
        common = self._common(x)
        decay = np.ones_like(_DECAY) if common.history.held else _DECAY
        x[:, self._means] *= decay
        x[:, self._level] += x[:, self.tracked[0].rate]
        innovation = np.r_[0.0, common.history.parts] * (1 - decay**2)
        common.covariance = common.covariance * np.outer(decay, decay) + np.diag(innovation)
        self._share(x, common)

    def moments(self, x: Array, channel: int, exogenous: Exogenous | None = None) -> tuple[Array, Array]:
        common = self._common(x)
        if not common.history.age:
            return np.full(len(x), common.history.tame), np.zeros(len(x))
        return x[:, self._means].sum(axis=1), self._variance(common) * np.exp(2 * x[:, self._factor])

    def log_density(self, x: Array, values: Array, exogenous: Exogenous | None = None) -> Array:
        common = self._common(x)
        past = common.history
        if not past.age:
            return np.zeros(len(x))
        total = x[:, CHANGED] * math.log1p(-self._hazard(common))
        if not past.plain:
            total[(x[:, RUN_LENGTH] == 0) & self.quieting[x[:, self._kind].astype(int)]] = -(HUGE**2)
        variance, white = self._variance(common), history.noise(past)
        outlier_variance = history.update(past, first(self.constants), values[0])
        if math.isinf(outlier_variance):
            return total
        sd = math.sqrt(variance + outlier_variance) * np.exp(x[:, self._factor])
        z = np.clip((values[0] - x[:, self._means].sum(axis=1)) / sd, -HUGE, HUGE)
        return total - z * z / 2 - np.log(sd) - math.log(2 * math.pi * (1 + outlier_variance / white)) / 2

    def observe(self, x: Array, values: Array, exogenous: Exogenous, draws: Draws) -> None:
        common = self._common(x)
        past = common.history
        started = past.age > 0
        variance = self._variance(common) if started else 0.0
        outlier_variance = history.update(past, first(self.constants), values[0])
        if not started:
            self._initialise(x, common, draws)
        elif outlier_variance < math.inf:
            cross_covariance = common.covariance.sum(axis=1)
            gain = cross_covariance / (variance + outlier_variance)
            x[:, self._means] += np.outer(values[0] - x[:, self._means].sum(axis=1), gain)
            common.covariance -= np.outer(cross_covariance, gain)
        self._share(x, common)
        # θ is a draw from its posterior, so that the particles' spread includes the Kalman variance.
        mean, noise = self.tracked
        log_sigma, log_sigma_variance = history.log_sigma(past)
        x[:, mean.theta] = draws.rng.normal(x[:, self._level], math.sqrt(max(common.covariance[0, 0], 0.0)))
        x[:, noise.theta] = draws.rng.normal(log_sigma + x[:, self._factor], math.sqrt(log_sigma_variance))

    def emit(self, x: Array, exogenous: Exogenous, rng: np.random.Generator) -> Array:
        mean, variance = self.moments(x, 0)
        return rng.normal(mean, np.sqrt(variance))[:, None]

    def last_change(self, x: Array) -> tuple[Array, Array]:
        return np.where(x[:, CHANGED], x[:, self._kind], x[:, REGIME]), x[:, RUN_LENGTH] + x[:, self._backdating]

    def announce(self, x: Array, regime: int, weights: Array) -> None:
        common = self._common(x)
        named = (x[:, CHANGED] > 0) & (x[:, self._kind] == regime)
        log_factor = 0.0
        if not self.regimes[regime].dynamic("log_sigma").shift.zero:
            log_factor = np.average(x[named, self._factor], weights=weights[named])
        x[:, self._factor] -= log_factor
        x[:, self._kind] = self.last_change(x)[0]
        x[:, CHANGED] = ~named
        common.regime = x[named, REGIME][weights[named].argmax()]
        changes_slope = not self.regimes[regime].passing
        drifts = not self.regimes[int(common.regime)].dynamic("mean").rate.zero
        history.reset_after_alarm(common.history, first(self.constants), math.exp(log_factor), changes_slope, drifts)
        self._share(x, common)

    def quantities(self, x: Array) -> dict[str, Array]:
        columns = {"kind": self._kind, "lead": self._backdating, "log_factor": self._factor, "means": self._means}
        extra = {name: x[:, column] for name, column in columns.items()}
        return super().quantities(x) | extra | {"common": x[0, self._means.stop :].view(_COMMON)}

    def from_quantities(self, count: int, stored: Mapping[str, Array]) -> Array:
        x = super().from_quantities(count, stored)
        self._share(x, self._common(x))
        return x

    def history_of(self, x: Array) -> Record:
        """Return a copy of what has been learnt from the values so far."""
        return self._common(x).history

    def _common(self, x: Array) -> Record:
        """Return a copy of what all particles have in common. `_share` writes it back."""
        return first(np.array(x[0, self._means.stop :]).view(_COMMON))

    def _share(self, x: Array, common: Record) -> None:
        x[:, self._means.stop :] = np.frombuffer(common.tobytes())

    def _hazard(self, common: Record) -> float:
        possible = common.history.age and history.may_change(common.history)
        return self.hazards[int(common.regime)] if possible else 0.0

    def _variance(self, common: Record) -> float:
        """Return the variance of the next value, if it is no outlier and the noise has not changed."""
        return history.SPARE * max(common.covariance.sum(), 0.0) + history.noise(common.history)

    def _initialise(self, x: Array, common: Record, draws: Draws) -> None:
        """Set the starting level. Until the noise can be estimated, that is all that the values are used for."""
        past = common.history
        trending = np.flatnonzero(x[:, CHANGED])
        x[:, self._level], variance = history.first_level(past)
        common.covariance = np.diag([variance, *past.parts])
        if not history.may_trend(past):
            x[:, [CHANGED, REGIME]] = 0
        elif past.age:
            self._change(x, trending, past, past.screen.seen, draws)

    def _change(self, x: Array, rows: Array, past: Record, backdating: float, draws: Draws) -> None:
        """Draw the sizes of the changes whose kinds the rows hold."""
        mean, noise = self.tracked
        x[rows, CHANGED] = 1
        x[rows, RUN_LENGTH] = 0
        x[rows, self._backdating] = backdating
        for kind in np.unique(x[rows, self._kind]).astype(int):
            regime = self.regimes[kind]
            chosen = rows[x[rows, self._kind] == kind]
            level, size = regime.dynamic("mean"), regime.dynamic("log_sigma")
            if regime.passing:
                jump = level.shift.quantile(draws.uniform(mean.start, chosen))
                x[chosen, self._level] += history.jump_unit(past) * jump
                x[chosen, self._factor] += size.shift.quantile(draws.uniform(noise.start, chosen))
            else:
                x[chosen, REGIME] = kind
                x[chosen, mean.rate] = past.unit * level.rate.quantile(draws.uniform(mean.rate, chosen))


def _check(regimes: Sequence[Regime]) -> None:
    """Refuse dynamics that the Kalman filter of the level cannot represent."""
    for regime in regimes:
        if regime.ageing:
            raise ModelError(f'"{regime.name}": with an Adaptive observation a hazard is one number.')
        for name, dynamic in regime.dynamics.items():
            fits = type(dynamic) is Drift and name == "mean"
            if regime.passing:
                fits = type(dynamic) is Jump and dynamic.rate.zero
            if not (fits and dynamic.noise.zero):
                raise ModelError(
                    f'"{regime.name}": with an Adaptive observation a regime takes mean=Drift(rate=...), '
                    "and an event Jump(by=...)."
                )
