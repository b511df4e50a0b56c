"""Saving an object's attributes in a checkpoint as named arrays, and restoring them."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from cdm_smc.support.arrays import Array, prefixed, under


class Checkpointable:
    """An object whose public attributes, which are numbers or arrays, are saved in checkpoints by name.

    An array must keep its shape, unless it starts empty.
    """

    __slots__ = ()

    #: The name in checkpoints, for each attribute that is called otherwise here. Stored names must never change.
    _STORED_NAMES: ClassVar[Mapping[str, str]] = {}

    def state(self) -> dict[str, Array]:
        """Return the public attributes as arrays, by their stored names."""
        state = {key: np.asarray(getattr(self, name)) for name, key in self._keys().items()}
        for prefix, part in self._parts().items():
            state |= prefixed(prefix, part.state())
        return state

    def restore(self, stored: Mapping[str, Array]) -> None:
        """Set the attributes of a new object from a saved state. One that the state lacks keeps its initial value."""
        for name, key in self._keys().items():
            initial = np.asarray(getattr(self, name))
            value = np.array(stored.get(key, initial), initial.dtype)
            if value.ndim != initial.ndim or (initial.size and value.shape != initial.shape):
                raise ValueError(f"its {key} has another shape")
            setattr(self, name, value if value.ndim else value.item())
        for prefix, part in self._parts().items():
            part.restore(under(prefix, stored))

    def _keys(self) -> dict[str, str]:
        return {name: self._STORED_NAMES.get(name, name) for name in vars(self) if not name.startswith("_")}

    def _parts(self) -> Mapping[str, "Checkpointable"]:
        """Return the objects that are saved along with this one, by the prefix of their stored names."""
        return {}
