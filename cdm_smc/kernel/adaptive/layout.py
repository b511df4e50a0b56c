"""The memory of the adaptive step. A Kalman state is the level, its slope and the six parts: one lane each."""

from typing import NamedTuple

from cdm_smc.kernel.lanes import WIDTH
from cdm_smc.support.arrays import Array
from cdm_smc.support.compiling import inlined

LEVEL, SLOPE, PART = range(3)

#: The rows of an account: the state's mean, then its covariance, then single numbers.
MEAN, COVARIANCE, FACTS = 0, 1, 1 + WIDTH
#: Those numbers: the log odds against the trunk, the kind of its change, its regime, its onset, and its log factor.
LOG_ODDS, KIND, REGIME, SINCE, SINCE_VARIANCE, LOG_FACTOR, LOG_FACTOR_VARIANCE = range(7)
#: The trunk and its rivals. As many again are room to build the next ones in.
TRUNK, ACCOUNTS = 0, 3

#: The rows of `State.onsets`. BEND and STEP each begin a *pattern*: the error in the trunk's state after a change of
#: size 1, then the SCORE and the INFORMATION that the values have given about the size.
SCORE, INFORMATION = WIDTH, WIDTH + 1
BEND, STEP = 0, WIDTH + 2
#: The number of values since the onset and the sum of their squared errors, the onset with its variance, and the
#: units of a rate and a jump at that time. From LOG_PRIOR: each kind's prior odds against the trunk.
VALUES, SQUARES, WHEN, WHEN_VARIANCE, RATE_UNIT, JUMP_UNIT, LOG_PRIOR = range(2 * STEP, 2 * STEP + 7)

#: The columns of `ModelArrays.kinds`: its range of sizes, whether it is a new slope, that slope's sign, and whether it
#: lessens the noise.
FIRST, END, BENDS, SIGN, QUIETS = range(5)
#: The columns of `ModelArrays.sizes`: a Gaussian slice of the prior of a rate or jump, with a factor on σ.
LOG_SHARE, SIZE, SIZE_VARIANCE, SIZE_LOG_FACTOR, SIZE_LOG_FACTOR_VARIANCE, PRECISION = range(6)

#: The rows of `State.carried`, which is what the next step needs of the table: each onset's weight, and log Z.
ONSET_WEIGHT, LAST_LOG_Z = range(2)


class ModelArrays(NamedTuple):
    """A model in numbers. Each of its regimes and events is a *kind* of change."""

    constants: Array
    kinds: Array
    sizes: Array
    #: [regime, kind]: the log odds of that change at a step. The last row has those at time 0.
    flow: Array
    #: By regime: the log probability of no change.
    stay: Array
    #: By lane: the factor on a state from one step to the next. The second row is for the step after a held value.
    decay: Array
    #: Whether each step's summary is whole. Otherwise it lacks what the trend estimate gives.
    detailed: bool


class State(NamedTuple):
    #: A column for each kind and onset, then one for each account.
    table: Array
    accounts: Array
    onsets: Array
    #: The living onsets, oldest first; after them the free places.
    order: Array
    clock: Array
    history: Array
    carried: Array
    #: The mean and variance of each column's size of change.
    posterior: Array
    scratch: Array


@inlined
def column_of(model: ModelArrays, state: State, account: int) -> int:
    return len(model.kinds) * len(state.order) + account
