"""The arrays of the adaptive step.

A Kalman state has eight entries, one in each lane: the level, its slope, and the six AR(1) parts of the noise.
"""

from typing import NamedTuple

import numpy as np

from cdm_smc.kernel.lanes import WIDTH
from cdm_smc.model.records import layout
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import inlined

LEVEL, SLOPE, PART = range(3)

HYPOTHESIS = layout(
    "log_odds",  # Against the baseline.
    "kind",  # Of the change that it stands for.
    "regime",
    "onset",
    "onset_variance",
    "log_factor",  # On σ.
    "log_factor_variance",
    "padding",  # So that the Kalman state begins on a cache line.
    means=(WIDTH,),
    covariance=(WIDTH, WIDTH),
)
#: The baseline and its alternatives. The array has as many places again, in which the next ones are built.
BASELINE, HYPOTHESES = 0, 3

#: A kind of change: its range of `slices`, whether it sets a new slope, that slope's sign, and whether it lowers σ.
KIND = np.dtype([(name, np.int64) for name in ("first", "end", "sets_slope", "sign", "lowers_noise")])
#: A Gaussian slice of the prior of a rate or jump, with a factor on σ. `precision` is 1 over that factor's square.
SLICE = layout("log_share", "centre", "variance", "log_factor", "log_factor_variance", "precision")

#: The rows of `State.carried`, which is what the next step needs of the table: each onset's weight, and log Z.
ONSET_WEIGHT, LAST_LOG_Z = range(2)


class ModelArrays(NamedTuple):
    """A model as numbers. Each of its regimes and events is a *kind* of change."""

    #: One record, with the constants of the `Adaptive` observation.
    constants: Array
    #: Records of KIND.
    kinds: Array
    #: Records of SLICE.
    slices: Array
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
    #: Records of HYPOTHESIS.
    hypotheses: Array
    #: [row, onset], with the rows that `onsets` names.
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
