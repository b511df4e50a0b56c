"""The likelihood of a model in which changes recur, as they do in `simulate`. It knows no alarms."""

import math

import numpy as np

from cdm_smc.filters.guided import Guided
from cdm_smc.kernel.choice import particles_for, why_unsupported
from cdm_smc.kernel.table import LOG_LIKELIHOOD
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.declared import is_storable
from cdm_smc.model.inputs import RunInputs, without_missing_covariates
from cdm_smc.model.sampler import CHANGED
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, ModelError
from cdm_smc.support.randomness import Draws, Stream


class _Recurring(Guided):
    """The guided filter, in which a particle may change again at any step."""

    def propose(self, x: Array, values: Array, draws: Draws) -> Array:
        x[:, CHANGED] = 0
        return super().propose(x, values, draws)


def log_likelihood(
    model: ChangeDynamicModel,
    values: Array,
    n_particles: int | None = None,
    covariates: Array | None = None,
    stream: Stream | None = None,
) -> float:
    """Return the log-likelihood of `values`, which like `covariates` has a row for each step.

    It is free of noise where `marginal` serves the model. Otherwise it is estimated with draws from `stream`.
    """
    model = model.for_channels(values.shape[1])
    if model.process.keeps_alternatives:
        raise ModelError(
            "auto's hazards are weights and its density is approximate, so it has no likelihood to learn by."
        )
    if covariates is not None:
        observation = model.process.observations[0]
        if is_storable(observation) or not why_unsupported(model.process):
            raise InputError(
                f"{type(observation).__name__} reads no covariates. "
                'To learn with them, write an Observation that reads theta["covariates"].'
            )
        values, covariates = without_missing_covariates(values, covariates)
    if not why_unsupported(model.process):
        return float(particles_for(model.process, n_particles).advance(values, bound=math.nan)[:, LOG_LIKELIHOOD].sum())
    data = values[:, 0] if values.shape[1] == 1 else values
    with (stream or Stream(0)).draws(through_global=model.runs_user_code()) as draws:
        fk = _Recurring(model.for_run(RunInputs(draws, covariates)), data)
        smc = fk.algorithm(fk=fk, N=n_particles or 500, collect="off")
        smc.run()
    return float(np.nan_to_num(smc.logLt, nan=-np.inf, neginf=-np.inf))
