"""How one parameter θ moves within a regime.

At a change, a regime draws ν, γ and any further parameters of the dynamic. After that each step is

    θ_t = move(θ_{t-1}, ν, …) + γ·ω_t,   ω_t standard normal.
"""

import inspect
import math
import numbers
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from cdm_smc.model.declared import Declared, storable
from cdm_smc.model.priors import Prior, PriorLike
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import ModelError

#: What `move` is given if it has an argument of that name.
_SUPPLIED = ("age", "rng", "duration")


class Dynamic(Declared):
    """The base class of dynamics, which say how a parameter θ moves while a `Regime` lasts.

    For one of your own, write a method `move(theta, rate)`. It gets arrays with an entry for each particle, and returns
    each particle's next θ. `move` also gets each of the following that it has an argument for, unless that argument has
    a default other than None:

    - `age`: the number of steps since the change, from 0.
    - `rng`: a NumPy `Generator` to draw the step from. The rate that is reported is then ν, so let ν be the mean step.
    - `duration`: the time that the step takes, in the series' usual intervals. If `move` does not take it, the step is
      scaled by it.

    Each argument of the class is a prior, from which a value is drawn when the regime begins. A prior is a number,
    bounds `(low, high)` or a `particles` distribution.

    >>> class Accelerating(Dynamic):
    ...     def move(self, theta, rate, growth, age):
    ...         return theta + rate * growth**age
    >>> wear = Accelerating(rate=(0.001, 0.01), growth=(1.01, 1.03))

    Args:
        rate: The prior of ν, which `move` gets as `rate`.
        noise: The prior of γ, the standard deviation of a normal random step that is added after `move`.
        **others: The priors of further parameters, which `move` gets under the same names.

    Attributes:
        depth: How many past values of θ `move` gets. Above 1, `theta` has a column for each, the newest first.
    """

    #: How many past values of θ `move` is given. Above 1, `theta` has a column for each, newest first.
    depth = 1
    move: Callable[..., Array]

    def __init__(self, rate: PriorLike = 0.0, noise: PriorLike = 0.0, **others: PriorLike) -> None:
        kind = type(self).__name__
        self.rate = Prior(rate, f"{kind}'s rate")
        self.noise = Prior(noise, f"{kind}'s noise")
        #: What is added to θ once, at the change.
        self.shift = Prior(0.0, "shift")
        #: The priors of the further parameters, by name.
        self.other_priors = {name: Prior(prior, f"{kind}'s {name}") for name, prior in others.items()}
        if self.noise.low < 0:
            raise ModelError(f"{kind}'s noise is a standard deviation, so it cannot be below 0: {noise!r}.")
        self._check_arguments()

    def _check_arguments(self) -> None:
        """Refuse a prior that `move` does not take, and an argument of `move` that nothing gives."""
        kind = type(self).__name__
        for name in self.other_priors.keys() & {*_SUPPLIED, "sd"}:
            raise ModelError(f'{kind} cannot have a parameter called "{name}". Give it another name.')
        if not hasattr(self, "move"):
            return
        try:
            inspect.signature(self.move).bind(None, None, **dict.fromkeys([*self.other_priors, *self.supplied]))
        except TypeError as error:
            given = ", ".join(["theta", "rate", *self.other_priors])
            raise ModelError(
                f"{kind}.move does not fit its priors: {error}. It is given {given}, and may name "
                f"{', '.join(_SUPPLIED)}. Any other argument needs a prior, as a keyword of {kind}(...)."
            ) from None

    @cached_property
    def supplied(self) -> tuple[str, ...]:
        """Those of "age", "rng" and "duration" that `move` names. One with a default of its own is a constant.

        :meta private:
        """
        arguments = list(inspect.signature(self.move).parameters.values())[2:]
        named = [
            argument.name for argument in arguments if argument.default is None or argument.default is argument.empty
        ]
        return tuple(name for name in _SUPPLIED if name in named)

    def is_linear(self) -> bool:
        """Tell whether it moves as `Linear` says, so that the `marginal` filter can integrate θ and ν out.

        :meta private:
        """
        return False

    def is_driven(self) -> bool:
        """Tell whether it is meant to take θ somewhere, and not only to let it wander or fade.

        :meta private:
        """
        return not (self.rate.zero and self.is_linear())

    def follows_time(self) -> bool:
        """Tell whether a longer step moves θ further. Lags and jumps count steps, whatever time those take.

        :meta private:
        """
        return self.depth == 1

    def persistence(self, **others: Array) -> Array | float:
        """Return the share of θ's distance from where it tends that is left after a step, if that is known, or 1.

        :meta private:
        """
        return 1.0


class Linear(Dynamic):
    """θ_t = Σ_j lags[j]·θ_{t-1-j} + gain·ν + γ·ω: the dynamics that `marginal` integrates out."""

    lags: tuple[float, ...] = (1.0,)
    gain = 1.0

    def move(self, theta: Array, rate: Array) -> Array:
        carried = self.lags[0] * theta if theta.ndim == 1 else theta @ np.array(self.lags)
        return carried + self.gain * rate

    def is_linear(self) -> bool:
        return type(self).move in (Linear.move, Approach.move) and not self.other_priors

    def follows_time(self) -> bool:
        return self.depth == 1 and self.lags[0] > 0

    def persistence(self, **others: Array) -> Array | float:
        return self.lags[0] if self.is_linear() else 1.0


def steps_worth(persistence: Array | float, duration: float) -> Array:
    """Return 1 + a + a² + … with `duration` terms, which need not be whole. For a = 1 that is the duration."""
    decays = np.abs(1 - persistence) > 1e-9
    return np.where(decays, (1 - np.power(persistence, duration)) / np.where(decays, 1 - persistence, 1.0), duration)


@storable
class Drift(Linear):
    """A parameter moves at a constant rate, which makes a ramp: θ_t = θ_{t-1} + ν, plus noise.

    Each argument is a prior, from which a value is drawn when the regime begins (Browne, section 3). A prior is a
    number, bounds `(low, high)` or a `particles` distribution.

    >>> falling = Drift(rate=(-0.0022, -0.0018), noise=(1e-4, 1e-3))

    Args:
        rate: The prior of ν, the change in one step.
        noise: The prior of γ, the standard deviation of a normal random step that is added each time.
        **others: Not used by `Drift` itself. A subclass with its own `move` may take further priors, as in `Dynamic`.
    """


@storable
class Jump(Linear):
    """A parameter moves at once, when the regime begins. Give exactly one of `to` and `by`.

    Each argument is a prior, as for `Drift`.

    >>> step_down, new_level = Jump(by=(-2.0, -1.0)), Jump(to=0.8)

    Args:
        to: The prior of the new value. This is the classical change-point model.
        by: The prior of the amount that is added to the old value.
        noise: The prior of γ, the standard deviation of normal noise at each step. With `to`, the parameter scatters
            about its new value. With `by`, the noise adds up, so the parameter wanders.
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
    """A parameter moves towards a new value, and slows down as it gets near: θ_t = θ_{t-1} + speed·(to - θ_{t-1}).

    Each argument is a prior, as for `Drift`.

    >>> saturating, at_any_speed = Approach(to=(2.0, 5.0), speed=0.02), Approach(to=(2.0, 5.0), speed=(0.01, 0.1))

    Args:
        to: The prior of the new value. A `Posterior` reports it as the rate ν.
        speed: The prior of the share of the remaining distance that a step covers, above 0 and at most 1. `Marginal`
            can run the model only if this is one number.
        noise: The prior of γ, the standard deviation of a normal random step that is added each time.
    """

    def __init__(self, to: PriorLike, speed: PriorLike, noise: PriorLike = 0.0) -> None:
        share = Prior(speed, "Approach's speed")
        if not 0 < share.low <= share.high <= 1:
            raise ModelError(f"Approach's speed must be above 0 and at most 1, not {speed!r}.")
        super().__init__(Prior(to, "Approach's to"), noise, **({} if share.known else {"speed": share}))
        self.lags, self.gain = (1 - share.median,), share.median

    def move(self, theta: Array, rate: Array, speed: Array | None = None) -> Array:
        return super().move(theta, rate) if speed is None else theta + speed * (rate - theta)

    def persistence(self, **others: Array) -> Array | float:
        return 1 - others["speed"] if "speed" in others else super().persistence()


@storable
class Lagged(Linear):
    """A parameter depends on several of its own past values: θ_t = Σ_j lags[j]·θ_{t-1-j} + ν, plus noise.

    Before the first step, all past values equal the starting value.

    >>> with_momentum = Lagged([1.5, -0.5], rate=(0.001, 0.01))

    Args:
        lags: The coefficients of the past values, the newest first. They are numbers, not priors.
        rate: The prior of ν, which is added at each step.
        noise: The prior of γ, the standard deviation of a normal random step that is added each time.
    """

    def __init__(self, lags: Sequence[float], rate: PriorLike = 0.0, noise: PriorLike = 0.0) -> None:
        super().__init__(rate, noise)
        listed = isinstance(lags, tuple | list | np.ndarray) and len(lags) > 0
        if not (listed and all(isinstance(a, numbers.Real) and math.isfinite(a) for a in lags)):
            raise ModelError(f"Lagged's lags must list one number or more, such as [1.5, -0.5]; got {lags!r}.")
        self.lags, self.depth = tuple(map(float, lags)), len(lags)
