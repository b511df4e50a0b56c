"""The hidden process of a model with an `Adaptive` observation, in plain NumPy.

A particle samples the changes: their times, kinds and sizes. Given those, the level and the parts of the noise are
linear and Gaussian, so it carries their Kalman means. The covariance and the `history` are the same for all
particles. They end each row, so that resampling and checkpoints need not know of them.

Z differs from the paper's in two ways, and `docs/model.md` has the reasons. Paths with a second change before an alarm
are left out. And after an alarm only the particles of the announced kind count as unchanged.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from cdm_smc.model.auto import history
from cdm_smc.model.auto.observation import Adaptive
from cdm_smc.model.dynamics import Drift, Jump
from cdm_smc.model.observations import Observation
from cdm_smc.model.records import Record, fill, first, layout
from cdm_smc.model.regimes import Regime
from cdm_smc.model.sampler import CHANGED, REGIME, RUN_LENGTH, StateSampler, category
from cdm_smc.support.arrays import HUGE, Array
from cdm_smc.support.errors import ModelError
from cdm_smc.support.randomness import Draws

#: The factor on the level and on each part from one step to the next.
_DECAY = np.r_[1.0, history.RHO]
#: What all particles have in common. The regime is the one that was announced last.
_COMMON = layout("regime", covariance=(len(_DECAY), len(_DECAY)), history=history.HISTORY)
_BUILT_IN = [(name, False) for name in ("steady", "rising", "falling")]
_BUILT_IN += [(name, True) for name in ("jump", "noisier", "quieter")]


class _Simulated(StateSampler):
    learnt = ("mean", "log_sigma")


class AdaptiveSampler(StateSampler):
    learnt, keeps_alternatives = _Simulated.learnt, True

    def __init__(
        self, observations: Sequence[Observation], regimes: Sequence[Regime], matrix: Array, initial: Array
    ) -> None:
        observation, *others = observations
        assert isinstance(observation, Adaptive)
        if others:
            raise ModelError("an Adaptive observation takes one channel.")
        _check(regimes)
        super().__init__(observations, regimes, matrix, initial)
        self.constants, self.hazards = observation.constants, np.minimum(self.hazards, 1 - 1e-9)
        # The trend estimate speaks in the built-in model's terms. A variant with other regimes speaks for itself.
        self.estimated = [(regime.name, regime.passing) for regime in regimes] == _BUILT_IN
        #: By kind of change: whether it lessens the noise.
        self.quieting = np.array([regime.dynamic("log_sigma").shift.median < 0 for regime in regimes])
        # Further columns: the kind of the last change, by how much it is backdated, and the log of its factor on σ.
        self._kind, self._lead, self._factor, self._level = range(self.width, self.width + 4)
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
        rows, common = np.flatnonzero(draws.uniform(CHANGED, np.arange(len(x))) < probability), self._common(x)
        x[rows, self._kind] = category(self.matrix[int(common.regime)], draws.uniform(REGIME, rows))
        self._change(x, rows, common.history, history.backdating(common.history), draws)
        return rows

    def drift(self, x: Array) -> None:
        super().drift(x)
        common = self._common(x)
        decay = np.ones_like(_DECAY) if common.history.held else _DECAY
        x[:, self._means] *= decay
        x[:, self._level] += x[:, self.tracked[0].rate]
        fresh = np.r_[0.0, common.history.parts] * (1 - decay**2)
        common.covariance = common.covariance * np.outer(decay, decay) + np.diag(fresh)
        self._share(x, common)

    def moments(self, x: Array, channel: int) -> tuple[Array, Array]:
        common = self._common(x)
        if not common.history.age:
            return np.full(len(x), common.history.tame), np.zeros(len(x))
        return x[:, self._means].sum(axis=1), self._variance(common) * np.exp(2 * x[:, self._factor])

    def log_density(self, x: Array, values: Array) -> Array:
        common = self._common(x)
        past, c = common.history, first(self.constants)
        if not past.age:
            return np.zeros(len(x))
        total = x[:, CHANGED] * math.log1p(-self._hazard(common))
        if not past.plain:
            total[(x[:, RUN_LENGTH] == 0) & self.quieting[x[:, self._kind].astype(int)]] = -(HUGE**2)
        variance, white = self._variance(common), history.noise(past)
        if math.isinf(doubt := history.take(past, c, values[0])):
            return total
        sd = math.sqrt(variance + doubt) * np.exp(x[:, self._factor])
        z = np.clip((values[0] - x[:, self._means].sum(axis=1)) / sd, -HUGE, HUGE)
        return total - z * z / 2 - np.log(sd) - math.log(2 * math.pi * (1 + doubt / white)) / 2

    def remember(self, x: Array, values: Array) -> None:
        common = self._common(x)
        past, ready = common.history, common.history.age > 0
        variance, gain = self._variance(common) if ready else 0.0, common.covariance.sum(axis=1)
        value, doubt = values[0], history.take(past, first(self.constants), values[0])
        if not ready:
            self._begin(x, common)
        elif doubt < math.inf:
            x[:, self._means] += np.outer(value - x[:, self._means].sum(axis=1), gain / (variance + doubt))
            common.covariance -= np.outer(gain, gain / (variance + doubt))
        self._share(x, common)
        # θ is a draw, so that the particles show all that is unknown about it.
        (mean, noise), (size, size_variance) = self.tracked, history.log_sigma(past)
        x[:, mean.theta] = np.random.normal(x[:, self._level], math.sqrt(max(common.covariance[0, 0], 0.0)))
        x[:, noise.theta] = np.random.normal(size + x[:, self._factor], math.sqrt(size_variance))

    def emit(self, x: Array, rng: np.random.Generator) -> Array:
        mean, variance = self.moments(x, 0)
        return rng.normal(mean, np.sqrt(variance))[:, None]

    def last_change(self, x: Array) -> tuple[Array, Array]:
        return np.where(x[:, CHANGED], x[:, self._kind], x[:, REGIME]), x[:, RUN_LENGTH] + x[:, self._lead]

    def announce(self, x: Array, regime: int, weights: Array) -> None:
        common, named = self._common(x), (x[:, CHANGED] > 0) & (x[:, self._kind] == regime)
        log_factor = 0.0
        if not self.regimes[regime].dynamic("log_sigma").shift.zero:
            log_factor = np.average(x[named, self._factor], weights=weights[named])
        x[:, self._factor] -= log_factor
        x[:, self._kind], x[:, CHANGED] = self.last_change(x)[0], ~named
        common.regime = x[named, REGIME][weights[named].argmax()]
        bends, drifts = not self.regimes[regime].passing, not self.regimes[int(common.regime)].dynamic("mean").rate.zero
        history.announce(common.history, first(self.constants), math.exp(log_factor), bends, drifts)
        self._share(x, common)

    def quantities(self, x: Array) -> dict[str, Array]:
        columns = {"kind": self._kind, "lead": self._lead, "log_factor": self._factor, "means": self._means}
        own = {name: x[:, column] for name, column in columns.items()}
        return super().quantities(x) | own | {"common": x[0, self._means.stop :].view(_COMMON)}

    def from_quantities(self, count: int, stored: Mapping[str, Array]) -> Array:
        x = np.zeros((count, self.width))
        fill(self.quantities(x), stored)
        self._share(x, self._common(x))
        return x

    def past_of(self, x: Array) -> Record:
        """A copy of what has been learnt from the values so far."""
        return self._common(x).history

    def _common(self, x: Array) -> Record:
        """A copy, which `_share` writes back."""
        return first(np.array(x[0, self._means.stop :]).view(_COMMON))

    def _share(self, x: Array, common: Record) -> None:
        x[:, self._means.stop :] = np.frombuffer(common.tobytes())

    def _hazard(self, common: Record) -> float:
        possible = common.history.age and history.may_change(common.history)
        return self.hazards[int(common.regime)] if possible else 0.0

    def _variance(self, common: Record) -> float:
        """Of the next value, if it is tame and the noise has not changed."""
        return history.SPARE * max(common.covariance.sum(), 0.0) + history.noise(common.history)

    def _begin(self, x: Array, common: Record) -> None:
        """Until the noise can be told, the values only show where the level starts."""
        past, trending = common.history, np.flatnonzero(x[:, CHANGED])
        x[:, self._level], variance = history.first_level(past)
        common.covariance = np.diag([variance, *past.parts])
        if not history.may_trend(past):
            x[:, [CHANGED, REGIME]] = 0
        elif past.age:
            self._change(x, trending, past, past.screen.seen, Draws())

    def _change(self, x: Array, rows: Array, past: Record, lead: float, draws: Draws) -> None:
        """Draw the sizes of the changes whose kinds the rows hold."""
        mean, noise = self.tracked
        x[rows, CHANGED], x[rows, RUN_LENGTH], x[rows, self._lead] = 1, 0, lead
        for kind in np.unique(x[rows, self._kind]).astype(int):
            regime, chosen = self.regimes[kind], rows[x[rows, self._kind] == kind]
            level, size = regime.dynamic("mean"), regime.dynamic("log_sigma")
            if regime.passing:
                jump = level.shift.quantile(draws.uniform(mean.start, chosen))
                x[chosen, self._level] += history.jump_unit(past) * jump
                x[chosen, self._factor] += size.shift.quantile(draws.uniform(noise.start, chosen))
            else:
                x[chosen, REGIME] = kind
                x[chosen, mean.rate] = past.unit * level.rate.quantile(draws.uniform(mean.rate, chosen))


def _check(regimes: Sequence[Regime]) -> None:
    for regime in regimes:
        for name, dynamic in regime.dynamics.items():
            fits = type(dynamic) is Drift and name == "mean"
            if regime.passing:
                fits = type(dynamic) is Jump and dynamic.rate.zero
            if not (fits and dynamic.noise.zero):
                raise ModelError(
                    f'"{regime.name}": with an Adaptive observation a regime takes mean=Drift(rate=...), '
                    "and an event Jump(by=...)."
                )
