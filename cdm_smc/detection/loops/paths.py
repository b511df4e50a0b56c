"""Drawing paths of the regime and φ given a whole series, backwards from its end."""

import math

import numpy as np

from cdm_smc.detection.loops.base import Loop
from cdm_smc.detection.loops.later_evidence import LaterEvidence, can_look_back
from cdm_smc.kernel.particles import pick
from cdm_smc.model.sampler import RUN_LENGTH
from cdm_smc.support.arrays import Array, part_of

#: The later values choose among at least so many particles.
_CANDIDATES = 128


def sample_paths(
    loop: Loop, values: Array, durations: Array | None, size: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Filter `values`, and draw `size` paths. Discard the loop afterwards.

    A path's last segment comes from the final particles, the one before it from the particles just before that onset,
    and so on. Where the model allows it, those are weighed by what the later values say about θ.

    Return for each segment the number of its path, its first step, and a particle that lived in it. The first segment
    of a path has the step -1.
    """
    first_step, process, rewinder = loop.t, loop.process, _Rewinder(loop, values, durations)
    later = None
    if can_look_back(process):
        later = LaterEvidence(process, values, rewinder.summaries, loop.skipped + first_step, size)
    segments, current = [], np.zeros((size, process.plain.width))
    # For each path: the step whose particles give its next segment, and the change that follows, or -1 for none.
    due, following = np.full(size, len(values) - 1), np.full(size, -1)
    t = len(values) - 1
    while due.max() >= 0:
        for change in np.unique(following[due == t]).tolist():
            rewinder.go_to(t)
            paths = np.flatnonzero((due == t) & (following == change))
            if later and change >= 0:
                x, kinds = loop.draw_before(change, min(_CANDIDATES + 4 * len(paths), 8 * _CANDIDATES), rng)
                chosen = pick(later.weights(t, paths, x), rng)
                x, following[paths] = x[chosen], kinds[chosen]
            else:
                x, following[paths] = loop.draw_before(change, len(paths), rng)
            onset, current[paths] = t - x[:, RUN_LENGTH].astype(int), x[:, : process.plain.width]
            segments.append((paths, np.where(onset > 0, first_step + onset, -1), current[paths]))
            due[paths] = onset - 1
        if later and t:
            with np.errstate(all="ignore"):
                later.step_back(t, current, 1.0 if durations is None else durations[t])
            current[:, RUN_LENGTH] -= 1
        t = t - 1 if later else int(due.max())
    path, begin, particles = map(np.concatenate, zip(*segments, strict=True))
    return path, begin, particles


class _Rewinder:
    """Filters a series, and then puts the loop back to ever earlier steps.

    Only some states are kept on the way forward. The steps between two of them are filtered again on the way back.
    """

    def __init__(self, loop: Loop, values: Array, durations: Array | None) -> None:
        self._loop, self._values, self._durations, self._first = loop, values, durations, loop.t
        self._spacing, self._starts, self._states = math.isqrt(len(values)) + 1, [], dict[int, object]()
        self.summaries = np.zeros((len(values), loop.width))
        for start in range(0, len(values), self._spacing):
            self._starts.append(loop.snapshot())
            self._run_to(min(start + self._spacing, len(values)))

    def go_to(self, t: int) -> None:
        """Put the loop into its state after step `t`."""
        if t not in self._states:
            self._loop.rewind(self._starts[t // self._spacing])
            self._states.clear()
            for step in range(t - t % self._spacing, t + 1):
                self._run_to(step + 1)
                self._states[step] = self._loop.snapshot()
        self._loop.rewind(self._states[t])

    def _run_to(self, end: int) -> None:
        while (done := self._loop.t - self._first) < end:
            part = slice(done, end)
            self._loop.run(self._values[part], self.summaries[part], part_of(self._durations, part))
