"""The particles of the `marginal` filter, as Python sees them."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.errors import InputError, ModelError
from cdm_smc.filters import adaptive_plan, linear_plan, plan
from cdm_smc.filters.kernel import layout, table
from cdm_smc.filters.kernel.compiler import bind
from cdm_smc.filters.kernel.step import run
from cdm_smc.model import process as columns
from cdm_smc.model.adaptive import Adaptive
from cdm_smc.model.process import Process

_MOST = 20_000
_STORED = ("table", "nodes", "track", "order", "clock", "sides", "memory")
#: Streams that share a model share its plan.
_PROGRAMS: WeakKeyDictionary[Process, dict[int | None, plan.Program]] = WeakKeyDictionary()
_STEPS: dict[tuple[Any, ...], Callable[..., int]] = {}


class Draw(NamedTuple):
    """Particles as the sampling filters have them, their tracks, and what each expected the last values to be."""

    x: Array
    tracks: Array
    values: Array


class Mixture:
    """A model's plan and the state that the compiled step advances."""

    def __init__(self, process: Process, particles: int | None = None) -> None:
        if reason := linear_plan.obstacle(process):
            raise ModelError(f"The marginal filter cannot serve this model: {reason}.")
        self.process = process
        self.adaptive = isinstance(process.observations[0], Adaptive)
        programs = _PROGRAMS.setdefault(process, {})
        if particles not in programs:
            programs[particles] = (
                adaptive_plan.make_plan(process) if self.adaptive else linear_plan.make_plan(process, particles)
            )
        self.plan, self.tracks, self.slots = programs[particles]
        usual = 40 if self.adaptive else sum(1 if track.initial else 5.5 for track in self.tracks)
        # Each track needs a place for its newborn, and some must be left for the particles that go on.
        count = max(particles or int(usual), len(self.tracks) + 3)
        if count > _MOST or count * self.plan.coefficients[..., 0, :].size * self.plan.fields > 2**27:
            raise InputError(
                f"{count:,} particles are too many for the marginal filter, which needs about {usual:.0f}."
            )
        self.state = plan.make_state(self.plan, count)

    @property
    def step(self) -> Callable[..., int]:
        """The machine code of `kernel.step.run` for this plan."""
        key = tuple((type(size), size) for size in self.plan if isinstance(size, int))
        if key not in _STEPS:
            rows = np.empty((0, 0))
            _STEPS[key] = bind(run, self.plan, self.state, rows, rows, 0.0, False, np.empty(0))
        return _STEPS[key]

    def copy(self) -> "Mixture":
        other = copy.copy(self)
        other.state = layout.State(*(array.copy() for array in self.state))
        return other

    def arrays(self) -> dict[str, Array]:
        """What a checkpoint must hold."""
        return {name: getattr(self.state, name) for name in _STORED}

    def restore(self, arrays: dict[str, Array]) -> None:
        """The kernel trusts its indices, so they are checked here. Raise ValueError if they do not fit."""
        for name in _STORED:
            mine, stored = getattr(self.state, name), arrays[name]
            if mine.shape != stored.shape or mine.dtype.kind != stored.dtype.kind:
                raise ValueError(f"{name} has the wrong shape")
            mine[...] = stored
        state, count = self.state, len(self.state.order)
        if not (
            np.array_equal(np.sort(state.order), np.arange(count))
            and np.isin(state.track, np.arange(len(self.tracks))).all()
            and np.isin(state.table[table.REGIME], np.arange(self.plan.regimes)).all()
            and 0 <= state.clock[layout.COUNT] <= count
        ):
            raise ValueError("its particles are inconsistent")

    def advance(self, values: Array, *, changes: bool = True) -> Array:
        """Filter rows of values without alarms, and return their summaries."""
        plan = self.plan
        if not changes:
            plan = plan._replace(flow=plan.flow * (np.arange(plan.regimes + 1) == plan.regimes))
        summaries = np.zeros((len(values), table.summary_width(self.state.table, plan.regimes)))
        self.step(plan, self.state, np.ascontiguousarray(values, float), summaries, np.inf, False, np.empty(0))
        return summaries

    def futures(self, size: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Step by step, without a change: draws of the particles and of the value, from the kernel's own forecast."""
        ahead = self.copy()
        while True:
            ahead.advance(np.full((1, self.plan.channels), np.nan), changes=False)
            x, _, values = ahead.draw(ahead.weights(unchanged=True)[0], size, rng)
            yield x, values

    def weights(self, *, unchanged: bool = False) -> tuple[Array, Array]:
        """Each particle's weight, and its regime, as they stand after any alarm."""
        count, state = len(self.state.order), self.state
        weight, changed, share = state.table[[table.WEIGHT, table.CHANGED, table.SHARE], :count]
        if unchanged and not state.clock[layout.ALARMED] and (share * (1 - changed)).any():
            weight = share * (1 - changed)
        return weight, self.plan.tracks[state.track, layout.REGIME_AFTER]

    def _pick(self, weights: Array, size: int, rng: np.random.Generator) -> tuple[Array, list[Array], list[Array]]:
        """Draw particles by `weights`. Return them, and for each channel a node's number and fields."""
        chosen = _category(np.broadcast_to(weights, (size, len(weights))), rng)
        numbers, fields = [], []
        for channel in range(self.plan.channels):
            nodes = self.state.nodes[:, channel].transpose(0, 1, 3, 2).reshape(len(weights) + 1, -1, self.plan.fields)
            numbers.append(_category(nodes[chosen, :, layout.NODE_WEIGHT], rng))
            fields.append(nodes[chosen, numbers[-1]])
        return chosen, numbers, fields

    def draw(self, weights: Array, size: int, rng: np.random.Generator) -> Draw:
        """Equally weighted draws."""
        process, plan, state = self.process, self.plan, self.state
        chosen, numbers, fields = self._pick(weights, size, rng)
        states = [_gaussian(node[:, plan.mean :], plan.dim, rng) for node in fields]
        x, now = np.zeros((size, process.width)), state.clock[layout.TIME] - 1
        x[:, columns.REGIME] = plan.tracks[state.track[chosen], layout.REGIME_AFTER]
        x[:, columns.RUN_LENGTH] = now - np.clip(np.round(states[0][:, layout.ONSET_STATE]), 0, now)
        for p in process.tracked:
            history, nu, _ = self.slots[p.name]
            if history:
                x[:, p.theta : p.rate] = states[p.channel][:, history[: p.depth]]
            else:
                x[:, p.theta] = np.log(fields[p.channel][:, layout.EXTRA])
            x[:, p.rate] = states[p.channel][:, nu] if nu >= 0 else 0.0
        for number in np.unique(state.track[chosen]):
            self._bound(x, np.flatnonzero(state.track[chosen] == number), self.tracks[number], numbers, rng)
        for channel, node in enumerate(fields):
            lags, variances = np.split(node[:, layout.EXTRA : layout.EXTRA + 2 * process.order], 2, axis=1)
            process.past(x, channel)[:] = rng.normal(lags, np.sqrt(variances))
        forecasts = np.array([node[:, [layout.FORECAST, layout.FORECAST_VARIANCE]].T for node in fields])
        return Draw(x, state.track[chosen], rng.normal(forecasts[:, 0], np.sqrt(forecasts[:, 1])).T)

    def _bound(self, x: Array, rows: Array, track: plan.Track, numbers: list[Array], rng: np.random.Generator) -> None:
        """Spread γ over its node's slice of the prior, and keep ν within its own prior."""
        if track.initial:
            x[rows, columns.RUN_LENGTH] = self.state.clock[layout.TIME]
        for p in self.process.tracked if track.cells else ():
            dynamic = self.process.regimes[track.regime].dynamic(p.name)
            low, high = track.cells[self.process.names.index(p.name)][:, numbers[p.channel][rows]]
            x[rows, p.noise] = dynamic.noise.quantile(np.clip(rng.uniform(low, high), 1e-9, 1 - 1e-9))
            x[rows, p.rate] = np.clip(x[rows, p.rate], dynamic.rate.low, dynamic.rate.high)


def _category(weights: Array, rng: np.random.Generator) -> Array:
    """One index a row, drawn by that row's weights from evenly spread uniforms."""
    sums, u = np.cumsum(weights, axis=1), (rng.permutation(len(weights)) + rng.random()) / len(weights)
    return (sums[:, :-1] <= u[:, None] * sums[:, -1:]).sum(axis=1)


def _gaussian(moments: Array, dim: int, rng: np.random.Generator) -> Array:
    """A draw for each row of means and covariances. The states' scales differ widely, so they are divided out."""
    mean, covariance = moments[:, :dim], moments[:, dim:].reshape(-1, dim, dim)
    sd = np.sqrt(np.maximum(np.einsum("nii->ni", covariance), 0))
    unit = np.where(sd > 0, sd, np.inf)
    values, vectors = np.linalg.eigh(np.clip(covariance / unit[:, :, None] / unit[:, None, :], -1, 1))
    noise = np.sqrt(np.maximum(values, 0)) * rng.standard_normal(mean.shape)
    return mean + sd * np.einsum("nij,nj->ni", vectors, noise)
