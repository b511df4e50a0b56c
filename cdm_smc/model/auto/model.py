"""The built-in model, for data without priors."""

from typing import Any

from particles.distributions import Normal

from cdm_smc.model.auto.observation import CONSTANTS, Adaptive
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.dynamics import Drift, Jump
from cdm_smc.model.priors import LogUniform
from cdm_smc.model.regimes import Event, Regime


class Auto(ChangeDynamicModel):
    """The built-in model, which is used when you name no other. It needs no priors.

    The level holds, drifts or jumps. The noise is learnt from the series at each time scale, and may grow or shrink.
    Rates and jumps are declared in units of the series' standard deviation so far, so the unit of the data does not
    matter. Subclass it or `replace` its parts, as with any `ChangeDynamicModel`.

    >>> Auto(caution=10).observation
    Adaptive(caution=10)

    Args:
        **declaration: The keywords of `ChangeDynamicModel`, or constants of the noise model such as `caution`, which
            `docs/auto.md` explains.
    """

    name = "auto"
    observation = Adaptive()
    regimes = (
        Regime("steady", hazard=0.0055),
        Regime("rising", hazard=0.013, mean=Drift(rate=LogUniform(0.0007, 3.6, tilt=4.0))),
        Regime("falling", hazard=0.013, mean=Drift(rate=LogUniform(-3.6, -0.0007, tilt=4.0))),
        Event("jump", mean=Jump(by=Normal(0.0, 4.5))),
        Event("noisier", log_sigma=Jump(by=(0.75, 3.0))),
        Event("quieter", log_sigma=Jump(by=(-3.0, -0.75))),
    )
    transitions = (
        (0.0, 0.479, 0.479, 0.03, 0.006, 0.006),
        (0.858, 0.04, 0.04, 0.05, 0.006, 0.006),
        (0.858, 0.04, 0.04, 0.05, 0.006, 0.006),
    )
    initial = {"steady": 0.4, "rising": 0.3, "falling": 0.3}  # noqa: RUF012

    def _expand(self, declaration: dict[str, Any]) -> dict[str, Any]:
        constants = {name: value for name, value in declaration.items() if name in CONSTANTS}
        if not constants:
            return declaration
        others = {name: value for name, value in declaration.items() if name not in CONSTANTS}
        return {"observation": Adaptive(**self.observation.arguments() | constants)} | others
