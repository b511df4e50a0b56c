"""Running a filter over a stream, in constant memory.

A loop's `run` filters rows of values, writes a summary for each, and stops at the first alarm. It also stops, without
an alarm, at a value that shows the series to have halted. `stopped` is the last step at which it did either.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numba
import numpy as np
import particles
from particles.resampling import Weights

from cdm_smc.detection.alarms.alarm import Alarm, AlarmRule
from cdm_smc.detection.loops import cloud
from cdm_smc.detection.loops.collector import Shiryaev
from cdm_smc.detection.settings import Settings
from cdm_smc.filters import choose_filter
from cdm_smc.filters.marginal import Marginal
from cdm_smc.kernel import table
from cdm_smc.kernel.choice import particles_for
from cdm_smc.kernel.clock import ALARMED, TIME
from cdm_smc.kernel.particles import MarginalParticles
from cdm_smc.kernel.streams import ADDRESS, ALL
from cdm_smc.kernel.workspace import workspace_for
from cdm_smc.model.auto import history
from cdm_smc.model.auto.sampler import AdaptiveSampler
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.circumstances import COVARIATES, STEP
from cdm_smc.model.records import Record, first
from cdm_smc.model.sampler import CHANGED
from cdm_smc.model.simulation import coast
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, ModelError
from cdm_smc.support.randomness import Draws, Stream

#: The sampling filters' particles, unless the user asks for another number.
SAMPLED = 2000


class Ahead(NamedTuple):
    """The summaries of steps that the kernel has taken already, and whether it has stopped at the last."""

    summaries: Array
    stopped: bool


class CompiledLoop:
    """The `marginal` filter's step, in a compiled loop that returns to Python only when Z passes the threshold."""

    def __init__(self, model: ChangeDynamicModel, settings: Settings) -> None:
        self.process, self.rule = model.process, AlarmRule(settings.threshold, settings.rule)
        self._asked, self.t = settings.n_particles, 0
        self.stopped = -1
        #: If it is set, `run` takes its first steps from there.
        self.ahead: Ahead | None = None
        self._attach(None)
        state = self.workspace.particles.state
        self.count, self.width = len(state.order), table.summary_width(state.table, len(model.regimes))

    def _attach(self, memory: Array | None) -> None:
        self.workspace = workspace_for(self.process, self._asked)
        self.memory = self.workspace.memory(memory)
        self._stream = np.array([[self.memory.ctypes.data, ALL, 0]], np.int64)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("workspace", "_stream")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._attach(self.memory)

    @property
    def address(self) -> int:
        return int(self._stream[0, ADDRESS])

    @contextmanager
    def opened(self) -> Iterator[MarginalParticles]:
        with self.workspace.opened(self.memory) as mixture:
            yield mixture
        self.t = int(self.memory[TIME])

    def mixture(self) -> MarginalParticles:
        """A copy of the particles."""
        with self.opened() as mixture:
            return mixture.copy()

    def rewind(self, memory: Array) -> None:
        """Go on from a copy of an earlier `memory`."""
        self.memory[:], self.t = memory, int(memory[TIME])

    def run(self, values: Array, summaries: Array) -> Alarm | None:
        if self.ahead:
            return self._catch_up(self.ahead, summaries)
        step, arrays, state, room = self.workspace.call
        if not values.flags.c_contiguous:
            values = np.ascontiguousarray(values)
        while (row := step(arrays, state, values, summaries, self.rule.log_threshold, room, self._stream)) >= 0:
            self.t += row + 1
            if (alarm := self._judge(state.table, summaries[row])) or _has_halted(self):
                return alarm
            values, summaries = values[row + 1 :], summaries[row + 1 :]
        self.t += len(values)
        return None

    def step(self, value: float, summary: Array) -> Alarm | None:
        """As `run` for one value, with less ado."""
        step, arrays, state, room, cell, values = self.workspace.single
        cell[0] = value
        self.t += 1
        if step(arrays, state, values, summary, self.rule.log_threshold, room, self._stream) < 0:
            return None
        return self._judge(state.table, summary[0])

    def _catch_up(self, ahead: Ahead, summaries: Array) -> Alarm | None:
        count = min(len(summaries), len(ahead.summaries))
        summaries[:count], self.t = ahead.summaries[:count], self.t + count
        self.ahead = ahead._replace(summaries=ahead.summaries[count:]) if count < len(ahead.summaries) else None
        if self.ahead or not ahead.stopped:
            return None
        return self._judge(self.mixture().state.table, summaries[count - 1])

    def _judge(self, found: Array, summary: Array) -> Alarm | None:
        alarm = self.rule.judge(found, summary[table.LOG_Z], self.process, self.t - 1)
        self.memory[ALARMED], self.stopped = alarm is not None, self.t - 1
        return alarm

    def past(self) -> Record:
        """Of an `Adaptive` observation: what it has learnt from the values so far."""
        return first(self.workspace.quantity(self.memory, "history"))

    def train(self, values: Array, resting: ChangeDynamicModel) -> Array:
        """Filter rows under `resting`: the same model, without hazards. Return their summaries."""
        with self.opened() as mixture:
            return mixture.advance(values, particles_for(resting.process, self.count).arrays)

    def particles(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        with self.opened() as mixture:
            return mixture.draw(mixture.weights(), size, rng)[0], np.full(size, 1 / size)

    def futures(self, size: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        return self.mixture().futures(size, rng)

    def state(self) -> dict[str, Array]:
        return self.workspace.quantities(self.memory)

    def restore(self, state: dict[str, Array]) -> None:
        with self.opened() as mixture:
            mixture.restore(state)


class Window:
    """The data as a `FeynmanKac` sees them online: only the step at hand is there."""

    t = skipped = 0
    value: Any = None

    def __len__(self) -> int:
        return sys.maxsize

    def __getitem__(self, t: int) -> Any:
        if t != self.t:
            raise ModelError(f"The filter asks for data[{t}] at step {self.t}. Online, only data[t] is there.")
        return self.value


class SampledLoop:
    """Any `FeynmanKac` on the model's own particles, under `particles.SMC`."""

    def __init__(self, model: ChangeDynamicModel, settings: Settings, kind: Any) -> None:
        #: The steps before the first of this loop.
        self.skipped, self.stopped = 0, -1
        self._covariates: Array | None = None
        self.process, self.window, self.stream = model.process, Window(), Stream(settings.seed)
        self.collector = Shiryaev(settings.threshold, settings.rule)
        self.rule = self.collector.alarm_rule
        self.count = count = settings.n_particles or SAMPLED
        if count * self.process.width > 2**28:
            raise InputError(f"{count:,} particles of this model would take more than 2 GB. Use fewer.")
        self.smc = getattr(kind, "algorithm", particles.SMC)(
            fk=kind(ssm=model, data=self.window),
            N=count,
            resampling=settings.resampling,
            ESSrmin=settings.ess_threshold,
            collect="off",
        )
        self.table = self.collector.table = table.empty_table(
            count, len(self.process.tracked), len(self.process.observations)
        )
        self.width = table.summary_width(self.table, len(model.regimes))

    @property
    def t(self) -> int:
        return self.smc.t

    def run(self, values: Array, summaries: Array) -> Alarm | None:
        with self.stream.active():
            for row, summary in zip(values, summaries, strict=True):
                if (alarm := self._step(row, summary)) or _has_halted(self):
                    self.stopped = self.t - 1
                    return alarm
        return None

    def past(self) -> Record:
        """Of an `Adaptive` observation: what it has learnt from the values so far."""
        assert isinstance(self.process, AdaptiveSampler)
        return self.process.past_of(self.smc.X)

    def step(self, value: float, summary: Array) -> Alarm | None:
        return self.run(np.full((1, 1), value, float), summary)

    def train(self, values: Array, resting: ChangeDynamicModel) -> Array:
        fk, collector = self.smc.fk, self.collector
        self.smc.fk, self.collector = type(fk)(ssm=resting, data=self.window), Shiryaev(np.inf)
        summaries, start = np.zeros((len(values), self.width)), self.t
        while (done := self.t - start) < len(values):
            self.run(values[done:], summaries[done:])
        self.smc.fk, self.collector = fk, collector
        return summaries

    def _step(self, values: Array, summary: Array) -> Alarm | None:
        smc, process = self.smc, self.process
        sizes = len(process.regimes), len(process.tracked)
        values, covariates = np.split(values, [len(process.observations)])
        if np.isnan(covariates).any():
            values, covariates = np.nan * values, np.nan_to_num(covariates)
        STEP.set(self.skipped + smc.t)
        self._covariates = covariates if len(covariates) else None
        COVARIATES.set(self._covariates)
        x = smc.X if smc.t else process.start(smc.N, Draws())
        cloud.weigh_into(self.table, x, smc.wgts.lw if smc.t else 0.0)
        cloud.forecast_into(self.table, process, x)
        table.read_forecast(self.table, *sizes, summary)
        self.window.skipped = self.skipped
        self.window.t, self.window.value = smc.t, values[0] if len(values) == 1 else values
        if smc.resampling == "ssp":
            _seed_compiled(np.random.randint(2**31))
        next(smc)
        if np.shape(smc.X) != x.shape:
            raise ModelError("A filter's particles must be rows as the model's process makes them.")
        log_z, alarm = self.collector.read(smc, smc.t - 1)
        table.read(self.table, *sizes, summary)
        summary[table.LOG_Z], summary[table.LOG_LIKELIHOOD] = log_z, smc.loglt
        return alarm

    def particles(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        return self.smc.X, self.smc.W

    def futures(self, size: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        unchanged = self.smc.X[:, CHANGED] == 0
        rows = np.flatnonzero(unchanged if unchanged.any() else ~unchanged)
        x = self.smc.X[rng.choice(rows, size, p=Weights(self.smc.wgts.lw[rows]).W)]
        COVARIATES.set(self._covariates)
        return coast(self.process, x, rng, self.skipped + self.t)

    def state(self) -> dict[str, Array]:
        _, key, *rest = self.stream.state
        state = {"key": key, "generator": np.array(rest, dtype=float), "t": np.array(self.t)}
        return state | (self.process.quantities(self.smc.X) | {"log_weights": self.smc.wgts.lw} if self.t else {})

    def restore(self, state: dict[str, Array]) -> None:
        smc, (position, has_spare, spare) = self.smc, state["generator"]
        self.stream.state = ("MT19937", state["key"].reshape(624), min(abs(int(position)), 624), int(has_spare), spare)
        smc.t = int(state["t"])
        if smc.t:
            smc.X = self.process.from_quantities(smc.N, state)
            smc.wgts = Weights(state["log_weights"].reshape(smc.N))
            smc.log_mean_w = smc.wgts.log_mean


def _has_halted(loop: CompiledLoop | SampledLoop) -> bool:
    return loop.process.estimated and loop.rule.log_threshold < np.inf and bool(history.has_halted(loop.past()))


def loop_for(model: ChangeDynamicModel, settings: Settings) -> CompiledLoop | SampledLoop:
    kind = choose_filter(settings.filter, model)
    return CompiledLoop(model, settings) if issubclass(kind, Marginal) else SampledLoop(model, settings, kind)


@numba.njit
def _seed_compiled(seed: int) -> None:
    """`particles` compiles one resampling scheme, which therefore draws from numba's generator."""
    np.random.seed(seed)
