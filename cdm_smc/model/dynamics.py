"""How one parameter θ moves within a regime.

At a change, a regime draws ν and γ for the parameter. After that each step is

    θ_t = move(θ_{t-1}, ν) + γ·ω_t,   ω_t standard normal.
"""

import math
import numbers
from collections.abc import Sequence

import numpy as np

from cdm_smc.model.declared import Declared, storable
from cdm_smc.model.priors import Prior, PriorLike
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import ModelError


class Dynamic(Declared):
    """Base of all dynamics. Override `move` for one of your own.

    `rate` is the prior of ν and `noise` the prior of γ.

    >>> class Growth(Dynamic):
    ...     def move(self, theta, rate):
    ...         return theta * (1 + rate)
    """

    #: How many past values of θ `move` is given. Above 1, `theta` has a column for each, newest first.
    depth = 1

    def __init__(self, rate: PriorLike = 0.0, noise: PriorLike = 0.0) -> None:
        kind = type(self).__name__
        self.rate = Prior(rate, f"{kind}'s rate")
        self.noise = Prior(noise, f"{kind}'s noise")
        #: What is added to θ once, at the change.
        self.shift = Prior(0.0, "shift")
        if self.noise.low < 0:
            raise ModelError(f"{kind}'s noise is a standard deviation, so it cannot be below 0: {noise!r}.")

    def move(self, theta: Array, rate: Array) -> Array:
        """Return the expected next θ of each particle."""
        raise NotImplementedError(f"{type(self).__name__} needs a method move(theta, rate).")


class Linear(Dynamic):
    """θ_t = Σ_j lags[j]·θ_{t-1-j} + gain·ν + γ·ω: the dynamics that `marginal` integrates out."""

    lags: tuple[float, ...] = (1.0,)
    gain = 1.0

    def move(self, theta: Array, rate: Array) -> Array:
        carried = self.lags[0] * theta if theta.ndim == 1 else theta @ np.array(self.lags)
        return carried + self.gain * rate


@storable
class Drift(Linear):
    """θ moves by `rate` (ν) a step, plus noise of standard deviation `noise` (γ).

    Each is a number, bounds `(low, high)` or a `particles` distribution (Browne, section 3).

    >>> falling = Drift(rate=(-0.0022, -0.0018), noise=(1e-4, 1e-3))
    """


@storable
class Jump(Linear):
    """θ moves at once: `to` a new level, or `by` an amount. Each is a prior, as for `Drift`.

    With `to`, θ_t = ν + γ·ω, which is the classical change-point model. With `by`, θ wanders on by γ·ω.

    >>> step_down, new_level = Jump(by=(-2.0, -1.0)), Jump(to=0.8)
    """

    def __init__(self, *, to: PriorLike = None, by: PriorLike = None, noise: PriorLike = 0.0) -> None:
        if (to is None) == (by is None):
            raise ModelError("Jump needs exactly one of to=... and by=...")
        super().__init__(0.0 if to is None else Prior(to, "Jump's to"), noise)
        if to is None:
            self.shift = Prior(by, "Jump's by")
        else:
            self.lags = (0.0,)


@storable
class Approach(Linear):
    """θ closes the share `speed` of its distance to a new level `to` (ν) at each step.

    >>> saturating = Approach(to=(2.0, 5.0), speed=0.02)
    """

    def __init__(self, to: PriorLike, speed: float, noise: PriorLike = 0.0) -> None:
        super().__init__(Prior(to, "Approach's to"), noise)
        if not isinstance(speed, numbers.Real) or not 0 < speed <= 1:
            raise ModelError(f"Approach's speed must be one number above 0 and at most 1, not {speed!r}.")
        self.lags, self.gain = (1 - float(speed),), float(speed)


@storable
class Lagged(Linear):
    """θ_t = Σ_j lags[j]·θ_{t-1-j} + ν + γ·ω: q lags of θ. Before the first step they all equal θ₀.

    >>> with_momentum = Lagged([1.5, -0.5], rate=(0.001, 0.01))
    """

    def __init__(self, lags: Sequence[float], rate: PriorLike = 0.0, noise: PriorLike = 0.0) -> None:
        super().__init__(rate, noise)
        listed = isinstance(lags, tuple | list | np.ndarray) and len(lags) > 0
        if not (listed and all(isinstance(a, numbers.Real) and math.isfinite(a) for a in lags)):
            raise ModelError(f"Lagged's lags must list one number or more, such as [1.5, -0.5]; got {lags!r}.")
        self.lags, self.depth = tuple(map(float, lags)), len(lags)
