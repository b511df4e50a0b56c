"""An observation that needs no starting values: it learns the level and the noise as it goes."""

import numbers
from typing import NamedTuple

import numpy as np

from cdm_smc.model.auto.sampler import AdaptiveSampler
from cdm_smc.model.declared import storable
from cdm_smc.model.observations import Observation, Theta
from cdm_smc.model.records import layout
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import ModelError


class Constant(NamedTuple):
    """The default of a constant, and the bounds within which a user may set it."""

    default: float
    least: float
    most: float


#: `docs/auto.md` has the formula of each, and `benchmarks/fit_auto.py` fits them.
CONSTANTS = {
    # Values on a new level count as outliers until there are so many of them.
    "patience": Constant(25.0, 2, 25),
    # A value within so many mean deviations of the recent median is never an outlier.
    "reach": Constant(5.6, 1, 100),
    # An outlier's variance gains this times its squared distance from the range of the other recent values.
    "doubt": Constant(0.6, 0.01, 100),
    # A value enters the noise's estimate after so many more values, or after this share of the series if sooner.
    "delay": Constant(230.0, 1, 100_000),
    "delay_share": Constant(0.22, 0.01, 1),
    # The weight, in that estimate, of a movement that has not been reversed.
    "onward": Constant(0.25, 0, 1),
    # One sample of a scale's variance is capped at so many times the current estimate.
    "ceiling": Constant(20.0, 2, 10_000),
    # The power of the variance's growth that is carried on to a scale with no samples yet.
    "growth": Constant(0.76, 0, 1),
    # A scale's variance may exceed the shorter one's by this share, and the noise still be white.
    "slack": Constant(0.41, 0, 10),
    # A scale's variance is at least its largest excursion, less what chance gives, over this.
    "record": Constant(3.0, 1, 10_000),
    # The measured variances of the noise's correlated components are multiplied by this; the fastest, by more.
    "caution": Constant(2.4, 0, 1000),
    # A component's bounds are shares of a variance that runs from the noise's, at 0, to the whole series', at 1.
    "spread_weight": Constant(0.45, 0, 1),
    # Those shares: the least in a smooth series, in a bursty one and after 100 values, and the most.
    "smoothness": Constant(0.03, 0, 100),
    "floor": Constant(0.17, 0, 100),
    "youth": Constant(0.0009, 0, 100),
    "cap": Constant(1.9, 0.01, 1000),
}


@storable
class Adaptive(Observation):
    """A level (`mean`) in noise whose size at each time scale is learnt from the past, as `history` describes.

    Keywords replace the defaults of `CONSTANTS`. Rates and jumps of the mean are declared in units of the series'
    standard deviation so far, so the data's unit does not matter. Simulation takes the plainest case: white
    Gaussian noise, with mean 0 and σ = 1 at the start, and σ as the unit.
    """

    sampler_class = AdaptiveSampler

    def __init__(self, **constants: float) -> None:
        super().__init__(mean=0.0, log_sigma=0.0)
        for name, value in constants.items():
            if name not in CONSTANTS:
                raise ModelError(f"Adaptive has no constant {name!r}; there are {', '.join(CONSTANTS)}.")
            _, least, most = CONSTANTS[name]
            if not isinstance(value, numbers.Real) or not least <= value <= most:
                raise ModelError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}.")
        values = tuple(constants.get(name, constant.default) for name, constant in CONSTANTS.items())
        self.constants = np.array([values], layout(*CONSTANTS))

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        return rng.normal(theta["mean"], np.exp(theta["log_sigma"]))

    def estimate(self, values: Array) -> dict[str, float]:
        return {}
