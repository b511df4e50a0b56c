"""The loop of the `marginal` filter."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.detection.alarms.rule import AlarmRule
from cdm_smc.detection.loops.base import Loop
from cdm_smc.detection.settings import Settings
from cdm_smc.kernel import table
from cdm_smc.kernel.choice import has_own_density, particles_for
from cdm_smc.kernel.clock import ALARMED, TIME
from cdm_smc.kernel.inputs import with_inputs
from cdm_smc.kernel.particles import MarginalParticles
from cdm_smc.kernel.streams import ADDRESS, ALL
from cdm_smc.kernel.workspace import workspace_for
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.inputs import Exogenous
from cdm_smc.model.records import Record, first
from cdm_smc.support.arrays import Array


class Ahead(NamedTuple):
    """The summaries of steps that the kernel has taken already, and whether it stopped at the last of them."""

    summaries: Array
    stopped: bool


class CompiledLoop(Loop):
    """Runs the kernel's step, which returns to Python only when Z passes the threshold.

    The series' state is the flat array `memory`. The rest is in a workspace, which series with one model share.
    """

    #: Those of the last step, if the observation reads any. Forecasts hold them at these values.
    _covariates: Array | None = None

    def __init__(self, model: ChangeDynamicModel, settings: Settings) -> None:
        self.process = model.process
        self.rule = AlarmRule(settings.threshold, settings.rule)
        self.t = 0
        #: Steps that were taken in one call with other series. If it is set, `run` returns these first.
        self.ahead: Ahead | None = None
        self._n_particles, self._recurring = settings.n_particles, settings.recurring
        #: Whether each step calls a user's density, which may read the step's number, and may fail.
        self.calls_python = has_own_density(self.process)
        self._attach(None)
        state = self.workspace.particles.state
        self.count = len(state.order)
        self.width = table.summary_width(state.table, len(model.regimes))

    def _attach(self, memory: Array | None) -> None:
        self.workspace = workspace_for(self.process, self._n_particles, self._recurring)
        self.memory = self.workspace.memory(memory)
        self._stream = np.array([[self.memory.ctypes.data, ALL, 0]], np.int64)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("workspace", "_stream")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._attach(self.memory)

    @property
    def address(self) -> int:
        """The address of `memory`, by which the kernel finds this series."""
        return int(self._stream[0, ADDRESS])

    @contextmanager
    def opened(self) -> Iterator[MarginalParticles]:
        """Give the particles for the length of a block, and keep what is changed in them."""
        with self.workspace.opened(self.memory) as mixture:
            yield mixture
        self.t = int(self.memory[TIME])

    def mixture(self) -> MarginalParticles:
        """Return a copy of the particles."""
        with self.opened() as mixture:
            return mixture.copy()

    def snapshot(self) -> Array:
        return self.memory.copy()

    def rewind(self, snapshot: Array) -> None:
        self.memory[:] = snapshot
        self.t = int(snapshot[TIME])

    def run(self, values: Array, summaries: Array, durations: Array | None = None) -> Alarm | None:
        if self.ahead:
            return self._catch_up(self.ahead, summaries)
        channels, first = self.process.channels, self.t
        if not (self.calls_python or durations is not None or values.shape[1] > channels):
            return self._run(np.ascontiguousarray(values), summaries)
        covariates = values[:, channels:] if values.shape[1] > channels else None
        rows, before = with_inputs(values[:, :channels], covariates, durations, self.skipped + first), self.snapshot()
        try:
            alarm = self._run(rows, summaries)
        except BaseException:  # The user's density has failed in the middle of a step.
            self.rewind(before)
            raise
        if covariates is not None and self.t > first:
            self._covariates = np.nan_to_num(covariates[self.t - first - 1])
        return alarm

    def _run(self, values: Array, summaries: Array) -> Alarm | None:
        step, arrays, state, room = self.workspace.call
        while (row := step(arrays, state, values, summaries, self.rule.log_threshold, room, self._stream)) >= 0:
            self.t += row + 1
            if (alarm := self._apply_rule(state.table, summaries[row])) or self._has_halted():
                return alarm
            values, summaries = values[row + 1 :], summaries[row + 1 :]
        self.t += len(values)
        return None

    def step(self, value: float, summary: Array) -> Alarm | None:
        if self.calls_python:
            return super().step(value, summary)
        step, arrays, state, room, cell, values = self.workspace.single
        cell[0] = value
        self.t += 1
        if step(arrays, state, values, summary, self.rule.log_threshold, room, self._stream) < 0:
            return None
        return self._apply_rule(state.table, summary[0])

    def _catch_up(self, ahead: Ahead, summaries: Array) -> Alarm | None:
        count = min(len(summaries), len(ahead.summaries))
        summaries[:count] = ahead.summaries[:count]
        self.t += count
        self.ahead = ahead._replace(summaries=ahead.summaries[count:]) if count < len(ahead.summaries) else None
        if self.ahead or not ahead.stopped:
            return None
        return self._apply_rule(self.mixture().state.table, summaries[count - 1])

    def _apply_rule(self, particle_table: Array, summary: Array) -> Alarm | None:
        """Decide whether the step at which the kernel stopped raises an alarm, and tell the kernel."""
        self.stopped = self.t - 1
        alarm = self.rule.judge(particle_table, summary[table.LOG_Z], self.process, self.stopped)
        self.memory[ALARMED] = alarm is not None
        return alarm

    def train(self, values: Array, resting: ChangeDynamicModel) -> Array:
        with self.opened() as mixture:
            return mixture.advance(values, particles_for(resting.process, self.count).arrays)

    def past(self) -> Record:
        return first(self.workspace.quantity(self.memory, "history"))

    def particles(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        with self.opened() as mixture:
            return mixture.draw(mixture.weights(), size, rng)[0], np.full(size, 1 / size)

    def futures(self, size: int, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        return self.mixture().futures(size, rng, Exogenous(self.skipped + self.t, self._covariates))

    def draw_before(self, change: int, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        with self.opened() as mixture:
            return mixture.draw(mixture.weights() if change < 0 else mixture.parents(change), size, rng)

    def state(self) -> dict[str, Array]:
        covariates = {} if self._covariates is None else {"covariates": self._covariates}
        return self.workspace.quantities(self.memory) | covariates

    def restore(self, state: dict[str, Array]) -> None:
        self._covariates = state.get("covariates")
        with self.opened() as mixture:
            mixture.restore(state)
