"""The exact Z for a Gaussian mean that drifts, written without the package.

One Kalman filter runs for each change time and each Gauss-Legendre node of the old γ, the new ν and
the new γ. The defaults are those of `MeanRamp`.
"""

import numpy as np
from scipy.special import logsumexp


def _nodes(low, high, count):
    points, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (points + 1) / 2, np.log(weights / 2)


def _kalman(mean, variance, log_weight, x, sigma):
    if np.isnan(x):
        return mean, variance, log_weight
    total = variance + sigma**2
    log_weight = log_weight - 0.5 * ((x - mean) ** 2 / total + np.log(2 * np.pi * total))
    return mean + variance / total * (x - mean), variance * sigma**2 / total, log_weight


def exact_filter(x, start=1.0, sigma=0.05, hazard=1 / 25, rate=(-0.0022, -0.0018), noise=(1e-4, 1e-3), nodes=8):
    """Return, by step and with alarms off: log Z, the log-likelihood, and the posterior means of μ and ν.

    "onset" is the posterior of the change time among the changed, at the last step.
    """
    gamma, gamma_weight = _nodes(*noise, nodes)
    nu, nu_weight = _nodes(*rate, nodes)
    shape = (1, nodes, nodes, nodes)  # change time, old γ, ν, new γ
    unchanged = (np.full(nodes, start), np.zeros(nodes), gamma_weight)
    changed = [np.empty((0, *shape[1:]))] * 3
    rows = []
    for value in x:
        mean, variance, log_weight = (part[:, None, None] for part in unchanged)
        born = (mean, variance, log_weight + np.log(hazard) + nu_weight[:, None] + gamma_weight)
        mean, variance, log_weight = (
            np.concatenate([c, np.broadcast_to(b, shape)]) for c, b in zip(changed, born, strict=True)
        )
        changed = _kalman(mean + nu[:, None], variance + gamma**2, log_weight, value, sigma)
        unchanged = _kalman(unchanged[0], unchanged[1] + gamma**2, unchanged[2] + np.log1p(-hazard), value, sigma)
        sides = logsumexp(unchanged[2]), logsumexp(changed[2])
        evidence = np.logaddexp(*sides)
        w0, w1 = np.exp(unchanged[2] - evidence), np.exp(changed[2] - evidence)
        level = np.sum(w0 * unchanged[0]) + np.sum(w1 * changed[0])
        rows.append((sides[1] - sides[0], evidence, level, np.sum(w1 * nu[:, None])))
    result = dict(zip(("log_z", "log_likelihood", "mean", "rate"), np.array(rows).T, strict=True))
    return result | {"onset": np.exp(logsumexp(changed[2], axis=(1, 2, 3)) - sides[1])}


def paper_ramp(seed, length=225):
    """The paper's series: 1 for 25 steps, down by 0.002 a step for 100, then level; noise 0.05."""
    mean = 1 - 0.002 * np.clip(np.arange(1, length + 1) - 25, 0, 100)
    return mean + 0.05 * np.random.default_rng(seed).standard_normal(length)
