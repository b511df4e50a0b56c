"""Quadrature rules: one for a Gaussian, and one that spreads a particle's nodes over the priors of a change."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdm_smc.model.priors import Prior
from cdm_smc.support.arrays import Array

#: The Gauss-Hermite rule for a standard normal number.
POINTS, _MASSES = (tuple(part.tolist()) for part in np.polynomial.hermite_e.hermegauss(7))
WEIGHTS = tuple(mass / sum(_MASSES) for mass in _MASSES)


class Grid(NamedTuple):
    """For each node: its weight, a mean and variance for each linear prior, and a value for each γ²."""

    weights: Array
    linear: list[tuple[Array, Array]]
    variances: list[Array]
    #: For each γ: the probabilities between which each node stands for its prior.
    cells: list[Array]


def dimensions(linear: Sequence[Prior], noises: Sequence[Prior]) -> list[int]:
    """Return the indices of the priors that need more than one node, counting the noises first."""
    split = [not prior.known for prior in noises] + [not (p.known or p.gaussian) for p in linear]
    return [i for i, needed in enumerate(split) if needed]


def grid(linear: Sequence[Prior], noises: Sequence[Prior], nodes: int) -> Grid:
    """Return a product rule with `nodes` points, a power of two.

    A quantity that enters linearly, such as ν, stays in the Gaussian state: each node takes a slice of
    its prior, with that slice's mean and variance. γ does not, and gets Gauss-Legendre points.
    """
    counts = [1] * (len(noises) + len(linear))
    split = dimensions(linear, noises)
    for turn in range(nodes.bit_length() - 1 if split else 0):
        counts[split[turn % len(split)]] *= 2
    indices = np.unravel_index(np.arange(nodes) % int(np.prod(counts)), counts) if counts else ()
    weights, variances, cells = np.ones(nodes), [], []
    for prior, count, index in zip(noises, counts, indices, strict=False):
        points, masses = np.polynomial.legendre.leggauss(count)
        mean, variance = prior.strata(1)
        squares = mean**2 + variance if count == 1 else prior.quantile((points + 1) / 2) ** 2
        weights = weights * masses[index]
        variances.append(squares[index])
        cells.append(np.array([np.cumsum(masses) - masses, np.cumsum(masses)])[:, index] / 2)
    rest = zip(linear, counts[len(noises) :], indices[len(noises) :], strict=True)
    slices = [(prior.strata(count), index) for prior, count, index in rest]
    return Grid(weights / weights.sum(), [(m[index], v[index]) for (m, v), index in slices], variances, cells)
