"""Which compiled step serves a model, if any does."""

from cdm_smc.kernel.adaptive.particles import AdaptiveParticles
from cdm_smc.kernel.density_shape import why_not_gaussian
from cdm_smc.kernel.linear.arrays import family_of
from cdm_smc.kernel.linear.layout import OWN_DENSITY
from cdm_smc.kernel.linear.own_density import OwnDensityParticles
from cdm_smc.kernel.linear.particles import LinearParticles
from cdm_smc.kernel.particles import MarginalParticles
from cdm_smc.model.auto.sampler import AdaptiveSampler
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.errors import ModelError


def particles_for(process: StateSampler, count: int | None = None) -> MarginalParticles:
    """Return the `marginal` filter's particles for a model, before the first step."""
    if reason := why_unsupported(process) or why_inaccurate(process):
        raise ModelError(f"The marginal filter cannot serve this model: {reason}.")
    if isinstance(process, AdaptiveSampler):
        return AdaptiveParticles(process, count)
    return (OwnDensityParticles if has_own_density(process) else LinearParticles)(process, count)


def has_own_density(process: StateSampler) -> bool:
    """Tell whether a model's observation has a density that a user has written."""
    return not isinstance(process, AdaptiveSampler) and family_of(process.observations[0]) == OWN_DENSITY


def may_read_covariates(process: StateSampler) -> bool:
    """Tell whether a model's observation can read covariates itself: it is a user's, or has a size for each row."""
    return has_own_density(process) or process.count_by_row is not None


def why_unsupported(process: StateSampler) -> str | None:
    """Return the reason why the `marginal` filter cannot run a model, or None if it can."""
    for regime in process.regimes:
        for dynamic in regime.dynamics.values():
            if not dynamic.is_linear():
                priors = " and ".join(dynamic.other_priors)
                fault = f"has a prior for its {priors}" if priors else "is written in Python"
                return f"its dynamic {type(dynamic).__name__} {fault}"
    if has_own_density(process) and len(process.names) != 1:
        name = type(process.observations[0]).__name__
        return f"its observation {name} is written in Python, and {len(process.names)} parameters move or are unknown"
    return None


def why_inaccurate(process: StateSampler) -> str | None:
    """Return the reason why the `marginal` filter would approximate a model badly, though it could run it."""
    return why_not_gaussian(process) if has_own_density(process) and not why_unsupported(process) else None
