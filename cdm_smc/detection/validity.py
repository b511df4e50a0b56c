"""Finding the values that a model cannot observe."""

import numpy as np

from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError


def first_invalid_value(model: ChangeDynamicModel, values: Array) -> tuple[int, int, str] | None:
    """Return the row and column of a value that the model cannot observe, and the reason.

    `values` is [row, column], with the model's channels and then any covariates.
    """
    process = model.process
    if (infinite := np.isinf(values)).any():
        row, column = np.argwhere(infinite)[0].tolist()
        if column >= process.channels:
            return row, column, "the covariate is not finite. Use NaN for a missing one."
        return row, column, f"{values[row, column]:g} is not finite. Use NaN for a missing value."
    for channel, (observation, index) in enumerate(zip(process.observations, process.value_index, strict=True)):
        if invalid := observation.first_invalid_value(values[:, index]):
            row, expected = invalid
            shown = ", ".join(f"{value:g}" for value in np.ravel(values[row, index]))
            return row, channel, f"{shown} is not {expected}, as {model.name} expects."
        count = process.count_by_row if values.shape[1] > process.channels else None
        if count and (invalid := count.first_invalid_size(values[:, index], values[:, process.channels])):
            return invalid[0], channel, f"{invalid[1]}."
    return None


def check_values(model: ChangeDynamicModel, values: Array) -> None:
    """Raise InputError if the model cannot observe one of the values."""
    if invalid := first_invalid_value(model, values):
        raise InputError(f"Position {invalid[0]}: {invalid[2]}")
