"""Hazards that depend on the run length, which is the age of a regime."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import ModelError

#: A hazard is tabulated at every age below twice this number, and at this many ages in each doubling after that.
AGES_PER_DOUBLING = 1024
AGES = np.concatenate(
    [np.arange(AGES_PER_DOUBLING), *(np.arange(AGES_PER_DOUBLING, 2 * AGES_PER_DOUBLING) << k for k in range(22))]
).astype(float)
#: A regime is taken never to reach an age that it reaches with a smaller probability than this.
_UNREACHED = 1e-9


class AgeingHazard:
    """A user's function from run lengths to probabilities, checked. An error calls it `name`.

    A formula such as `age / 1000` passes 1 at some age. That is allowed where the regime has surely ended before.
    """

    def __init__(self, function: Callable[[Array], Any], name: str) -> None:
        self._function = function
        try:
            declared = self._evaluate(AGES)
        except Exception as error:
            raise ModelError(
                f"{name} must take an array of run lengths and give an array of probabilities, but raised "
                f"{type(error).__name__}: {str(error).rstrip('.')}. It gets floats, up to {AGES[-1]:.0e}. "
                "In place of `if`, use np.where; to look up a table, use np.interp."
            ) from error
        #: The hazard at each of `AGES`.
        self.table = _as_probability(declared)
        widths = np.diff(AGES, append=AGES[-1])
        reached = np.append(1.0, np.cumprod((1 - self.table) ** widths)[:-1])
        for i in np.flatnonzero((declared != self.table) & (reached > _UNREACHED))[:1]:
            raise ModelError(f"{name} is a probability, from 0 to 1, but is {declared[i]:g} at the age {AGES[i]:,.0f}.")
        #: The constant hazard under which the regime would last as long on average.
        self.usual = 1 / float(reached @ widths) if self.table.any() else 0.0

    def __call__(self, ages: Array) -> Array:
        return _as_probability(self._evaluate(ages))

    def _evaluate(self, ages: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.asarray(self._function(ages.copy()), dtype=float), ages.shape)


def _as_probability(values: Array) -> Array:
    return np.clip(np.nan_to_num(values, nan=1.0), 0, 1)
