"""The process in the terms of a `particles` state-space model: the laws of X_t and of Y_t."""

import numpy as np
from particles.distributions import ProbDist

from cdm_smc.arrays import HUGE, Array
from cdm_smc.model.sampler import StateSampler
from cdm_smc.randomness import Draws, Points


class Transition(ProbDist):
    """X_t given X_{t-1}, or the first X without one. It has no density, since φ is copied."""

    def __init__(self, process: StateSampler, previous: Array | None = None) -> None:
        self.process, self.previous = process, previous
        # The first step draws the start and then a transition, each from inputs of its own.
        self.dim = 2 * process.inputs

    def rvs(self, size: int = 1) -> Array:
        return self._draw(size, Draws(), Draws())

    def ppf(self, u: Array) -> Array:
        return self._draw(len(u), Points(u[:, self.process.inputs :]), Points(u))

    def _draw(self, size: int, start: Draws, step: Draws) -> Array:
        previous = self.process.start(size, start) if self.previous is None else self.previous
        return self.process.transition(previous, step)


class Emission(ProbDist):
    """Y_t given X_t. The particles carry the lags of an autoregression, so a value that is
    weighed or drawn here is also written into them."""

    def __init__(self, process: StateSampler, x: Array) -> None:
        self.process, self.x = process, x
        self.dim = len(process.observations)

    def logpdf(self, y: Array | float) -> Array:
        values = np.clip(np.ravel(y), -HUGE, HUGE)
        log_density = self.process.log_density(self.x, values)
        self.process.remember(self.x, values)
        return log_density

    def rvs(self, size: int | None = None) -> Array:
        values = self.process.emit(self.x, np.random.default_rng(np.random.randint(2**31)))
        return values[:, 0] if self.dim == 1 else values
