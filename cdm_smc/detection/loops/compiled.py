"""The loop of the `marginal` filter."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.detection.alarms.rule import AlarmRule
from cdm_smc.detection.loops.base import Loop, Segments
from cdm_smc.detection.settings import Settings
from cdm_smc.kernel import table
from cdm_smc.kernel.choice import particles_for
from cdm_smc.kernel.clock import ALARMED, TIME
from cdm_smc.kernel.particles import MarginalParticles
from cdm_smc.kernel.streams import ADDRESS, ALL
from cdm_smc.kernel.workspace import workspace_for
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.records import Record, first
from cdm_smc.model.sampler import RUN_LENGTH
from cdm_smc.support.arrays import Array

#: `sample_paths` copies the state once in so many steps, and filters again from the nearest copy.
_SNAPSHOT_EVERY = 256


class Ahead(NamedTuple):
    """The summaries of steps that the kernel has taken already, and whether it stopped at the last of them."""

    summaries: Array
    stopped: bool


class CompiledLoop(Loop):
    """Runs the kernel's step, which returns to Python only when Z passes the threshold.

    The series' state is the flat array `memory`. The rest is in a workspace, which series with one model share.
    """

    def __init__(self, model: ChangeDynamicModel, settings: Settings) -> None:
        self.process = model.process
        self.rule = AlarmRule(settings.threshold, settings.rule)
        self.t = 0
        #: Steps that were taken in one call with other series. If it is set, `run` returns these first.
        self.ahead: Ahead | None = None
        self._n_particles = settings.n_particles
        self._attach(None)
        state = self.workspace.particles.state
        self.count = len(state.order)
        self.width = table.summary_width(state.table, len(model.regimes))

    def _attach(self, memory: Array | None) -> None:
        self.workspace = workspace_for(self.process, self._n_particles)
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

    def rewind(self, memory: Array) -> None:
        """Continue from a copy of an earlier `memory`."""
        self.memory[:] = memory
        self.t = int(memory[TIME])

    def run(self, values: Array, summaries: Array, durations: Array | None = None) -> Alarm | None:
        if self.ahead:
            return self._catch_up(self.ahead, summaries)
        step, arrays, state, room = self.workspace.call
        if not values.flags.c_contiguous:
            values = np.ascontiguousarray(values)
        while (row := step(arrays, state, values, summaries, self.rule.log_threshold, room, self._stream)) >= 0:
            self.t += row + 1
            if (alarm := self._apply_rule(state.table, summaries[row])) or self._has_halted():
                return alarm
            values, summaries = values[row + 1 :], summaries[row + 1 :]
        self.t += len(values)
        return None

    def step(self, value: float, summary: Array) -> Alarm | None:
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
        return self.mixture().futures(size, rng)

    def sample_paths(self, values: Array, durations: Array | None, size: int, rng: np.random.Generator) -> Segments:
        """Draw each path backwards, segment by segment.

        The last segment comes from the final particles, the one before it from the unchanged particles just before
        that onset, and so on. That leaves out what later data say about θ at the onset.
        """
        first_step = self.t

        def run_to(end: int) -> None:
            while (done := self.t - first_step) < end:
                self.run(values[done:end], np.zeros((end - done, self.width)))

        snapshots = []
        for start in range(0, len(values), _SNAPSHOT_EVERY):
            snapshots.append(self.memory.copy())
            run_to(min(start + _SNAPSHOT_EVERY, len(values)))
        segments = []
        # For each path: the step whose particles give its next segment, and the track that follows, or -1 for none.
        due, following = np.full(size, len(values) - 1), np.full(size, -1)
        while (t := int(due.max())) >= 0:
            self.rewind(snapshots[t // _SNAPSHOT_EVERY])
            run_to(t + 1)
            mixture = self.mixture()
            for track in np.unique(following[due == t]):
                paths = np.flatnonzero((due == t) & (following == track))
                weights = mixture.weights(unchanged=track >= 0)
                if track >= 0:
                    weights = weights * np.maximum(mixture.entering(track)[mixture.regimes()], 1e-200)
                x, following[paths] = mixture.draw(weights, len(paths), rng)
                onset = t - x[:, RUN_LENGTH].astype(int)
                segments.append((paths, np.where(onset > 0, first_step + onset, -1), x))
                due[paths] = onset - 1
        path, begin, particles = map(np.concatenate, zip(*segments, strict=True))
        return path, begin, particles

    def state(self) -> dict[str, Array]:
        return self.workspace.quantities(self.memory)

    def restore(self, state: dict[str, Array]) -> None:
        with self.opened() as mixture:
            mixture.restore(state)
