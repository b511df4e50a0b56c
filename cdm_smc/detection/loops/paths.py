"""Drawing paths of the regime and φ given a whole series, backwards from its end."""

import math

import numpy as np

from cdm_smc.detection.loops.base import Loop
from cdm_smc.model.sampler import RUN_LENGTH
from cdm_smc.support.arrays import Array, part_of


def sample_paths(
    loop: Loop, values: Array, durations: Array | None, size: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Filter `values`, and draw `size` paths. Discard the loop afterwards.

    A path's last segment comes from the final particles, the one before it from the particles just before that onset,
    and so on. That leaves out what later data say about θ at the onset. Only some states are kept on the way forward,
    and the steps between them are filtered again on the way back.

    Return for each segment the number of its path, its first step, and a particle that lived in it. The first segment
    of a path has the step -1.
    """
    first_step, spacing = loop.t, math.isqrt(len(values)) + 1

    def run_to(end: int) -> None:
        while (done := loop.t - first_step) < end:
            part = slice(done, end)
            loop.run(values[part], np.zeros((end - done, loop.width)), part_of(durations, part))

    starts = {}
    for start in range(0, len(values), spacing):
        run_to(start)
        starts[start] = loop.snapshot()
    segments, states = [], dict[int, object]()
    # For each path: the step whose particles give its next segment, and the change that follows, or -1 for none.
    due, following = np.full(size, len(values) - 1), np.full(size, -1)
    while (t := int(due.max())) >= 0:
        if t not in states:
            loop.rewind(starts[start := t - t % spacing])
            states.clear()
            for step in range(start, t + 1):
                run_to(step + 1)
                states[step] = loop.snapshot()
        loop.rewind(states[t])
        for change in np.unique(following[due == t]):
            paths = np.flatnonzero((due == t) & (following == change))
            x, following[paths] = loop.draw_before(int(change), len(paths), rng)
            onset = t - x[:, RUN_LENGTH].astype(int)
            segments.append((paths, np.where(onset > 0, first_step + onset, -1), x[:, : loop.process.plain.width]))
            due[paths] = onset - 1
    path, begin, particles = map(np.concatenate, zip(*segments, strict=True))
    return path, begin, particles
