"""The Kalman filter of one hypothesis.

The state z = (level, slope, a_1, …, a_6) is N(m, P). A hypothesis has m as its `means` and P as its `covariance`.
A value is hᵀz plus white noise, where h = (1, 0, 1, …, 1).
"""

from cdm_smc.kernel.adaptive.layout import LEVEL, PART, SLOPE
from cdm_smc.kernel.lanes import WIDTH, lanes, total
from cdm_smc.model.records import Record
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import compiled


@compiled
def predict(hypothesis: Record, decay: Array, innovation: Array) -> None:
    """Take the prediction step: m ← F·m and P ← F·P·Fᵀ + diag(innovation).

    F is diag(decay), except that it also adds the slope to the level. `decay` and `innovation` have the shape [8].
    """
    rows, factors = lanes(hypothesis.covariance), lanes(decay)[0]
    lanes(hypothesis.means)[0] *= factors
    hypothesis.means[LEVEL] += hypothesis.means[SLOPE]
    rows[LEVEL] += rows[SLOPE]
    for i in range(WIDTH):
        rows[i] *= factors * decay[i]
    for i in range(WIDTH):
        hypothesis.covariance[i, LEVEL] += hypothesis.covariance[i, SLOPE]
    for i in range(PART, WIDTH):
        hypothesis.covariance[i, i] += innovation[i]


@compiled
def expect(hypothesis: Record, gain: Array) -> tuple[float, float]:
    """Return hᵀm and hᵀP·h, the mean and variance of the value without its white noise. `gain` [8] gets P·h."""
    rows = lanes(hypothesis.covariance)
    covariance = rows[LEVEL]
    for i in range(PART, WIDTH):
        covariance += rows[i]
    lanes(gain)[0] = covariance
    mean = hypothesis.means[LEVEL]
    for i in range(PART, WIDTH):
        mean += hypothesis.means[i]
    return mean, max(total(covariance) - gain[SLOPE], 0.0)


@compiled
def correct(hypothesis: Record, gain: Array, error: float, variance: float) -> None:
    """Take the update step: m ← m + gain·error/variance and P ← P - gain·gainᵀ/variance.

    `gain` [8] is the covariance of the state with what was observed, and `variance` is that of the prediction `error`.
    """
    rows, covariance, root = lanes(hypothesis.covariance), lanes(gain)[0], variance**-0.5
    lanes(hypothesis.means)[0] += covariance * (error / variance)
    for i in range(WIDTH):
        # Scaling both factors alike keeps the covariance symmetric to the last bit.
        rows[i] -= (covariance * root) * (gain[i] * root)
