"""The arrays of the `marginal` filter.

A *particle* is a hypothesis about the last change: its *track* (the regime that it led to) and roughly
when it came. For each channel the particle holds a mixture of Gaussian *nodes*, a quadrature over φ.
Eight nodes make a *block*, stored field by field, so that one vector instruction serves all eight.

A node's Gaussian is over a *state* vector: the onset first, then each tracked θ with its ν and lags.
"""

from typing import NamedTuple

import numpy as np

from cdm_smc.kernel.lanes import Pointer, lanes
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import inlined

#: The fields of a block. The last value had the density FACTOR·exp(FIT) in a node.
#: From EXTRA: the observation's fields, the state's mean, and its covariance.
NODE_WEIGHT, FACTOR, FIT, FORECAST, FORECAST_VARIANCE, EXTRA = range(6)
ONSET_STATE = 0

#: Tracks with the same `parent` are entered from the same mixture of particles.
#: Operations from `birth` to `step` run once, those from `step` to `end` at each step.
TRACK = np.dtype([(name, np.uint32) for name in ("regime", "parent", "birth", "step", "end")])

#: Families of observations. OWN_DENSITY is any whose density only Python can evaluate.
AUTOREGRESSION, COUNTS, OWN_DENSITY = range(3)
#: The rows of `State.scalars`, after two for any use: each particle's `relative_hazard`, and `density`'s progress.
RELATIVE_HAZARD, PROGRESS = 2, 3


class ModelArrays(NamedTuple):
    """A model as numbers. They do not change while the filter runs."""

    family: int
    #: The autoregressive order.
    lags: int
    regimes: int
    channels: int
    blocks: int
    #: The state's dimension, the field at which its mean starts, and the fields in a block.
    dim: int
    mean: int
    fields: int
    #: How many parameters of a channel are reported.
    tracked: int
    #: Whether the size of the noise has a state, as log σ or as a burst.
    scaled: int
    #: Whether a particle that has changed since the last alarm may do so again.
    recurring: bool
    #: Records of TRACK.
    tracks: Array
    #: [track, regime]: the probability that a particle of the regime starts the track now, at its usual hazard.
    #: The last column has the track's probability at time 0, and the last row each regime's log P(no change).
    flow: Array
    #: [regime, age]: the hazard at each of `hazards.AGES`. It has no columns if all hazards are constant.
    ageing: Array
    #: [operation]: the states (i, j) of z_i ← a·z_i + b·z_j + c + √q·ω, and whether it is scaled by a step's duration.
    operations: Array
    #: [channel, block, operation]: a, b, c and q, by node. After the operations, each track's node weights.
    coefficients: Array
    #: [parameter of the observation]: its state, or -1 if it is fixed at `fixed[channel, parameter]`.
    states: Array
    fixed: Array
    #: [channel]: the family's constants, such as 1 / degrees of freedom.
    shape: Array
    #: The states of θ and of its rate for each tracked parameter in turn; -1 for a rate that is always 0.
    reported: Array


class State(NamedTuple):
    """Everything that changes while the filter runs."""

    #: [field, particle], as `kernel.table` describes.
    table: Array
    #: [particle, channel, block, field, node]. The last particle is a spare, which holds the parent of a new one.
    nodes: Array
    #: [particle]: its track.
    track: Array
    #: The live particles by track and then by age, oldest first; after them the free places.
    order: Array
    clock: Array
    #: The log weights of the unchanged and of the changed side.
    sides: Array
    #: [channel]: what the observation remembers about the series as a whole.
    memory: Array
    #: Scratch space for intermediate results.
    vectors: Array
    scalars: Array


@inlined
def block(model: ModelArrays, state: State, particle: int, channel: int, index: int) -> Pointer:
    """Return a pointer to the fields of one block of a particle's nodes."""
    return lanes(state.nodes) + ((particle * model.channels + channel) * model.blocks + index) * model.fields


@inlined
def coefficients(model: ModelArrays, channel: int, index: int) -> Pointer:
    """Return a pointer to the coefficients of the operations for one block of nodes."""
    return lanes(model.coefficients) + (channel * model.blocks + index) * model.coefficients.shape[2]
