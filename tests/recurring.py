"""An independent filter and smoother for a Gaussian mean whose changes recur, written without the package.

The filter is a particle filter whose particles sample the regime, ν and γ, and carry a Kalman filter of the mean.
"""

import itertools

import numpy as np


def recurring_filter(x, regimes, start=0.0, sigma=1.0, count=100_000, seed=0):
    """Return the log evidence up to each step, and each step's probability of the last regime.

    `regimes` has (hazard, bounds of ν, bounds of γ) for each of two regimes. A hazard may be a function of the age.
    """
    rng = np.random.default_rng(seed)
    hazards, rates, noises = zip(*regimes, strict=True)
    rates, noises = np.array(rates, float), np.array(noises, float)
    regime, age = np.zeros(count, int), np.zeros(count)
    rate, noise = rng.uniform(*rates[0], count), rng.uniform(*noises[0], count)
    mean, variance, weight = np.full(count, start), np.zeros(count), np.full(count, 1 / count)
    evidence, second = [], []
    for value in x:
        first, other = (hazard(age) if callable(hazard) else hazard for hazard in hazards)
        changing = np.flatnonzero(rng.random(count) < np.where(regime, other, first))
        age += 1
        regime[changing], age[changing] = 1 - regime[changing], 0
        rate[changing] = rng.uniform(*rates[regime[changing]].T)
        noise[changing] = rng.uniform(*noises[regime[changing]].T)
        mean, variance = mean + rate, variance + noise**2
        total = variance + sigma**2
        weight = weight * np.exp(-0.5 * (value - mean) ** 2 / total) / np.sqrt(2 * np.pi * total)
        mean, variance = mean + variance / total * (value - mean), variance * sigma**2 / total
        evidence.append(np.log(weight.sum()))
        weight /= weight.sum()
        second.append(weight @ regime)
        if weight @ weight * count > 2:
            kept = np.minimum(np.searchsorted(weight.cumsum(), (np.arange(count) + rng.random()) / count), count - 1)
            regime, age, rate, noise, mean, variance = (a[kept] for a in (regime, age, rate, noise, mean, variance))
            weight = np.full(count, 1 / count)
    return np.cumsum(evidence), np.array(second)


def exact_smoother(x, hazard, rate, rate_sd, noise):
    """Return each step's probability of the moving regime, given all of a short series with σ = 1 that starts at 0.

    It sums over every sequence of regimes. ν is Gaussian, so the values are jointly Gaussian given that sequence.
    """
    count = len(x)
    moving = np.array(list(itertools.product([0, 1], repeat=count)))
    changes = np.abs(np.diff(moving, prepend=0))
    spell = changes.cumsum(axis=1)
    steps = moving[:, :, None] * (spell[:, :, None] == spell[:, None, :]) * rate_sd**2 + noise**2 * np.eye(count)
    covariance = steps.cumsum(axis=1).cumsum(axis=2) + np.eye(count)
    gap = x - rate * moving.cumsum(axis=1)
    fit = (gap * np.linalg.solve(covariance, gap[..., None])[..., 0]).sum(axis=1) + np.linalg.slogdet(covariance)[1]
    weight = np.exp(-fit / 2) * (hazard / (1 - hazard)) ** changes.sum(axis=1)
    return weight @ moving / weight.sum()
