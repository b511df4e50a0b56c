"""Series drawn from a model, with the truth behind them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cdm_smc.model.inputs import Exogenous, RunInputs
from cdm_smc.model.sampler import CHANGED, REGIME, StateSampler
from cdm_smc.support.arrays import Array
from cdm_smc.support.randomness import Draws


@dataclass(frozen=True)
class Simulation:
    """Values `x`, and for each row the `regime`'s name and `theta` and `rate` by parameter.

    `changes` lists the rows at which a new regime began.
    """

    x: Array
    regime: Array
    theta: dict[str, Array]
    rate: dict[str, Array]
    changes: list[int]


def simulate_many(
    process: StateSampler, count: int, length: int, seed: int, max_changes: int | None, covariates: Array | None = None
) -> list[Simulation]:
    """Draw `count` series side by side, which takes little longer than drawing one."""
    process = process.plain
    rng = np.random.default_rng(seed)
    draws = Draws(rng)
    inputs = RunInputs(draws, covariates)
    x = process.start(count, draws)
    values = np.empty((count, length, len(process.observations)))
    regime = np.empty((count, length), dtype=int)
    theta, rate = np.empty((2, len(process.tracked), count, length))
    changes: list[list[int]] = [[] for _ in range(count)]
    if max_changes == 0:
        x[:, CHANGED] = 1
    for t in range(length):
        for row in process.switch(x, process.hazard(x), draws):
            changes[row].append(t)
            x[row, CHANGED] = len(changes[row]) == max_changes
        process.coast(x, draws)
        values[:, t] = process.emit(x, inputs.at(t), rng)
        regime[:, t] = x[:, REGIME]
        for i, p in enumerate(process.tracked):
            theta[i, :, t], rate[i, :, t] = x[:, p.theta], process.increment(x, p)
    names = np.array([r.name for r in process.regimes])
    return [
        Simulation(
            x=values[run, :, 0] if values.shape[2] == 1 else values[run],
            regime=names[regime[run]],
            theta=dict(zip(process.labels, theta[:, run], strict=True)),
            rate=dict(zip(process.labels, rate[:, run], strict=True)),
            changes=changes[run],
        )
        for run in range(count)
    ]


def coast(
    process: StateSampler, x: Array, rng: np.random.Generator, first: int = 0, covariates: Array | None = None
) -> Iterator[tuple[Array, Array]]:
    """Advance the particles `x` without a change, and at each step yield them with a value drawn from each.

    Steps are numbered from `first`, and all have the same `covariates`.
    """
    for step in itertools.count(first):
        process.coast(x, Draws(rng))
        yield x, process.emit(x, Exogenous(step, covariates), rng)


def quiet_values(process: StateSampler, count: int, length: int, seed: int) -> Array:
    """Draw series that stay in the first regime. Return their values by series, step and channel."""
    rng = np.random.default_rng(seed)
    steady = StateSampler(process.observations, process.regimes, process.matrix, np.eye(len(process.regimes))[0])
    steps = coast(steady, steady.start(count, Draws(rng)), rng)
    values = np.empty((count, length, len(process.observations)))
    for t in range(length):
        _, values[:, t] = next(steps)
    return values
