"""Calling a user's observation on made-up inputs, to learn about it before there are data."""

from typing import NamedTuple

import numpy as np

from cdm_smc.model.inputs import Exogenous
from cdm_smc.model.observations import Observation, Parameters
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import ModelError
from cdm_smc.support.randomness import Stream

#: The observation may read any number of covariates. Each number up to this one is tried.
_MOST_COVARIATES = 16


class Trial(NamedTuple):
    """Made-up inputs for an observation, and the `values` that it has drawn for them."""

    observation: Observation
    exogenous: Exogenous
    #: Each of the lags has this value.
    last_value: float
    values: Array = np.empty(0)

    def arguments(self, count: int, **given: Array) -> tuple[Parameters, Array]:
        """Return θ and the past of `count` particles. A parameter that is not `given` has its median starting value."""
        medians = {name: np.full(count, prior.median) for name, prior in self.observation.start.items()}
        return Parameters(medians | given, self.exogenous), np.full((count, self.observation.order), self.last_value)


def trial_sample(observation: Observation, count: int, step: int = 0, **given: Array) -> Trial | None:
    """Let the observation draw `count` values at a step. Return None if it cannot."""
    with Stream(0).as_global(), np.errstate(all="ignore"):
        for covariates in range(1, _MOST_COVARIATES + 1):
            trial = Trial(observation, Exogenous(step, 1.0 + np.arange(step, step + covariates) % 3), last_value=1.0)
            try:
                values = observation.sample(*trial.arguments(count, **given), np.random.default_rng(step))
                return trial._replace(values=np.asarray(values, float))
            except Exception:  # If the fault is not in the made-up inputs, it will show when the model is run.
                continue
    return None


def values_per_step(observation: Observation) -> int:
    """Return the length of the observation's value, which is 1 for a number."""
    module = type(observation).sample.__module__ or ""  # Code that `exec` has run may be of no module.
    if observation.values_per_step or module.startswith("cdm_smc.model."):
        return observation.values_per_step or 1
    # No vector is likely to be this long, so rows cannot be mistaken for columns.
    count = 101
    if not (trial := trial_sample(observation, count)) or trial.values.ndim != 2:
        return 1
    if len(trial.values) != count:
        raise ModelError(
            f"{type(observation).__name__}.sample must return a row for each particle. For {count} particles it "
            f"returns the shape {trial.values.shape}."
        )
    return trial.values.shape[1]
