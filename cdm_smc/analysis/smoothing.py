"""The paths of the regime, ν and γ, given all the data.

All three are constant between changes, so a path is a short list of segments. The sampling filters
trace them through the particles' ancestry. `marginal` draws them backwards: the last segment from the
final particles, the one before from the unchanged particles just before that onset, and so on. That
leaves out what later data say about θ at the onset.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cdm_smc.analysis.posterior import LEVELS, Posterior, describe, level_names, tabulate
from cdm_smc.detection.loops.choice import CompiledLoop, SampledLoop
from cdm_smc.detection.table_detector import TableDetector
from cdm_smc.model.moments import phi_columns
from cdm_smc.model.sampler import REGIME, RUN_LENGTH
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, whole_number

#: For each segment: its path, the step at which it starts, and a particle that lived in it.
Segments = tuple[Array, Array, Array]
_SNAPSHOT_EVERY = 256


class Smoothed:
    """Equally likely paths of the regime, ν and γ."""

    def __init__(self, detector: TableDetector, steps: Array, index: pd.Index, ranks: Array, size: int) -> None:
        """`ranks` has each row's place in the order of time."""
        self._ranks, now = ranks, detector.rows - 1
        rng, loop = np.random.default_rng(detector.settings.seed), detector.filters[0].loop
        self._process, self._index, self._size = detector.filters[0].model.process, index, size
        path, start, x = (
            _backwards(loop, steps, size, rng) if isinstance(loop, CompiledLoop) else _ancestry(loop, steps, size, rng)
        )
        distinct, which = np.unique(start, return_inverse=True)
        self._starts = np.array(
            [detector.chain.origin(detector.filters[0].skipped + step, now) if step >= 0 else 0 for step in distinct]
        )[which]
        order = np.lexsort((start, path))
        self._keys, self._x = (path * len(index) + self._starts)[order], x[order]

    def __repr__(self) -> str:
        return f"<Smoothed: {self._size:,} paths over {len(self._index):,} rows>"

    def at(self, index: int) -> Posterior:
        """The posterior at one position."""
        count = len(self._index)
        (x,) = self._particles(self._ranks[[whole_number("index", index, -count, count - 1)]])
        return tabulate(self._process, x, np.full(self._size, 1 / self._size), phi_columns(self._process))

    def to_frame(self, regime: str | None = None, quantiles: Sequence[float] = LEVELS) -> pd.DataFrame:
        """By row: the regimes' probabilities, and the mean, sd and quantiles of ν and γ, within `regime` if given."""
        names, columns = [r.name for r in self._process.regimes], phi_columns(self._process)
        if regime is not None and regime not in names:
            raise InputError(f"There is no regime {regime!r}; there are {', '.join(names)}.")
        ends = ["", "_sd", *(f"_{name}" for name in level_names(quantiles))]
        rows, blocks = np.unique(self._starts), []
        for part in np.array_split(rows, len(rows) // 256 + 1):
            x = self._particles(part)
            inside = x[..., REGIME, None] == np.arange(len(names))
            weights = np.ones(self._size) if regime is None else 1.0 * inside[..., names.index(regime)]
            described = [describe(x[..., column], weights, quantiles) for column in columns.values()]
            blocks.append(np.hstack([inside.mean(axis=1), *described]))
        values = np.vstack(blocks)[np.searchsorted(rows, self._ranks, "right") - 1]
        return pd.DataFrame(values, self._index, [f"p_{n}" for n in names] + [c + end for c in columns for end in ends])

    def _particles(self, rows: Array) -> Array:
        wanted = rows[:, None] + np.arange(self._size) * len(self._index)
        return self._x[np.searchsorted(self._keys, wanted, "right") - 1]


def _ancestry(loop: SampledLoop, steps: Array, size: int, rng: np.random.Generator) -> Segments:
    smc, first, summary = loop.smc, loop.t, np.zeros((1, loop.width))
    # One record for each change: the record before it, its step, and the particle.
    parents, starts, particles = [], [], []
    latest, count = np.full(smc.N, -1), 0
    for t, values in enumerate(steps):
        loop.run(values[None], summary)
        latest = latest[smc.A] if t else latest
        rows = np.flatnonzero(smc.X[:, RUN_LENGTH] == 0) if t else np.arange(smc.N)
        parents.append(latest[rows])
        starts.append(np.full(len(rows), first + t if t else -1))
        particles.append(smc.X[rows, : loop.process.plain.width])
        latest[rows] = count + np.arange(len(rows))
        count += len(rows)
    parent, found = np.concatenate(parents), []
    path, record = np.arange(size), latest[rng.choice(smc.N, size, p=smc.W)]
    while len(path):
        found.append((path, record))
        earlier = parent[record] >= 0
        path, record = path[earlier], parent[record][earlier]
    path, record = np.hstack(found)
    return path, np.concatenate(starts)[record], np.concatenate(particles)[record]


def _backwards(loop: CompiledLoop, steps: Array, size: int, rng: np.random.Generator) -> Segments:
    first, snapshots = loop.t, []

    def run_to(end: int) -> None:
        while (done := loop.t - first) < end:
            loop.run(steps[done:end], np.zeros((end - done, loop.width)))

    for start in range(0, len(steps), _SNAPSHOT_EVERY):
        snapshots.append(loop.memory.copy())
        run_to(min(start + _SNAPSHOT_EVERY, len(steps)))
    found = []
    # For each path: the step whose particles give its next segment, and the track that follows; -1 for none.
    due, following = np.full(size, len(steps) - 1), np.full(size, -1)
    while (t := int(due.max())) >= 0:
        loop.rewind(snapshots[t // _SNAPSHOT_EVERY])
        run_to(t + 1)
        mixture = loop.mixture()
        for track in np.unique(following[due == t]):
            paths = np.flatnonzero((due == t) & (following == track))
            weights = mixture.weights(unchanged=track >= 0)
            if track >= 0:
                weights = weights * np.maximum(mixture.entering(track)[mixture.regimes()], 1e-200)
            x, tracks = mixture.draw(weights, len(paths), rng)
            start = t - x[:, RUN_LENGTH].astype(int)
            found.append((paths, np.where(start > 0, first + start, -1), x))
            due[paths], following[paths] = start - 1, tracks
    path, begin, particles = zip(*found, strict=True)
    return np.concatenate(path), np.concatenate(begin), np.concatenate(particles)
