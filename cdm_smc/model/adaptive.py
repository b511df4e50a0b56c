"""An observation that needs no starting values: it learns the level and the noise as it goes."""

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.model.observations import Observation, Theta
from cdm_smc.model.records import layout

TUNING = dict(
    patience=3.3,
    habit=1140,
    early=0.25,
    beyond=1.75,
    margin=0.71,
    reach=3.7,
    clearly=0.185,
    bursty=0.0039,
    doubt=1.7,
    calming=567,
    locally=11,
    locs=0.8,
    rougher=0.6,
    bas=.03, bp=1, bs=.7, bt=.4, ever=.01, flw=.5, fl0=1, flt=40, steps=.05, catch=1, tiew=3, mix=.3, trust0=.2,
    ceiling=15,
    bump=0.15,
    lagging=0.5,
    delay=54,
    share=0.25,
    unsure=3,
    growth=0.5,
    slack=0.2,
    chance=2.2,
    borrowed=2.1,
    record=25,
    recd=0.67,
    restless=0.6,
    rest0=55,
    teach=1,
    relearn=64,
    coarse=0.08,
    colw=0.88,
    col0=2,
    beta=0.5,
    beta2=0.7,
    caution=5.7,
    safed=1.66,
    youth=52,
    least=0.07,
    yf=0.004, yp=1.5, ys=.5, lp=1, capn=.5, kurw=.8, kur0=4.5, burw=1, calm=.3,
    fs=0.35,
    alpha=0.9,
    cap=1.2,
    qsh=0.3,
    ties=0.2,
    firmness=3.3,
    retract=0,
)


class Adaptive(Observation):
    def __init__(self, **constants: float) -> None:
        super().__init__(mean=0.0, log_sigma=0.0)
        values = TUNING | constants
        self.constants = np.array([tuple(values.values())], layout(*values))

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        return rng.normal(theta["mean"], np.exp(theta["log_sigma"]))

    def estimate(self, values: Array) -> dict[str, float]:
        return {}
