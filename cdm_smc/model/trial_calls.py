"""Calling a user's observation on made-up inputs, to learn about it before there are data."""

import numpy as np

from cdm_smc.model.inputs import Exogenous
from cdm_smc.model.observations import Observation, Parameters
from cdm_smc.support.arrays import Array
from cdm_smc.support.randomness import Stream

#: The observation may read any number of covariates. Each number up to this one is tried.
_MOST_COVARIATES = 16


def trial_parameters(observation: Observation, count: int, exogenous: Exogenous, **given: Array) -> Parameters:
    """Return θ for `count` particles. A parameter that is not `given` has its median starting value."""
    medians = {name: np.full(count, prior.median) for name, prior in observation.start.items()}
    return Parameters(medians | given, exogenous)


def trial_sample(observation: Observation, count: int, **given: Array) -> tuple[Array, Exogenous] | None:
    """Return values that the observation draws, and the covariates of 1 that it took. Return None if it cannot."""
    with Stream(0).as_global(), np.errstate(all="ignore"):
        for covariates in range(1, _MOST_COVARIATES + 1):
            exogenous = Exogenous(0, np.ones(covariates))
            theta, past = trial_parameters(observation, count, exogenous, **given), np.zeros((count, observation.order))
            try:
                return np.asarray(observation.sample(theta, past, np.random.default_rng(0)), float), exogenous
            except Exception:  # If the fault is not in the made-up inputs, it will show when the model is run.
                continue
    return None


def values_per_step(observation: Observation) -> int:
    """Return the length of the observation's value, which is 1 for a number."""
    if observation.values_per_step or type(observation).sample.__module__.startswith("cdm_smc.model."):
        return observation.values_per_step or 1
    drawn = trial_sample(observation, 3)
    return drawn[0].shape[1] if drawn and drawn[0].ndim == 2 and len(drawn[0]) == 3 else 1
