"""The Kalman filter of one hypothesis.

The state z = (level, slope, a_1, …, a_6) is N(m, P). A hypothesis is an array [10, 8]: m, the eight rows of P, and a
row of scalars. A value is hᵀz plus white noise, where h = (1, 0, 1, …, 1).
"""

from cdm_smc.kernel.adaptive.layout import COVARIANCE, LEVEL, MEAN, PART, SLOPE
from cdm_smc.kernel.lanes import WIDTH, lanes, total
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import compiled


@compiled
def predict(hypothesis: Array, decay: Array, innovation: Array) -> None:
    """Take the prediction step: m ← F·m and P ← F·P·Fᵀ + diag(innovation).

    F is diag(decay), except that it also adds the slope to the level. `decay` and `innovation` have the shape [8].
    """
    rows, factors = lanes(hypothesis), lanes(decay)[0]
    rows[COVARIANCE + LEVEL] += rows[COVARIANCE + SLOPE]
    rows[MEAN] *= factors
    for i in range(WIDTH):
        rows[COVARIANCE + i] *= factors * decay[i]
    for i in range(COVARIANCE + WIDTH):
        hypothesis[i, LEVEL] += hypothesis[i, SLOPE]
    for i in range(PART, WIDTH):
        hypothesis[COVARIANCE + i, i] += innovation[i]


@compiled
def expect(hypothesis: Array, gain: Array) -> tuple[float, float]:
    """Return hᵀm and hᵀP·h, the mean and variance of the value without its white noise. `gain` [8] gets P·h."""
    rows = lanes(hypothesis)
    covariance = rows[COVARIANCE + LEVEL]
    for i in range(PART, WIDTH):
        covariance += rows[COVARIANCE + i]
    lanes(gain)[0] = covariance
    mean = hypothesis[MEAN, LEVEL]
    for i in range(PART, WIDTH):
        mean += hypothesis[MEAN, i]
    return mean, max(total(covariance) - gain[SLOPE], 0.0)


@compiled
def correct(hypothesis: Array, gain: Array, error: float, variance: float) -> None:
    """Take the update step: m ← m + gain·error/variance and P ← P - gain·gainᵀ/variance.

    `gain` [8] is the covariance of the state with what was observed, and `variance` is that of the prediction `error`.
    """
    rows, covariance, root = lanes(hypothesis), lanes(gain)[0], variance**-0.5
    rows[MEAN] += covariance * (error / variance)
    for i in range(WIDTH):
        # Scaling both factors alike keeps the covariance symmetric to the last bit.
        rows[COVARIANCE + i] -= (covariance * root) * (gain[i] * root)
