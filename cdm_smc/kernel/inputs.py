"""The rows that a compiled step reads: a value for each channel, and then perhaps what else is known of the step."""

import numpy as np

from cdm_smc.model.inputs import without_missing_covariates
from cdm_smc.support.arrays import Array
from cdm_smc.support.compilable import inlined

#: The columns after the channels. A row that has none of them takes one usual interval.
DURATION, STEP, COVARIATES = range(3)


def with_inputs(values: Array, covariates: Array | None, durations: Array | None, first_step: int) -> Array:
    """Return the rows for values [step, channel], with their covariates [step, column] and durations [step]."""
    channels = values.shape[1]
    rows = np.empty((len(values), channels + COVARIATES + (0 if covariates is None else covariates.shape[1])))
    if covariates is not None:
        values, rows[:, channels + COVARIATES :] = without_missing_covariates(values, covariates)
    rows[:, :channels] = values
    rows[:, channels + DURATION] = 1.0 if durations is None else durations
    rows[:, channels + STEP] = np.arange(first_step, first_step + len(values))
    return rows


@inlined
def duration_of(row: Array, channels: int) -> float:
    return row[channels + DURATION] if len(row) > channels else 1.0
