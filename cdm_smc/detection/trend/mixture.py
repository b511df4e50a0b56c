"""The trend estimate's posterior at one step, as a table of Gaussian components in the series' own units."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from cdm_smc.kernel.trend import fit, model, step
from cdm_smc.support.arrays import Array

_GRID = np.linspace(0, 1, 33)
_ONSET_LEVELS = np.array([0.05, 0.5, 0.95])
#: A random walk has no correlation time, and counts as an AR(1) with this ρ. So does any slower AR(1).
_MOST_CORRELATION = 0.97


class ChangeEstimate(NamedTuple):
    """An estimate of one change: its onset, its size, and the level and rate that it has left the series with."""

    onset: int
    onset_interval: tuple[int, int]
    level: float
    change: float
    rate: float
    rate_sd: float
    rate_interval: tuple[float, float]


class Mixture:
    """The posterior as a table. Most attributes are arrays [component], and `weights` is [regime, component].

    The regimes are steady, rising and falling, so a direction of 0, 1 or -1 is an index.
    """

    def __init__(self, state: fit.State, estimate: Array, extra_time: Array | None = None) -> None:
        """On irregular times, `extra_time` has some numbers of steps, and by how much their duration exceeds each."""
        scalars, used = state.scalars[0], state.mixtures[0, :, :-1]
        #: The summary of this posterior, with the columns that `fit` names.
        self.estimate, self.steps = estimate, int(scalars["steps"])
        self._extra_time = extra_time
        self._centre, self._unit, self._roughness = (float(scalars[name]) for name in ("centre", "unit", "roughness"))
        self._fields = fields = np.moveaxis(used, 2, 0).reshape(step.FIELDS, -1).copy()
        self._noise = noise = np.tile(state.noise[0], fields.shape[1] // state.noise.shape[2])
        kinds = np.repeat(np.arange(step.KINDS), fields.shape[1] // step.KINDS)
        self._walks = noise[model.CORRELATION] == 1
        level = fields[step.LEVEL] + self._walks * fields[step.DEVIATION]
        self.level, self.rate = self._centre + self._unit * level, self._unit * fields[step.SLOPE]
        self.rate_sd = self._unit * np.sqrt(np.maximum(fields[step.P_SS], 1e-200))
        #: Whether the last change was a jump; its first step; and the first step of the regime.
        self.jumped = (kinds == step.JUMPED) | (kinds == step.JUMPED_MOVING)
        self.onset, self.regime_onset = fields[step.ONSET], fields[step.REGIME_ONSET]
        #: How far that jump has moved the level, and how far the present slope has.
        moved = self._unit * (level - fields[step.BEFORE])
        self.jump = moved - self.rate * self.time_since(self.onset)
        # The level before the first step is known only from the line itself, if that is straight.
        straight = self.jumped | ((self.onset == 0) & (noise[model.BENDING] == 0))
        along_line = self.rate * self.time_since(self.regime_onset)
        self.drift = np.where(straight, along_line, moved) * (kinds >= step.GENTLE)
        #: How far a steady level has moved as a random walk since its last change.
        self.walk = moved * (self._walks & (kinds == step.ENDED))
        weight = fields[step.WEIGHT] * np.exp(noise[model.LOG_WEIGHT] - noise[model.LOG_WEIGHT].max())
        gentle, moderate, steep = model.slope_sds(1.0, scalars["fitted"], scalars["fitted"] - self.onset)
        #: The prior sd of a slope that was the last change, over that of a gentle one.
        self.steepness = np.select([kinds == step.MODERATE, kinds == step.STEEP], [moderate, steep], gentle) / gentle
        moving, z = kinds >= step.GENTLE, self.rate / self.rate_sd
        self.weights = weight / weight.sum() * np.array([~moving, moving * ndtr(z), moving * ndtr(-z)])

    @property
    def noise_sd(self) -> float:
        """The root of the latest values' roughness."""
        return self._unit * self._roughness**0.5

    def correlation_time(self, weights: Array) -> float:
        """Return how many values of the noise are worth one independent value, under `weights` [component].

        It is 1 in white noise, and (1 + ρ)/(1 - ρ) in a pure AR(1). The mean over the components is geometric.
        """
        white, innovation = self._noise[model.WHITE], self._noise[model.INNOVATION]
        rho = np.minimum(self._noise[model.CORRELATION], _MOST_CORRELATION)
        times = (white + innovation / (1 - rho) ** 2) / (white + innovation / (1 - rho**2))
        return float(np.exp(np.average(np.log(times), weights=weights + 1e-300)))

    def time_since(self, onsets: Any) -> Any:
        """Return the usual intervals that have passed since these steps began."""
        if (extra_time := self._extra_time) is None:
            return self.steps - onsets
        return self.steps - onsets + extra_time[1, -1] - np.interp(onsets, *extra_time)

    def present_regime(self) -> tuple[int, ChangeEstimate]:
        """Return the likeliest regime, and the estimate of the change to it."""
        regime = int(self.estimate[: fit.JUMP].argmax())
        return regime, self.describe_change(self.weights * (np.arange(3)[:, None] == regime), jumps=False)

    def describe_change(
        self, weights: Array, jumps: bool, alternatives: Array | None = None, alternative_jumps: Array | None = None
    ) -> ChangeEstimate:
        """Estimate the last jump under `weights` [regime, component], or the last change of regime if not `jumps`.

        The onset's interval also covers the weights `alternatives`, which are other explanations of the same change.
        `alternative_jumps` [component] says which of those are jumps.
        """
        weights = weights / weights.sum()
        by_component = weights.sum(axis=0)
        low, onset, high = self._onsets(by_component, np.full(len(by_component), jumps))
        if alternatives is not None and alternative_jumps is not None:
            low, _, high = self._onsets(alternatives.sum(axis=0) / alternatives.sum(), alternative_jumps)
        level = _winsorised_mean(by_component, self.level)
        change = _winsorised_mean(by_component, self.jump if jumps else self.drift)
        return ChangeEstimate(onset, (min(low, onset), max(high, onset)), level, change, *self._rate(weights))

    def _rate(self, weights: Array) -> tuple[float, float, tuple[float, float]]:
        """Return the mean, sd and 90% interval of the slope. Within a regime, a component is truncated at 0."""
        if weights[0].sum() > 0.95:
            return 0.0, 0.0, (0.0, 0.0)
        signs = np.array([[0], [1], [-1]])
        z = np.clip(signs * self.rate / self.rate_sd, -30, 30)
        mills_ratio = np.exp(-z * z / 2) / (np.sqrt(2 * np.pi) * ndtr(z))
        means = signs * np.maximum(signs * self.rate + self.rate_sd * mills_ratio, 0)
        sds = self.rate_sd * np.sqrt(np.maximum(signs**2 * (1 - mills_ratio * (mills_ratio + z)), 1e-24))
        rate = float(np.sum(weights * means))
        sd = float(np.sqrt(np.sum(weights * (sds**2 + (means - rate) ** 2))))
        low, high = _quantiles(weights.ravel(), means.ravel(), sds.ravel(), _ONSET_LEVELS[::2])
        return rate, sd, (low if weights[2].any() else max(low, 0.0), high if weights[1].any() else min(high, 0.0))

    def _onsets(self, weights: Array, jumps: Array) -> list[int]:
        """Return the 5%, 50% and 95% points of the onset: of the jump where `jumps` is set, and else of the regime."""
        means, variances = np.where(jumps, self.onset, self.regime_onset), self._fields[step.ONSET_VARIANCE]
        # After a jump in a ramp, the variance is that of the jump's onset. That of the ramp's is not kept.
        variances = np.where(self.jumped & ~jumps, ((self.onset - means) / 10) ** 2, variances)
        sds = np.sqrt(np.maximum(variances, 0) + 1 / 12)
        # An onset of 0 stands for at least half of its component's weight. It is given three quarters.
        points = _quantiles(weights, np.where(means == 0, -0.674 * sds, means), sds, _ONSET_LEVELS)
        return [min(max(round(point), 0), self.steps - 1) for point in points]

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return equally likely draws of the level, the rate, and γ, the sd of a step of a random walk."""
        chosen, (level, rate, deviation) = self._states(size, rng)
        walks = self._walks[chosen]
        return level + walks * deviation, rate, walks * self._sd(model.INNOVATION)[chosen]

    def futures(self, size: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Yield draws of the level and of the value for each coming step, given that no change occurs."""
        chosen, (level, rate, deviation) = self._states(size, rng)
        rho, bending = self._noise[model.CORRELATION, chosen], np.sqrt(self._noise[model.BENDING, chosen])
        innovation, white = self._sd(model.INNOVATION)[chosen], self._sd(model.WHITE)[chosen]
        while True:
            level, deviation = level + rate, rng.normal(rho * deviation, innovation)
            rate = rng.normal(rate, bending * np.abs(rate))
            yield level + (rho == 1) * deviation, rng.normal(level + deviation, white)

    def _sd(self, part: int) -> Array:
        return self._unit * np.sqrt(self._roughness * self._noise[part])

    def _states(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw components, and from each its level, slope and deviation."""
        fields, chosen = self._fields, rng.choice(self._fields.shape[1], size, p=self.weights.sum(axis=0))
        entries = [step.P_LL, step.P_LS, step.P_LD, step.P_LS, step.P_SS, step.P_SD, step.P_LD, step.P_SD, step.P_DD]
        variances, axes = np.linalg.eigh(fields[entries].T.reshape(-1, 3, 3))
        roots = axes * np.sqrt(np.maximum(variances, 0))[:, None]
        drawn = fields[step.LEVEL : step.DEVIATION + 1, chosen] + np.einsum(
            "nij,nj->in", roots[chosen], rng.normal(size=(size, 3))
        )
        drawn[1] *= self.weights[0, chosen] == 0
        return chosen, self._unit * drawn + [[self._centre], [0], [0]]


def _winsorised_mean(weights: Array, values: Array) -> float:
    """Return the mean, winsorised at 5% on each side. The small chance of a huge jump would otherwise set it."""
    order = np.argsort(values)
    low, high = values[order[np.searchsorted(weights[order].cumsum(), [0.05, 0.95])]]
    return float(low + weights @ (values.clip(low, high) - low))


def _quantiles(weights: Array, means: Array, sds: Array, levels: Array) -> list[float]:
    """Return quantiles of a mixture of Gaussians, by narrowing a grid around each."""
    kept = weights > 1e-5
    weights, means, sds = weights[kept] / weights[kept].sum(), means[kept], sds[kept]
    low, width = np.full(len(levels), (means - 4 * sds).min()), (means + 4 * sds).max() - (means - 4 * sds).min()
    for _ in range(4):
        below = ndtr(((low[:, None] + width * _GRID[1:-1])[..., None] - means) / sds) @ weights
        width = width / (len(_GRID) - 1)
        low = low + width * (below < levels[:, None]).sum(axis=1)
    return [0.0 if start <= 0 <= start + width else float(start + width / 2) for start in low]
