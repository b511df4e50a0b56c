"""The columns of a summary, which is the row of numbers that a filter writes for each step."""

from cdm_smc.kernel.table import PROBABILITIES
from cdm_smc.model.sampler import StateSampler

#: A parameter has this many columns: its mean and sd, and the mean and sd of its rate.
PER_PARAMETER = 4


def channel_names(process: StateSampler, stem: str) -> list[str]:
    """Return a name for each channel, such as "value", or "value[0]" and "value[1]"."""
    count = process.channels
    return [stem] if count == 1 else [f"{stem}[{channel}]" for channel in range(count)]


def summary_columns(process: StateSampler) -> list[str]:
    """Return the names of all columns, as `Result.to_frame` has them."""
    means = [name for label in process.labels for name in (label, f"{label}_rate")] + channel_names(process, "forecast")
    regimes = [f"p_{regime.name}" for regime in process.regimes]
    return ["log_z", "log_likelihood", "ess", *regimes, *(name + end for name in means for end in ("", "_sd"))]


def parameter_column(process: StateSampler, number: int) -> int:
    """Return the first column of a tracked parameter."""
    return PROBABILITIES + len(process.regimes) + PER_PARAMETER * number


def forecast_columns(process: StateSampler) -> tuple[slice, slice]:
    """Return the columns of the channels' forecasts, and those of their standard deviations."""
    first = parameter_column(process, len(process.tracked))
    return slice(first, None, 2), slice(first + 1, None, 2)
