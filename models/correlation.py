"""An observation of a vector: two channels that come to move together, each at an unchanged level and spread."""

import numpy as np
from numpy.typing import NDArray

from cdm_smc import Approach, ChangeDynamicModel, Observation, Regime


class CorrelatedPair(Observation):
    """Two standard normal values, with the correlation tanh(`fisher_z`)."""

    def log_density(self, x: NDArray, theta: dict[str, NDArray], past: NDArray) -> NDArray:
        cosh, sinh = np.cosh(theta["fisher_z"]), np.sinh(theta["fisher_z"])
        return np.log(cosh / (2 * np.pi)) - (x[0] ** 2 + (x[1] * cosh - x[0] * sinh) ** 2) / 2

    def sample(self, theta: dict[str, NDArray], past: NDArray, rng: np.random.Generator) -> NDArray:
        first, noise = rng.normal(size=(2, len(past)))
        return np.column_stack([first, first * np.tanh(theta["fisher_z"]) + noise / np.cosh(theta["fisher_z"])])


class Correlation(ChangeDynamicModel):
    """The correlation of two standardised channels grows from about 0 to between 0.6 and 0.9."""

    observation = CorrelatedPair(fisher_z=(-0.1, 0.1))
    regimes = (
        Regime("apart", hazard=1 / 200),
        Regime("coupling", hazard=0.0, fisher_z=Approach(to=(0.7, 1.5), speed=0.01)),
    )
