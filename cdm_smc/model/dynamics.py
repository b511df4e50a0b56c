"""How one parameter θ moves within a regime.

At a change, a regime draws ν and γ for the parameter. After that each step is

    θ_t = move(θ_{t-1}, ν) + γ·ω_t,   ω_t standard normal.
"""

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.errors import ModelError
from cdm_smc.model.priors import Prior, PriorLike


class Dynamic:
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
        """The expected next θ of each particle."""
        raise NotImplementedError(f"{type(self).__name__} needs a method move(theta, rate).")


class Linear(Dynamic):
    """θ_t = Σ_j lags[j]·θ_{t-1-j} + gain·ν + γ·ω: the dynamics that `marginal` integrates out."""

    lags: tuple[float, ...] = (1.0,)
    gain = 1.0

    def move(self, theta: Array, rate: Array) -> Array:
        carried = self.lags[0] * theta if theta.ndim == 1 else theta @ np.array(self.lags)
        return carried + self.gain * rate


class Drift(Linear):
    """θ moves by `rate` (ν) a step, plus noise of standard deviation `noise` (γ).

    Each is a number, bounds `(low, high)` or a `particles` distribution (Browne, section 3).

    >>> falling = Drift(rate=(-0.0022, -0.0018), noise=(1e-4, 1e-3))
    """
