"""The built-in model, for data without priors."""

from particles.distributions import Normal

from cdm_smc.model.adaptive import Adaptive
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.dynamics import Drift, Jump
from cdm_smc.model.priors import LogUniform
from cdm_smc.model.regimes import Event, Regime


class Auto(ChangeDynamicModel):
    """A level that holds, drifts or jumps, in noise that may grow or shrink. Sizes are in units of σ."""

    name = "auto"
    observation = Adaptive()
    regimes = (
        Regime("steady", hazard=1 / 1000),
        Regime("rising", hazard=1 / 500, mean=Drift(rate=LogUniform(0.001, 2.0, tilt=2.2))),
        Regime("falling", hazard=1 / 500, mean=Drift(rate=LogUniform(-2.0, -0.001, tilt=2.2))),
        Event("jump", mean=Jump(by=Normal(0.0, 3.0))),
        Event("noisier", log_sigma=Jump(by=Normal(0.9, 0.4))),
        Event("quieter", log_sigma=Jump(by=Normal(-0.9, 0.4))),
    )
    transitions = (
        (0.00, 0.37, 0.37, 0.22, 0.02, 0.02),
        (0.57, 0.18, 0.18, 0.05, 0.01, 0.01),
        (0.57, 0.18, 0.18, 0.05, 0.01, 0.01),
    )
    initial = {"steady": 0.6, "rising": 0.2, "falling": 0.2}  # noqa: RUF012
