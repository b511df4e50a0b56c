"""An observation of one's own: the times between failures, as a machine wears out."""

import numpy as np
from numpy.typing import NDArray

from cdm_smc import ChangeDynamicModel, Drift, Observation, Regime

Values = NDArray[np.float64]


class Exponential(Observation):
    """Plain NumPy, with one entry for each particle."""

    def log_density(self, x: float, theta: dict[str, Values], past: Values) -> Values:
        return -theta["log_wait"] - x * np.exp(-theta["log_wait"])

    def sample(self, theta: dict[str, Values], past: Values, rng: np.random.Generator) -> Values:
        return rng.exponential(np.exp(theta["log_wait"]))


class WaitingTimes(ChangeDynamicModel):
    """The mean wait shrinks by 0.5% to 3% from one failure to the next."""

    observation = Exponential(log_wait=(-0.3, 0.3))
    regimes = (
        Regime("steady", hazard=1 / 150),
        Regime("wearing", hazard=1 / 200, log_wait=Drift(rate=(-0.03, -0.005), noise=0.002)),
    )
