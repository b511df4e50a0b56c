"""Which compiled step serves a model, if any does."""

from cdm_smc.kernel.adaptive.particles import AdaptiveParticles
from cdm_smc.kernel.linear.particles import LinearParticles
from cdm_smc.kernel.particles import MarginalParticles
from cdm_smc.model.auto.observation import Adaptive
from cdm_smc.model.auto.sampler import AdaptiveSampler
from cdm_smc.model.continuous import Gaussian, StudentT
from cdm_smc.model.discrete import Binomial, NegativeBinomial, Poisson
from cdm_smc.model.dynamics import Linear
from cdm_smc.model.observations import Observation
from cdm_smc.model.sampler import StateSampler
from cdm_smc.support.errors import ModelError


def particles_for(process: StateSampler, count: int | None = None) -> MarginalParticles:
    """Return the `marginal` filter's particles for a model, before the first step."""
    if reason := why_unsupported(process):
        raise ModelError(f"The marginal filter cannot serve this model: {reason}.")
    if isinstance(process, AdaptiveSampler):
        return AdaptiveParticles(process, count)
    return LinearParticles(process, count)


def why_unsupported(process: StateSampler) -> str | None:
    """Return the reason why the `marginal` filter cannot serve a model, or None if it can."""
    observation = process.observations[0]
    if not isinstance(observation, Adaptive) and not any(
        _behaves_as(observation, kind) for kind in (Gaussian, StudentT, Poisson, NegativeBinomial, Binomial)
    ):
        return f"its observation {type(observation).__name__} is written in Python"
    for regime in process.regimes:
        for dynamic in regime.dynamics.values():
            if type(dynamic).move is not Linear.move:
                return f"its dynamic {type(dynamic).__name__} is written in Python"
    return None


def _behaves_as(observation: Observation, kind: type) -> bool:
    """Return whether an observation has the density of a class. A subclass may still be built differently."""
    methods = [name for name in ("log_density", "location", "log_scale", "scale") if hasattr(kind, name)]
    return isinstance(observation, kind) and all(getattr(type(observation), m) is getattr(kind, m) for m in methods)
