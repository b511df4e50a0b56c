"""Regimes, and the probabilities of passing between them."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from cdm_smc.model.declared import Declared, storable
from cdm_smc.model.dynamics import Drift, Dynamic
from cdm_smc.model.hazards import AgeingHazard
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import ModelError

_CONSTANT = Drift()


@storable
class Regime(Declared):
    """One kind of behaviour of a series, such as "steady" or "rising": how long it lasts, and what moves in it.

    >>> rising = Regime("rising", hazard=1 / 375, log_sigma=Drift(rate=(0.0033, 0.013), noise=3e-4))
    >>> new = Regime("new", hazard=lambda age: 1e-4 * age)

    Args:
        name: What alarms call the regime.
        hazard: The probability that the regime ends at any one step, so 1 / 500 if it lasts about 500 steps. It may be
            a function from an array of the regime's ages to an array of probabilities. The age counts steps, and is 0
            at the first step at which the regime can end.
        **dynamics: Each keyword names a parameter of the observation, and gives the `Dynamic` by which it moves. A
            parameter that is not named holds still.
    """

    #: Whether this is an `Event`, after which the series continues in its earlier regime.
    passing = False

    def __init__(self, name: str, hazard: float | Callable[[Array], Array], **dynamics: Dynamic) -> None:
        if not isinstance(name, str) or not name:
            raise ModelError(f"A regime's name must be text, not {name!r}.")
        if not (callable(hazard) or (isinstance(hazard, numbers.Real) and 0 <= hazard <= 1)):
            raise ModelError(
                f'Regime "{name}": hazard is a probability, from 0 to 1, or a function of the age, not {hazard!r}.'
            )
        for parameter, dynamic in dynamics.items():
            if not isinstance(dynamic, Dynamic):
                raise ModelError(
                    f'Regime "{name}": {parameter} must be a dynamic such as Drift(rate=...), not {dynamic!r}.'
                )
            if not hasattr(dynamic, "move"):
                raise ModelError(f"{type(dynamic).__name__} needs a method move(theta, rate).")
        self.name: str = name
        self.hazard: Any = hazard if callable(hazard) else float(hazard)
        #: The checked function, if the hazard is one.
        self.ageing = AgeingHazard(hazard, f'Regime "{name}": hazard') if callable(hazard) else None
        self.dynamics: dict[str, Dynamic] = dynamics

    def dynamic(self, parameter: str) -> Dynamic:
        """Return the dynamic of a parameter, which is a drift of 0 if the regime does not name it.

        :meta private:
        """
        return self.dynamics.get(parameter, _CONSTANT)


@storable
class Event(Regime):
    """A change that is over at once: θ jumps, and the series carries on in its regime, at its rate."""

    passing = True

    def __init__(self, name: str, **dynamics: Dynamic) -> None:
        super().__init__(name, 0.0, **dynamics)


def transition_matrix(declared: Any, regimes: Sequence[Regime]) -> Array:
    """Return the checked matrix. By default a change leads to each other regime alike."""
    count = len(regimes)
    if declared is None:
        return np.ones((1, 1)) if count == 1 else (1 - np.eye(count)) / (count - 1)
    try:
        matrix = np.array(declared, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    lasting = [regime for regime in regimes if not regime.passing]
    if matrix.shape == (len(lasting), count):  # Events come last, and need no rows.
        matrix = np.vstack([matrix, np.eye(count)[len(lasting) :]])
    if matrix.shape != (count, count):
        raise ModelError(f"transitions must be {count} rows of {count} numbers, one for each regime.")
    rows = zip(matrix, regimes, strict=True)
    return np.array([_distribution(row, f'transitions, row "{regime.name}"') for row, regime in rows])


def initial_probabilities(declared: str | Mapping[str, float] | None, names: Sequence[str]) -> Array:
    """Return the distribution of S₀, from a regime's name or from probabilities by name. The default is the first."""
    if not isinstance(declared, Mapping):
        declared = {names[0] if declared is None else declared: 1.0}
    for name in declared:
        if name not in names:
            raise ModelError(f"initial names {name!r}, but the regimes are {', '.join(names)}.")
    return _distribution(np.array([declared.get(name, 0.0) for name in names], dtype=float), "initial")


def _distribution(row: Array, name: str) -> Array:
    if not (row >= 0).all():
        raise ModelError(f"{name} must hold probabilities, from 0 to 1: {row.tolist()}.")
    if abs(row.sum() - 1) > 1e-6:
        raise ModelError(f"{name} must sum to 1, but sums to {row.sum():g}.")
    return row / row.sum()
