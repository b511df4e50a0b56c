"""Series drawn from a model, with the truth behind them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cdm_smc.model.inputs import Exogenous, RunInputs
from cdm_smc.model.moments import phi_columns
from cdm_smc.model.sampler import CHANGED, LOCKED, REGIME, StateSampler
from cdm_smc.support.arrays import Array
from cdm_smc.support.randomness import Draws


@dataclass(frozen=True)
class Simulation:
    """Values `x`, and for each row the `regime`'s name, and `theta`, `rate` and `nu` by parameter.

    `rate` is the expected next step of θ, and `nu` is ν as the dynamic declares it. They are equal for a drift.
    `phi` has all that was drawn at the last change, named as in a posterior: "mean_rate", "mean_noise" and so on.
    `changes` lists the rows at which a new regime began.
    """

    x: Array
    regime: Array
    theta: dict[str, Array]
    rate: dict[str, Array]
    changes: list[int]
    nu: dict[str, Array] = field(default_factory=dict)
    phi: dict[str, Array] = field(default_factory=dict)


def simulate_many(
    process: StateSampler, count: int, length: int, seed: int, max_changes: int | None, covariates: Array | None = None
) -> list[Simulation]:
    """Draw `count` series side by side, which takes little longer than drawing one.

    A row that lacks a covariate gets no value.
    """
    process = process.plain
    rng = np.random.default_rng(seed)
    draws = Draws(rng)
    covariates = process.declared_covariates(0, length) if covariates is None else covariates
    inputs = RunInputs(draws, None if covariates is None else np.nan_to_num(covariates))
    x = process.start(count, draws)
    values = np.empty((count, length, process.channels))
    phi = phi_columns(process)
    columns = sorted({REGIME, *phi.values(), *(column for p in process.tracked for column in (p.theta, p.rate))})
    states = np.empty((len(columns), count, length))
    rate = np.empty((len(process.tracked), count, length))
    changes: list[list[int]] = [[] for _ in range(count)]
    if max_changes == 0:
        x[:, CHANGED] = LOCKED
    for t in range(length):
        for row in process.switch(x, process.hazard(x), draws):
            changes[row].append(t)
            x[row, CHANGED] = LOCKED if len(changes[row]) == max_changes else 0
        process.coast(x, draws)
        values[:, t] = process.emit(x, inputs.at(t), rng)
        states[..., t] = x[:, columns].T
        for i, p in enumerate(process.tracked):
            rate[i, :, t] = process.increment(x, p)
    if covariates is not None:
        values[:, np.isnan(covariates).any(axis=1)] = np.nan
    names = np.array([regime.name for regime in process.regimes])
    tracked = dict(zip(process.labels, process.tracked, strict=True))
    kept = dict(zip(columns, states, strict=True))
    return [
        Simulation(
            x=values[run, :, 0] if values.shape[2] == 1 else values[run],
            regime=names[kept[REGIME][run].astype(int)],
            theta={label: kept[p.theta][run] for label, p in tracked.items()},
            rate=dict(zip(process.labels, rate[:, run], strict=True)),
            changes=changes[run],
            nu={label: kept[p.rate][run] for label, p in tracked.items()},
            phi={name: kept[column][run] for name, column in phi.items()},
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
        process.go_on(x, Draws(rng))
        yield x, process.emit(x, Exogenous(step, covariates), rng)


def quiet_values(process: StateSampler, count: int, length: int, seed: int) -> Array:
    """Draw series that stay in the first regime. Return their values by series, step and channel."""
    rng = np.random.default_rng(seed)
    steady = StateSampler(process.observations, process.regimes, process.matrix, np.eye(len(process.regimes))[0])
    steps = coast(steady, steady.start(count, Draws(rng)), rng)
    values = np.empty((count, length, process.channels))
    for t in range(length):
        _, values[:, t] = next(steps)
    return values
