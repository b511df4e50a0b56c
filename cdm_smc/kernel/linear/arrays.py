"""Packing tracks of linear operations into the arrays that the compiled step reads."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cdm_smc.kernel.compiler.constants import Fixed
from cdm_smc.kernel.lanes import WIDTH, aligned
from cdm_smc.kernel.linear.layout import (
    AUTOREGRESSION,
    COUNTS,
    EXTRA,
    ONSET_STATE,
    OWN_DENSITY,
    PROGRESS,
    TRACK,
    ModelArrays,
    State,
)
from cdm_smc.kernel.table import empty_table
from cdm_smc.model.continuous import Gaussian, StudentT
from cdm_smc.model.discrete import Binomial, Count, NegativeBinomial, Poisson
from cdm_smc.model.hazards import AGES
from cdm_smc.model.observations import Observation
from cdm_smc.model.regimes import Regime
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.arrays import Array

Value = float | Array


class Operation(NamedTuple):
    """z_i ← a·z_i + b·z_j + c + √q·ω. A coefficient is a number, or an array by node or by channel and node."""

    i: int
    j: int
    a: Value = 0.0
    b: Value = 0.0
    c: Value = 0.0
    q: Value = 0.0
    #: Whether a step of the duration d does as much as d such operations in a row.
    timed: bool = False


@dataclass
class Track:
    """A way to enter a regime and to move in it. The `birth` operations run once, and those of `step` at each step."""

    regime: int
    #: By regime: the probability that a particle starts this track at a step.
    flow: Array
    #: The probability of being on this track at time 0.
    initial: float = 0.0
    #: [channel, node]: the weights of the quadrature.
    weights: Value = 0.0
    birth: list[Operation] = field(default_factory=list)
    step: list[Operation] = field(default_factory=list)
    #: For each parameter: the slice of γ's prior that each node stands for, as two rows of probabilities.
    cells: list[Array] = field(default_factory=list)


class Slots(NamedTuple):
    """The states of one parameter: θ and its lags, ν, and the rate, which for a drift is ν itself."""

    history: list[int]
    nu: int
    rate: int


def assemble(process: StateSampler, tracks: Sequence[Track], slots: dict[str, Slots], nodes: int) -> ModelArrays:
    """Return the arrays of a model with these tracks, and so many nodes in a channel."""
    observations = process.observations
    channels, blocks = len(observations), nodes // WIDTH
    operations = [op for track in tracks for op in track.birth + track.step]
    values = [value for op in operations for value in op[2:6]] + [track.weights for track in tracks]
    coefficients = aligned(channels, blocks, len(values), WIDTH)
    for k, value in enumerate(values):
        coefficients[:, :, k] = (value + np.zeros((channels, nodes))).reshape(channels, blocks, WIDTH)
    rows, first = [], 0
    parents: dict[bytes, int] = {}
    for track in tracks:
        # Tracks whose flows are in proportion draw on the same mixture of parents.
        parent = parents.setdefault(np.round(track.flow / (track.flow.sum() or 1), 12).tobytes(), len(parents))
        step, end = first + len(track.birth), first + len(track.birth) + len(track.step)
        rows.append((track.regime, parent, first, step, end))
        first = end
    with np.errstate(divide="ignore"):
        stay = np.log1p(-process.hazards)
    family = family_of(observations[0])
    mean, dim = EXTRA + 2 * process.order, max([ONSET_STATE, *(op.i for op in operations)]) + 1
    # The commonest sizes are compiled in, which unrolls the loops. All others share one compilation.
    common = (process.order, channels, blocks, dim, len(slots)) == (0, 1, 1, 3, 1)
    size = Fixed if common else int
    return ModelArrays(
        family=Fixed(family),
        lags=size(process.order),
        regimes=len(process.regimes),
        channels=size(channels),
        blocks=size(blocks),
        dim=size(dim),
        mean=size(mean),
        fields=size(mean + dim * (dim + 1)),
        tracked=size(len(slots)),
        scaled=size("log_sigma" in slots or "burst" in slots),
        shape=np.array([_shape(observation, family) for observation in observations]),
        recurring=True,
        tracks=np.array(rows, TRACK),
        flow=np.array([[*track.flow, track.initial] for track in tracks] + [[*stay, 0.0]]),
        ageing=_hazard_table(process.regimes),
        operations=np.array([(op.i, op.j, op.timed) for op in operations], dtype=np.uint32).reshape(-1, 3),
        coefficients=coefficients,
        states=np.array([slots[name].history[0] if name in slots else -1 for name in observations[0].start], np.int64),
        fixed=np.array([[prior.median for prior in observation.start.values()] for observation in observations]),
        reported=np.array([i for slot in slots.values() for i in (slot.history[0], slot.rate)], np.int64),
    )


def family_of(observation: Observation) -> int:
    """Return the family whose density an observation has. A subclass of a built-in one may be built differently."""
    for kind in (Gaussian, StudentT, Poisson, NegativeBinomial, Binomial):
        methods = [name for name in ("log_density", "location", "log_scale", "scale") if hasattr(kind, name)]
        if isinstance(observation, kind) and all(getattr(type(observation), m) is getattr(kind, m) for m in methods):
            return COUNTS if isinstance(observation, Count) else AUTOREGRESSION
    return OWN_DENSITY


def _shape(observation: Observation, family: int) -> tuple[float, ...]:
    if family == OWN_DENSITY:
        return ()
    if isinstance(observation, Count):
        return 0.0 if observation.by_row else observation.fixed_size, *observation.shape
    assert isinstance(observation, Gaussian)
    return observation.tail, observation.log_constant, observation.inflation


def _hazard_table(regimes: Sequence[Regime]) -> Array:
    if not any(regime.ageing for regime in regimes):
        return np.empty((len(regimes), 0))
    return np.array([r.ageing.table if r.ageing else np.full(len(AGES), r.hazard) for r in regimes])


def make_state(arrays: ModelArrays, particles: int, values: int, scratch: int) -> State:
    """Return the state of a filter before its first step, for so many `values` a step and further `scratch` vectors."""
    # Indices are unsigned, which spares the compiled code its test for negative ones.
    table = empty_table(particles, arrays.channels * arrays.tracked, values)
    nodes = aligned(particles + 1, arrays.channels, arrays.blocks, arrays.fields, WIDTH)
    return State(
        table=table,
        nodes=nodes,
        track=np.zeros(particles, dtype=np.uint32),
        order=np.arange(particles, dtype=np.uint32),
        clock=np.zeros(3, dtype=np.int64),
        sides=np.array([0.0, -np.inf]),
        memory=np.zeros((arrays.channels, 2)),
        vectors=aligned(2 * arrays.dim + scratch, WIDTH),
        scalars=aligned(PROGRESS + 1, table.shape[1] + WIDTH * (arrays.regimes // WIDTH)),
    )
