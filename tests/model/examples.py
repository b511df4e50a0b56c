"""A declared model that tests in several folders use."""

from cdm_smc import ChangeDynamicModel, Drift, Gaussian, Regime


def drifting_mean(sigma=1.0, hazard=0.004, kind=Gaussian, mean=0.0):
    """A mean that holds, rises or falls."""
    moving = {"steady": 0.0, "rising": (0.01, 0.06), "falling": (-0.06, -0.01)}
    regimes = [Regime(name, hazard, mean=Drift(rate)) for name, rate in moving.items()]
    return ChangeDynamicModel(observation=kind(mean, sigma), regimes=regimes)
