"""The process in the terms of a `particles` state-space model: the distributions of X_t and of Y_t."""

import numpy as np
from particles.distributions import ProbDist

from cdm_smc.model.inputs import Exogenous
from cdm_smc.model.sampler import REGIME, RUN_LENGTH, StateSampler
from cdm_smc.support.arrays import HUGE, Array
from cdm_smc.support.errors import ModelError
from cdm_smc.support.randomness import Draws, Points

INSTEAD = "Use cdm_smc.Guided to filter, and Result.smooth() for paths."


class NoDensity(ModelError, NotImplementedError):
    """`particles` has asked for a density that does not exist."""


class Transition(ProbDist):
    """The distribution of X_t given `previous`, or of X_0 without it. `boost` is the least probability of a change.

    φ is copied, or else drawn from its prior, so the density is taken against that prior and those copies.
    """

    def __init__(self, process: StateSampler, draws: Draws, previous: Array | None = None, boost: float = 0.0) -> None:
        self.process, self.draws, self.previous, self.boost = process, draws, previous, boost
        # The first step draws the start and then a transition, each from inputs of its own.
        self.dim = 2 * process.inputs

    def rvs(self, size: int = 1) -> Array:
        return self._draw(size, self.draws, self.draws)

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
        refusal = "This model has no transition density, since {}. " + INSTEAD
        if process.keeps_alternatives:
            raise NoDensity(refusal.format("auto learns its noise from the whole past"))
        for dynamic in (dynamic for regime in process.regimes for dynamic in regime.dynamics.values()):
            if not dynamic.shift.zero:
                raise NoDensity(refusal.format("Jump(by=…) keeps no record of its size"))
            if "rng" in dynamic.supplied:
                raise NoDensity(refusal.format(f"{type(dynamic).__name__} draws its own steps"))
        if self.previous is None:
            return np.zeros(len(np.atleast_2d(x)))
        previous, x = np.broadcast_arrays(np.atleast_2d(self.previous), np.atleast_2d(x))
        changed = x[:, RUN_LENGTH] == 0
        hazard = self._hazard(previous)
        copied = [REGIME, *(column for p in process.tracked for column in p.phi.values())]
        same = (x[:, copied] == previous[:, copied]).all(axis=1) & (x[:, RUN_LENGTH] == previous[:, RUN_LENGTH] + 1)
        entering = process.matrix[previous[:, REGIME].astype(int), x[:, REGIME].astype(int)]
        moved = previous.copy()
        moved[:, [*copied, RUN_LENGTH]] = x[:, [*copied, RUN_LENGTH]]
        process.drift(moved)
        with np.errstate(divide="ignore"):
            total = np.log(np.where(changed, hazard * entering, (1 - hazard) * same))
        for p in process.tracked:
            residual = x[:, p.theta] - moved[:, p.theta]
            noisy = (x[:, p.noise] > 0) & (p.name in process.moving)
            sd = np.where(noisy, x[:, p.noise], 1.0)
            gaussian = -0.5 * (residual / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
            point_mass = np.where(residual, -np.inf, 0.0)
            total += np.where(noisy, gaussian, point_mass)
            lags = slice(p.theta + 1, p.rate)
            total[(x[:, lags] != moved[:, lags]).any(axis=1)] = -np.inf
        return total


class Emission(ProbDist):
    """The distribution of Y_t given the particles `x`.

    The particles carry the lags of an autoregression, so a value that is weighed or drawn here is written into them.
    """

    def __init__(self, process: StateSampler, draws: Draws, x: Array, exogenous: Exogenous) -> None:
        self.process, self.draws, self.x, self.exogenous = process, draws, x, exogenous
        self.dim = process.channels

    def logpdf(self, y: Array | float) -> Array:
        values = np.clip(np.ravel(y), -HUGE, HUGE)
        log_density = self.process.log_density(self.x, values, self.exogenous)
        self.process.observe(self.x, values, self.exogenous, self.draws)
        return log_density

    def rvs(self, size: int | None = None) -> Array:
        values = self.process.emit(self.x, self.exogenous, self.draws.new_generator())
        return values[:, 0] if self.dim == 1 else values
