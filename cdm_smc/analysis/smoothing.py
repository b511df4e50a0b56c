"""The paths of the regime, ν and γ, given all the data.

All three are constant between changes, so a path is a short list of segments.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cdm_smc.analysis.posterior import LEVELS, Posterior, describe, level_names, tabulate
from cdm_smc.detection.loops.paths import sample_paths
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.model.moments import phi_columns
from cdm_smc.model.sampler import REGIME
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, whole_number


class Smoothed:
    """What the regime was at each row, judged in hindsight from all the data. `Result.smooth` returns it.

    It holds equally likely paths of the regime, and of each parameter's rate ν and noise γ.
    """

    def __init__(
        self, detector: SeriesDetector, steps: Array, durations: Array | None, index: pd.Index, ranks: Array, size: int
    ) -> None:
        """The `detector` has prepared the `steps` but not filtered them. `ranks` has each row's place in time."""
        self._process, self._index, self._ranks, self._size = detector.model.process, index, ranks, size
        rng = np.random.default_rng(detector.settings.seed)
        path, start, x = sample_paths(detector.loop, steps, durations, size, rng)
        distinct, which = np.unique(start, return_inverse=True)
        now = detector.rows - 1
        rows = [detector.stages.origin(detector.first_step + step, now) if step >= 0 else 0 for step in distinct]
        self._starts = np.array(rows)[which]
        # Sorted by path and then by first row, the segment of any path at any row is found by one search.
        order = np.lexsort((start, path))
        self._keys, self._x = (path * len(index) + self._starts)[order], x[order]

    def __repr__(self) -> str:
        return f"<Smoothed: {self._size:,} paths over {len(self._index):,} rows>"

    def at(self, index: int) -> Posterior:
        """Return the `Posterior` of the regime, ν and γ at one row.

        Args:
            index: The row's position. A negative one counts from the end.
        """
        count = len(self._index)
        (x,) = self._particles(self._ranks[[whole_number("index", index, -count, count - 1)]])
        return tabulate(self._process, x, np.full(self._size, 1 / self._size), phi_columns(self._process))

    def to_frame(self, regime: str | None = None, quantiles: Sequence[float] = LEVELS) -> pd.DataFrame:
        """Return a DataFrame with each row's regime probabilities, and the mean, sd and quantiles of ν and γ.

        Args:
            regime: If given, ν and γ are described by those paths only that are in this regime at the row.
            quantiles: The probabilities of the quantiles, each from 0 to 1.
        """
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
