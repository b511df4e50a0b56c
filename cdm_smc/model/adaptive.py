"""An observation that needs no starting values: it learns level, noise and autocorrelation as it goes."""

from typing import NamedTuple

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.model.observations import Observation, Theta


class Background(NamedTuple):
    """One way in which a series can vary without changing. All sizes are in units of σ.

        level_t = level_{t-1} + ν + wander·ω + (d_t if `velocity`)
        d_t = ρ·d_{t-1} + swing·ω
        x_t = level_t + white·ω + (d_t unless `velocity`)

    The noise is Student's t with `dof` 7 or 15, for which the density is a plain power.
    ρ is learnt, from a Gaussian prior, and σ from the last `memory` values: where the level wanders
    freely, so does σ. `leaps` is the probability of a step of any size, in a series that makes a habit of them.
    """

    probability: float
    white: float
    swing: float = 0.0
    rho: float = 0.0
    rho_sd: float = 0.0
    wander: float = 0.0
    velocity: bool = False
    memory: float = 2000.0
    leaps: float = 0.0
    dof: int = 7


#: Those that wander could explain any change, so they start improbable: a series has to show that it wanders.
BACKGROUNDS = (
    Background(0.66, white=1.0, dof=15),
    Background(0.3, white=0.0, swing=1.0, rho=0.4, rho_sd=0.4),
    Background(0.02, white=0.0, swing=1.0, rho=0.2, rho_sd=0.4, wander=0.05, memory=500),
    Background(0.01, white=0.0, swing=0.9, rho=0.2, rho_sd=0.4, wander=0.25, memory=30),
    Background(0.005, white=0.0, swing=0.5, rho=0.0, rho_sd=0.4, wander=0.7, memory=12),
    Background(0.002, white=0.7, swing=0.15, rho=0.9, rho_sd=0.05, wander=0.3, velocity=True, memory=12),
    Background(0.002997, white=0.1, swing=1.0, rho=0.5, rho_sd=0.3, velocity=True, memory=6),
    Background(0.000003, white=0.0, wander=1.0, memory=12, leaps=0.15),
)


class Adaptive(Observation):
    """A level (`mean`) in noise of unknown size (`log_sigma`) and unknown kind: one of `BACKGROUNDS`.

    The noise has Student-t tails, and wild values that may come in short runs. Rates and jumps of the
    mean are declared in units of σ, so the data's unit does not matter. Only `marginal` can learn all
    this. Simulation takes the plainest case: white Gaussian noise, with mean 0 and σ = 1 at the start.
    """

    def __init__(self) -> None:
        super().__init__(mean=0.0, log_sigma=0.0)

    def sample(self, theta: Theta, past: Array, rng: np.random.Generator) -> Array:
        return rng.normal(theta["mean"], np.exp(theta["log_sigma"]))

    def estimate(self, values: Array) -> dict[str, float]:
        return {}
