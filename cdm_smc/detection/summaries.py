"""Names for the numbers that summarise one step."""

from cdm_smc.kernel import table
from cdm_smc.model.sampler import StateSampler


def channel_names(process: StateSampler, stem: str) -> list[str]:
    count = len(process.observations)
    return [stem] if count == 1 else [f"{stem}[{channel}]" for channel in range(count)]


def summary_columns(process: StateSampler) -> list[str]:
    pairs = [name for label in process.labels for name in (label, f"{label}_rate")] + channel_names(process, "forecast")
    regimes = [f"p_{regime.name}" for regime in process.regimes]
    return ["log_z", "log_likelihood", "ess", *regimes, *(name + end for name in pairs for end in ("", "_sd"))]


def forecasts(process: StateSampler) -> slice:
    """Where the channels' forecast means stand."""
    return slice(table.PROBABILITIES + len(process.regimes) + 4 * len(process.tracked), None, 2)
