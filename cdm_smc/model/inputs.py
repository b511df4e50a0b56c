"""What a model gets from outside while it runs: the number of each step, the covariates, and random numbers."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cdm_smc.support.arrays import Array
from cdm_smc.support.randomness import Draws


class Exogenous(NamedTuple):
    """What an observation may read beside θ. It is the same for all particles, so they do not carry it."""

    step: int
    covariates: Array | None = None


@dataclass
class RunInputs:
    """The inputs of one run of a filter. `ChangeDynamicModel.for_run` gives them to a model."""

    draws: Draws = field(default_factory=Draws)
    #: A row for each step. Online it is a 1-D array, with the covariates of the current step alone.
    covariates: Array | None = None
    #: The number of the filter's step 0 within the series, which is above 0 after training.
    first_step: int = 0

    def at(self, t: int) -> Exogenous:
        """Return what an observation may read at the filter's step `t`."""
        if self.covariates is not None and self.covariates.ndim == 2:
            return Exogenous(self.first_step + t, self.covariates[t])
        return Exogenous(self.first_step + t, self.covariates)


def without_missing_covariates(values: Array, covariates: Array) -> tuple[Array, Array]:
    """Return the values, made missing at each step that lacks a covariate, and the covariates with 0 for NaN."""
    incomplete = np.isnan(covariates).any(axis=-1, keepdims=True)
    return np.where(incomplete, np.nan, values), np.nan_to_num(covariates)
