"""The process in the terms of a `particles` state-space model: the laws of X_t and of Y_t."""

import numpy as np
from particles.distributions import ProbDist

from cdm_smc.model.sampler import REGIME, RUN_LENGTH, StateSampler
from cdm_smc.support.arrays import HUGE, Array
from cdm_smc.support.errors import ModelError
from cdm_smc.support.randomness import Draws, Points

INSTEAD = "Use cdm_smc.Guided to filter, and Result.smooth() for paths."


class NoDensity(ModelError, NotImplementedError):
    """`particles` has asked for a density that does not exist."""


class Transition(ProbDist):
    """X_t given X_{t-1}, or the first X without one. A `boost` is the least probability of a change.

    φ is copied, or else drawn from its prior, so the density is taken against that prior and those copies.
    """

    def __init__(self, process: StateSampler, previous: Array | None = None, boost: float = 0.0) -> None:
        self.process, self.previous, self.boost = process, previous, boost
        # The first step draws the start and then a transition, each from inputs of its own.
        self.dim = 2 * process.inputs

    def rvs(self, size: int = 1) -> Array:
        return self._draw(size, Draws(), Draws())

    def ppf(self, u: Array) -> Array:
        return self._draw(len(u), Points(u[:, self.process.inputs :]), Points(u))

    def _draw(self, size: int, start: Draws, step: Draws) -> Array:
        previous = self.process.start(size, start) if self.previous is None else self.previous
        x = previous.copy()
        self.process.switch(x, self._hazard(x), step)
        self.process.coast(x, step)
        return x

    def _hazard(self, previous: Array) -> Array:
        hazard = self.process.hazard(previous)
        return np.where(hazard > 0, np.maximum(hazard, self.boost), 0.0) if self.boost else hazard

    def logpdf(self, x: Array) -> Array:
        process = self.process
        if process.keeps_alternatives or any(
            not d.shift.zero for regime in process.regimes for d in regime.dynamics.values()
        ):
            why = (
                "auto learns its noise from the whole past"
                if process.keeps_alternatives
                else "Jump(by=…) keeps no record of its size"
            )
            raise NoDensity(f"This model has no transition density, since {why}. {INSTEAD}")
        if self.previous is None:
            return np.zeros(len(np.atleast_2d(x)))
        previous, x = np.broadcast_arrays(np.atleast_2d(self.previous), np.atleast_2d(x))
        changed, hazard = x[:, RUN_LENGTH] == 0, self._hazard(previous)
        copied = [REGIME, *(column for p in process.tracked for column in (p.rate, p.noise))]
        same = (x[:, copied] == previous[:, copied]).all(axis=1) & (x[:, RUN_LENGTH] == previous[:, RUN_LENGTH] + 1)
        entering = process.matrix[previous[:, REGIME].astype(int), x[:, REGIME].astype(int)]
        moved = previous.copy()
        moved[:, copied] = x[:, copied]
        process.drift(moved)
        with np.errstate(divide="ignore"):
            total = np.log(np.where(changed, hazard * entering, (1 - hazard) * same))
        for p in process.tracked:
            miss, noise = x[:, p.theta] - moved[:, p.theta], x[:, p.noise] * (p.name in process.moving)
            sd, lags = np.where(noise > 0, noise, 1.0), slice(p.theta + 1, p.rate)
            total += np.where(
                noise > 0, -0.5 * (miss / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi)), np.where(miss, -np.inf, 0.0)
            )
            total[(x[:, lags] != moved[:, lags]).any(axis=1)] = -np.inf
        return total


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
