"""The arrays of the adaptive step.

A Kalman state has eight entries, one in each lane: the level, its slope, and the six AR(1) parts of the noise.
"""

from typing import NamedTuple

from cdm_smc.kernel.lanes import WIDTH
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import inlined

LEVEL, SLOPE, PART = range(3)

#: The rows of a hypothesis: the state's mean, then its covariance, then single numbers.
MEAN, COVARIANCE, SCALARS = 0, 1, 1 + WIDTH
#: Those numbers: its log odds against the baseline, its kind of change, regime and onset, and its log factor on σ.
LOG_ODDS, KIND, REGIME, ONSET, ONSET_VARIANCE, LOG_FACTOR, LOG_FACTOR_VARIANCE = range(7)
#: The baseline and its alternatives. The array has as many places again, in which the next ones are built.
BASELINE, HYPOTHESES = 0, 3

#: The rows of `State.onsets`. RAMP and JUMP each begin a *pattern*: the error in the baseline's state after a change of
#: size 1, then the SCORE and the INFORMATION that the values have given about the size.
SCORE, INFORMATION = WIDTH, WIDTH + 1
RAMP, JUMP = 0, WIDTH + 2
#: The number of values since the onset and the sum of their squared errors, the onset with its variance, and the
#: units of a rate and a jump at that time. From LOG_PRIOR: each kind's prior odds against the baseline.
VALUES, SQUARES, START, START_VARIANCE, RATE_UNIT, JUMP_UNIT, LOG_PRIOR = range(2 * JUMP, 2 * JUMP + 7)

#: The columns of `ModelArrays.kinds`: its range of rows in `sizes`, whether it sets a new slope, that slope's sign, and
#: whether it lowers the noise.
FIRST, END, SETS_SLOPE, SIGN, LOWERS_NOISE = range(5)
#: The columns of `ModelArrays.sizes`: a Gaussian slice of the prior of a rate or jump, with a factor on σ.
LOG_SHARE, SIZE, SIZE_VARIANCE, SIZE_LOG_FACTOR, SIZE_LOG_FACTOR_VARIANCE, PRECISION = range(6)

#: The rows of `State.carried`, which is what the next step needs of the table: each onset's weight, and log Z.
ONSET_WEIGHT, LAST_LOG_Z = range(2)


class ModelArrays(NamedTuple):
    """A model as numbers. Each of its regimes and events is a *kind* of change."""

    #: One record, with the constants of the `Adaptive` observation.
    constants: Array
    #: [kind, column]
    kinds: Array
    #: [slice, column]
    sizes: Array
    #: [regime, kind]: the log odds of that change at a step. The last row has those at time 0.
    flow: Array
    #: [regime]: the log probability of no change.
    stay: Array
    #: [2, lane]: the factor on a state from one step to the next. The second row is for the step after a held value.
    decay: Array
    #: Whether each step's summary is complete. Otherwise it lacks what the trend estimate gives.
    detailed: bool


class State(NamedTuple):
    """Everything that changes while the filter runs."""

    #: [field, column], with a column for each kind and onset, then one for each hypothesis.
    table: Array
    #: [hypothesis, row, lane]
    hypotheses: Array
    #: [row, onset]
    onsets: Array
    #: The live onsets, oldest first; after them the free places.
    order: Array
    clock: Array
    #: One record of `history.HISTORY`.
    history: Array
    #: [2, onset]
    carried: Array
    #: [2, kind and onset]: the posterior mean and variance of the size of that change.
    posterior: Array
    scratch: Array


@inlined
def column_of(model: ModelArrays, state: State, hypothesis: int) -> int:
    """Return the column of the table that a hypothesis has."""
    return len(model.kinds) * len(state.order) + hypothesis
