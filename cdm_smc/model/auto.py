"""The built-in model, for data without priors."""

from particles.distributions import Normal

from cdm_smc.model.adaptive import Adaptive
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.dynamics import Drift, Jump
from cdm_smc.model.priors import LogUniform
from cdm_smc.model.regimes import Event, Regime

DECL = dict(
    h=0.0035,
    hr=0.0016,
    pj=0.144,
    pn=0.032,
    p0=0.36,
    pagain=0.118,
    pjr=0.098,
    rlo=0.00078,
    rhi=3,
    tilt=3.5,
    jsd=1.6,
    nlo=0.54,
    nhi=2.4,
)


def declare(**p):
    d = DECL | {k: p.pop(k) for k in list(p) if k in DECL}
    rows = [[0, 0.4, 0.4, d["pj"], d["pn"] / 2, d["pn"] / 2]] + [
        [0.6, d["pagain"], d["pagain"], d["pjr"], d["pn"] / 2, d["pn"] / 2]
    ] * 2
    p0 = d["p0"] / (1 + d["p0"])
    return dict(
        observation=Adaptive(**p),
        regimes=(
            Regime("steady", hazard=d["h"]),
            Regime("rising", hazard=d["hr"], mean=Drift(rate=LogUniform(d["rlo"], d["rhi"], tilt=d["tilt"]))),
            Regime("falling", hazard=d["hr"], mean=Drift(rate=LogUniform(-d["rhi"], -d["rlo"], tilt=d["tilt"]))),
            Event("jump", mean=Jump(by=Normal(0.0, d["jsd"]))),
            Event("noisier", log_sigma=Jump(by=(d["nlo"], d["nlo"] + d["nhi"]))),
            Event("quieter", log_sigma=Jump(by=(-d["nlo"] - d["nhi"], -d["nlo"]))),
        ),
        transitions=[[v / sum(r) for v in r] for r in rows],
        initial={"steady": 1 - p0, "rising": p0 / 2, "falling": p0 / 2},
    )


class Auto(ChangeDynamicModel):
    name = "auto"
    observation, regimes, transitions, initial = declare().values()
