"""The likelihood of a model in which changes recur, as they do in `simulate`. It knows no alarms."""

import numpy as np

from cdm_smc.filters import choose_filter
from cdm_smc.filters.guided import Guided
from cdm_smc.kernel.choice import may_read_covariates, particles_for
from cdm_smc.kernel.inputs import with_inputs
from cdm_smc.kernel.linear.own_density import OwnDensityParticles
from cdm_smc.kernel.table import LOG_LIKELIHOOD
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.inputs import RunInputs, without_missing_covariates
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, ModelError
from cdm_smc.support.randomness import Stream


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
    if covariates is not None and not may_read_covariates(model.process):
        raise InputError(
            f"{type(model.process.observations[0]).__name__} reads no covariates. "
            'To learn with them, write an Observation that reads theta["covariates"].'
        )
    covariates = model.process.declared_covariates(0, len(values)) if covariates is None else covariates
    model.check_covariates(0 if covariates is None else covariates.shape[1], covariates, values)
    if choose_filter(None, model, n_particles) is not Guided:
        mixture = particles_for(model.process, n_particles)
        if isinstance(mixture, OwnDensityParticles):
            mixture.forecasts = False
        return float(mixture.advance(with_inputs(values, covariates, None, 0))[:, LOG_LIKELIHOOD].sum())
    if covariates is not None:
        values, covariates = without_missing_covariates(values, covariates)
    data = values[:, 0] if values.shape[1] == 1 else values
    with (stream or Stream(0)).draws(through_global=model.runs_user_code()) as draws:
        fk = Guided(model.for_run(RunInputs(draws, covariates)), data)
        smc = fk.algorithm(fk=fk, N=n_particles or 500, collect="off")
        smc.run()
    return float(np.nan_to_num(smc.logLt, nan=-np.inf, neginf=-np.inf))
