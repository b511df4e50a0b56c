"""The Kalman filter of an account."""

from cdm_smc.kernel.adaptive.layout import COVARIANCE, LEVEL, MEAN, PART, SLOPE
from cdm_smc.kernel.lanes import WIDTH, lanes, total
from cdm_smc.support.arrays import Array
from cdm_smc.support.compiling import compiled


@compiled
def predict(account: Array, decay: Array, fresh: Array) -> None:
    """Move the state on by a step. `fresh` has the variance that each lane gains."""
    rows, factors = lanes(account), lanes(decay)[0]
    rows[COVARIANCE + LEVEL] += rows[COVARIANCE + SLOPE]
    rows[MEAN] *= factors
    for i in range(WIDTH):
        rows[COVARIANCE + i] *= factors * decay[i]
    for i in range(COVARIANCE + WIDTH):
        account[i, LEVEL] += account[i, SLOPE]
    for i in range(PART, WIDTH):
        account[COVARIANCE + i, i] += fresh[i]


@compiled
def expect(account: Array, gain: Array) -> tuple[float, float]:
    """The mean and variance of the value without its white noise. `gain` gets the state's covariance with it."""
    rows = lanes(account)
    shared = rows[COVARIANCE + LEVEL]
    for i in range(PART, WIDTH):
        shared += rows[COVARIANCE + i]
    lanes(gain)[0] = shared
    mean = account[MEAN, LEVEL]
    for i in range(PART, WIDTH):
        mean += account[MEAN, i]
    return mean, max(total(shared) - gain[SLOPE], 0.0)


@compiled
def correct(account: Array, gain: Array, error: float, variance: float) -> None:
    """Condition on a quantity that has the covariance `gain` with the state, and was missed by `error`."""
    rows, shared, root = lanes(account), lanes(gain)[0], variance**-0.5
    rows[MEAN] += shared * (error / variance)
    for i in range(WIDTH):
        # Scaling both factors alike keeps the covariance symmetric to the last bit.
        rows[COVARIANCE + i] -= (shared * root) * (gain[i] * root)
