"""The `marginal` filter's particles for a model with declared starting values."""

from collections.abc import Iterator, Mapping

import numpy as np

from cdm_smc.kernel import table
from cdm_smc.kernel.clock import TIME
from cdm_smc.kernel.linear import layout, step
from cdm_smc.kernel.linear.arrays import Track, make_state
from cdm_smc.kernel.linear.hazards import relative_hazard
from cdm_smc.kernel.linear.translation import translate
from cdm_smc.kernel.particles import MAX_PARTICLES, MarginalParticles, pick
from cdm_smc.model import sampler as columns
from cdm_smc.model.inputs import Exogenous
from cdm_smc.model.sampler import StateSampler
from cdm_smc.model.simulation import coast
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError


class LinearParticles(MarginalParticles):
    """The particles of a declared model. Each is a mixture of Gaussian nodes, as `layout` describes."""

    kernel = step.run
    temporary = "vectors", "scalars"

    def __init__(self, process: StateSampler, particles: int | None = None) -> None:
        self.process = process
        # Where the hazard depends on the age, a particle must stand for a narrower range of onsets.
        needed = np.array([24 if regime.ageing else 5.5 for regime in process.regimes])
        usual = np.count_nonzero(process.initial) + needed[process.hazards @ process.matrix > 0].sum()
        self.arrays, self.tracks, self.slots = translate(process, particles or int(usual))
        # Each track needs a place for its new particle, and some must be left for the particles that go on.
        count = max(particles or int(usual), len(self.tracks) + 3)
        if count > MAX_PARTICLES or count * self.arrays.coefficients[..., 0, :].size * self.arrays.fields > 2**27:
            raise InputError(
                f"{count:,} particles are too many for the marginal filter, which needs about {usual:.0f}."
            )
        self.state = make_state(self.arrays, count, process.channels, self._scratch(count))

    def _scratch(self, count: int) -> int:
        """Return how many further vectors of scratch space the step needs for so many particles."""
        return 0

    def let_changes_recur(self, recurring: bool) -> None:
        self.arrays = self.arrays._replace(recurring=recurring)

    def quantities(self) -> dict[str, Array]:
        state, mean, covariance = self.state, self.arrays.mean, self.arrays.mean + self.arrays.dim
        nodes = state.nodes[:-1].swapaxes(-1, -2)
        return super().quantities() | {
            "log_weight": state.table[table.LOG_WEIGHT],
            "changed": state.table[table.CHANGED],
            "regime": state.table[table.REGIME],
            "weight": state.table[table.WEIGHT],
            "share": state.table[table.SHARE],
            "track": state.track,
            "log_weight_by_side": state.sides,
            "lag_counts": state.memory,
            "node/weight": nodes[..., layout.NODE_WEIGHT],
            "node/observation": nodes[..., layout.EXTRA : mean],
            "node/mean": nodes[..., mean:covariance],
            "node/covariance": nodes[..., covariance:],
            "onset": state.table[table.ONSET],
            "onset_variance": state.table[table.ONSET_VARIANCE],
            "moments": state.table[table.MOMENTS :],
        }

    def restore(self, stored: Mapping[str, Array]) -> None:
        super().restore(stored)
        self._check_indices(self.state.track, len(self.tracks))
        self._check_indices(self.state.table[table.REGIME], self.arrays.regimes)

    def regimes(self) -> Array:
        return self.arrays.tracks["regime"][self.state.track]

    def entering(self, track: int) -> Array:
        return self.tracks[track].flow

    def parents(self, track: int) -> Array:
        weights = self.weights(unchanged=not self.arrays.recurring) * self.entering(track)[self.regimes()]
        if self.arrays.ageing.size:
            weights *= [relative_hazard(self.arrays, self.state, particle, 1.0) for particle in range(len(weights))]
        return weights if weights.any() else self.weights()

    def futures(self, size: int, rng: np.random.Generator, start: Exogenous) -> Iterator[tuple[Array, Array]]:
        weights = self.weights(unchanged=not self.arrays.recurring)
        return coast(self.process, self.draw(weights, size, rng)[0], rng, *start)

    def _pick(self, weights: Array, size: int, rng: np.random.Generator) -> tuple[Array, list[Array], list[Array]]:
        """Draw particles by `weights`. Return them, and for each channel a node's number and fields."""
        chosen = pick(np.broadcast_to(weights, (size, len(weights))), rng)
        numbers, fields = [], []
        for channel in range(self.arrays.channels):
            nodes = self.state.nodes[:, channel].transpose(0, 1, 3, 2).reshape(len(weights) + 1, -1, self.arrays.fields)
            numbers.append(pick(nodes[chosen, :, layout.NODE_WEIGHT], rng))
            fields.append(nodes[chosen, numbers[-1]])
        return chosen, numbers, fields

    def draw(self, weights: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        process, arrays, state = self.process, self.arrays, self.state
        chosen, numbers, fields = self._pick(weights, size, rng)
        states = [_draw_gaussians(node[:, arrays.mean :], arrays.dim, rng) for node in fields]
        x, now = np.zeros((size, process.width)), state.clock[TIME] - 1
        x[:, columns.REGIME] = self.regimes()[chosen]
        x[:, columns.RUN_LENGTH] = now - np.clip(np.round(states[0][:, layout.ONSET_STATE]), 0, now)
        for p in process.tracked:
            history, nu, _ = self.slots[p.name]
            x[:, p.theta : p.rate] = states[p.channel][:, history[: p.depth]]
            x[:, p.rate] = states[p.channel][:, nu] if nu >= 0 else 0.0
        for number in np.unique(state.track[chosen]):
            self._apply_priors(x, np.flatnonzero(state.track[chosen] == number), self.tracks[number], numbers, rng)
        for channel, node in enumerate(fields):
            lags, variances = np.split(node[:, layout.EXTRA : layout.EXTRA + 2 * process.order], 2, axis=1)
            process.past(x, channel)[:] = rng.normal(lags, np.sqrt(variances))
        return x, state.track[chosen]

    def _apply_priors(
        self, x: Array, rows: Array, track: Track, numbers: list[Array], rng: np.random.Generator
    ) -> None:
        """Spread γ over its node's slice of the prior, and keep ν within its own prior."""
        if track.initial:
            x[rows, columns.RUN_LENGTH] = self.state.clock[TIME]
        for p in self.process.tracked if track.cells else ():
            dynamic = self.process.regimes[track.regime].dynamic(p.name)
            low, high = track.cells[self.process.names.index(p.name)][:, numbers[p.channel][rows]]
            x[rows, p.noise] = dynamic.noise.quantile(np.clip(rng.uniform(low, high), 1e-9, 1 - 1e-9))
            x[rows, p.rate] = np.clip(x[rows, p.rate], dynamic.rate.low, dynamic.rate.high)


def _draw_gaussians(moments: Array, dim: int, rng: np.random.Generator) -> Array:
    """Draw a state [row, dim] from each row of means and covariances [row, dim + dim²].

    The scales of the states differ widely, so they are divided out first.
    """
    mean, covariance = moments[:, :dim], moments[:, dim:].reshape(-1, dim, dim)
    sd = np.sqrt(np.maximum(np.einsum("nii->ni", covariance), 0))
    unit = np.where(sd > 0, sd, np.inf)
    values, vectors = np.linalg.eigh(np.clip(covariance / unit[:, :, None] / unit[:, None, :], -1, 1))
    noise = np.sqrt(np.maximum(values, 0)) * rng.standard_normal(mean.shape)
    return mean + sd * np.einsum("nij,nj->ni", vectors, noise)
