"""Translating a model with an `Adaptive` observation for the compiled filter."""

import math
from functools import lru_cache
from itertools import product

import numpy as np

from cdm_smc.kernel import table
from cdm_smc.kernel.adaptive.layout import BASELINE, HYPOTHESES, HYPOTHESIS, KIND, SLICE, ModelArrays, State
from cdm_smc.kernel.adaptive.onsets import LOG_PRIOR
from cdm_smc.kernel.lanes import WIDTH, aligned
from cdm_smc.model.auto import history
from cdm_smc.model.auto.sampler import AdaptiveSampler
from cdm_smc.model.priors import Prior

#: A prior of a size is cut into Gaussian slices that each span at most this factor.
_SPAN = 3.0
#: The Gaussians are widened by this, so that they leave no dip between two slices.
_OVERLAP = 1.2
#: A prior of a step in log σ is cut into so many points.
_NOISE_POINTS = 3
_LEVELS = (np.arange(2**14) + 0.5) / 2**14

#: A slice's probability, mean and variance.
Slice = tuple[float, float, float]


def _slices(prior: Prior) -> list[Slice]:
    """Approximate the prior of a rate or a jump by a mixture of Gaussians."""
    if prior.known or prior.gaussian:
        return [(1.0, mean, variance) for mean, variance in zip(*prior.strata(1), strict=True)]
    sizes = prior.quantile(_LEVELS)
    if prior.low <= 0 <= prior.high:
        return [(1 / 4, *moments) for moments in zip(*prior.strata(4), strict=True)]
    logs = np.log(np.abs(sizes) / np.abs(sizes).min())
    number = np.floor(logs / logs.max() * (math.ceil(logs.max() / math.log(_SPAN)) - 1e-9))
    return [
        (np.mean(number == n), sizes[number == n].mean(), _OVERLAP**2 * sizes[number == n].var())
        for n in np.unique(number)
    ]


def _points(prior: Prior) -> list[Slice]:
    """Cut the prior of a step in log σ into equally probable slices."""
    parts = np.array_split(prior.quantile(_LEVELS), 1 if prior.known else _NOISE_POINTS)
    return [(1 / len(parts), part.mean(), part.var()) for part in parts]


@lru_cache(maxsize=32)
def translate(process: AdaptiveSampler) -> ModelArrays:
    """Return the arrays of a model."""
    kinds, sizes = [], list[tuple[float, ...]]()
    for regime, lowers_noise in zip(process.regimes, process.quieting, strict=True):
        mean, first = regime.dynamic("mean"), len(sizes)
        for (share, *size), (part, *noise) in product(
            _slices(mean.shift if regime.passing else mean.rate), _points(regime.dynamic("log_sigma").shift)
        ):
            sizes.append((math.log(share * part), *size, *noise, math.exp(-2 * noise[0])))
        sign = (mean.rate.low > 0) - (mean.rate.high < 0)
        kinds.append((first, len(sizes), not regime.passing, sign, lowers_noise))
    stay = np.log1p(-process.hazards)
    with np.errstate(divide="ignore"):
        start = np.log(process.initial * (np.arange(len(kinds)) > 0) / max(process.initial[0], 1e-9))
        flow = np.vstack([np.log(process.hazards[:, None] * process.matrix) - stay[:, None], start])
    decay = np.array([np.r_[1.0, 1.0, history.RHO], np.ones(WIDTH)])
    return ModelArrays(process.constants, np.array(kinds, KIND), np.array(sizes, SLICE), flow, stay, decay, True)


def make_state(arrays: ModelArrays, onsets: int) -> State:
    """Return the state of a filter before its first step."""
    kinds = len(arrays.kinds)
    columns = table.empty_table(kinds * onsets + HYPOTHESES, 2, 1)
    columns[table.CHANGED] = np.arange(columns.shape[1]) != kinds * onsets + BASELINE
    columns[table.REGIME, : kinds * onsets] = np.repeat(np.arange(kinds), onsets)
    hypotheses = aligned(2 * HYPOTHESES * HYPOTHESIS.itemsize // 8).view(HYPOTHESIS)
    hypotheses["log_odds"][BASELINE + 1 :] = -np.inf
    return State(
        table=columns,
        hypotheses=hypotheses,
        onsets=aligned(LOG_PRIOR + kinds, onsets),
        order=np.arange(onsets, dtype=np.uint32),
        clock=np.zeros(3, dtype=np.int64),
        history=np.zeros(1, history.HISTORY),
        carried=aligned(2, onsets),
        posterior=aligned(2, kinds * onsets),
        scratch=aligned(4, max(WIDTH * (len(arrays.slices) + 1), onsets)),
    )
