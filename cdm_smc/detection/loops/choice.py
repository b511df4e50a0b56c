"""The choice of the loop that runs a filter."""

from cdm_smc.detection.loops.base import Loop
from cdm_smc.detection.loops.collector import check_recurring
from cdm_smc.detection.loops.compiled import CompiledLoop
from cdm_smc.detection.loops.sampled import SampledLoop
from cdm_smc.detection.settings import Settings
from cdm_smc.filters import choose_filter, filter_name
from cdm_smc.filters.marginal import Marginal
from cdm_smc.model.base import ChangeDynamicModel


def loop_for(model: ChangeDynamicModel, settings: Settings) -> Loop:
    """Return a new loop for the filter that `settings` ask for."""
    check_recurring(model.process, settings.recurring)
    kind = choose_filter(settings.filter, model, settings.n_particles)
    loop = CompiledLoop(model, settings) if issubclass(kind, Marginal) else SampledLoop(model, settings, kind)
    loop.filter = filter_name(kind)
    return loop
