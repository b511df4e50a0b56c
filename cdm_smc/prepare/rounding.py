"""Rounding away the binary digits that lie far below the noise, so that values pack well."""

from collections.abc import Sequence

import numpy as np

from cdm_smc.support.arrays import Array

#: Without an earlier round of the longest cycle, a sharp pattern cannot be told from noise, so the steps shrink by
#: this factor. Without one of the shortest either, they shrink by it once more.
_UNCOMPARED = 2.0**-10
#: A step may be this many times too large for noise that scales with the level, so that most share one power of two.
_RELATIVE_SLACK = 1.5


def harmless_steps(values: Array, earlier: Sequence[Array]) -> Array:
    """Return for each value a step to which it can be rounded: at most about a third of its noise's deviation.

    `earlier` has the values one cycle before, for each candidate period, shortest first. The noise is the least of
    what the values move by themselves and against each of those, so that neither a cycle nor a drift counts as noise.
    """
    moves = [np.diff(values - before) for before in earlier]
    uncompared = sum(np.isfinite(moves[i]).sum() <= np.isfinite(values).sum() / 4 for i in (0, -1))
    # All are scaled to the noise of a first difference. A third difference has hardly any of a smooth cycle.
    bends = np.append([np.nan] * 2, np.diff(values, 3)) / np.sqrt(10)
    sizes = np.abs([np.diff(values), bends, *(move / np.sqrt(2) for move in moves)])
    steps = np.full(len(values), _small_size(sizes))
    if np.fmin.reduce(values) > 0:  # The noise may scale with the level.
        with np.errstate(over="ignore", invalid="ignore"):
            steps = np.fmin(steps, _RELATIVE_SLACK * _small_size(sizes / values[1:]) * values)
    return steps * _UNCOMPARED**uncompared


def rounded(values: Array, steps: Array | float) -> Array:
    """Round each value to the largest power of two that is within its step. A step of 0 leaves it as it is."""
    with np.errstate(all="ignore"):
        powers = np.ldexp(0.5, np.frexp(steps)[1])
        result = np.rint(values / powers) * powers
    return np.where(np.isfinite(result) & np.isfinite(steps) & (np.asarray(steps) > 0), result, values)


def _small_size(sizes: Array) -> float:
    """Return the least low quantile of the rows of `sizes`, or 0 if all are missing.

    A low quantile goes by the quiet hours, and by no edge or outlier. Exact repeats are left out of it, but the more
    there are, the less are the other moves noise, and the smaller is the result.
    """
    quantiles = []
    for row in np.sort(sizes):
        zeros, known = np.searchsorted(row, 0, "right"), np.searchsorted(row, np.inf)
        if known > zeros:
            quantiles.append(row[zeros + (known - zeros) // 5] * (1 - zeros / known) ** 4)
        elif known:
            return 0.0
    return float(min(quantiles, default=0.0))
