"""Choosing the stages that prepare a series for a model, and refusing options that do not go with that model."""

from cdm_smc.detection.settings import Settings
from cdm_smc.kernel.choice import has_own_density, may_read_covariates
from cdm_smc.model.auto.observation import Adaptive
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.continuous import Gaussian, StudentT
from cdm_smc.model.discrete import Count
from cdm_smc.prepare.chain import StageChain
from cdm_smc.prepare.measure import Measurer
from cdm_smc.prepare.period import AUTO
from cdm_smc.prepare.regression import Regression
from cdm_smc.support.errors import InputError


def stages_for(model: ChangeDynamicModel, settings: Settings, channels: int, dated: bool) -> StageChain:
    """Return the stages for one series. Rows that are `dated` have a time of day, even without `settings.time`."""
    observation = model.process.observations[0]
    adaptive = isinstance(observation, Adaptive)
    model.check_covariates(settings.covariates)
    if observation.declared_covariates is not None and not settings.covariates:
        raise InputError(f"{model.name} has an array with a number for each row. Here, give those as a covariate.")
    regression = _regression(model, settings, channels) if settings.covariates else None
    can_find_cycles = (settings.time or dated) and adaptive and settings.downsample == 1
    period = None if settings.period == AUTO and not can_find_cycles else settings.period
    if observation.discrete and (period or settings.downsample > 1 or settings.counter):
        raise InputError(f"{model.name} observes counts as they are: not downsampled, from a counter, or less a cycle.")
    return StageChain(
        channels,
        time=settings.time,
        hold=settings.hold,
        counter=settings.counter,
        period=period,
        downsample=settings.downsample,
        regression=regression,
        measurer=Measurer(model.measure, *model.window, channels) if model.window else None,
        keep_flat=adaptive,
        restarts=adaptive,
    )


def _regression(model: ChangeDynamicModel, settings: Settings, channels: int) -> Regression | None:
    """Return the stage that takes the covariates' effect out, or None if the observation reads them itself."""
    observation = model.process.observations[0]
    if isinstance(observation, Adaptive):
        return Regression(channels, settings.covariates, None)
    if type(observation) in (Gaussian, StudentT):
        start = {name: prior.median for name, prior in observation.start.items()}
        reversion = 1 - sum(start[f"ar{j + 1}"] for j in range(observation.order))
        return Regression(channels, settings.covariates, start["mean"] / reversion if reversion > 0 else None)
    if not may_read_covariates(model.process):
        advice = "Write an Observation that reads them."
        if isinstance(observation, Count):
            advice += f' If the covariate is its {observation.size_name}, declare {observation.size_name}="NAME".'
        raise InputError(f"{type(observation).__name__} takes no covariates. {advice}")
    whole_rows = settings.downsample == 1 and not settings.train and settings.period in (None, AUTO)
    if has_own_density(model.process) and not whole_rows:
        raise InputError("Covariates for an observation of your own go without train, downsample and period.")
    return None
