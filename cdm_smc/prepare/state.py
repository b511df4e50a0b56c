"""Saving an object's attributes in a checkpoint as named arrays, and restoring them."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from cdm_smc.support.arrays import Array, under


class Checkpointable:
    """An object whose public attributes, which are numbers or arrays, are saved in checkpoints by name.

    An array must keep its shape, unless it starts empty.
    """

    #: The name in checkpoints, for each attribute that is called otherwise here. Stored names must never change.
    _STORED_NAMES: ClassVar[Mapping[str, str]] = {}

    def state(self) -> dict[str, Array]:
        """Return the public attributes as arrays, by their stored names."""
        return {key: np.asarray(getattr(self, name)) for name, key in self._keys().items()}

    def restore(self, stored: Mapping[str, Array]) -> None:
        """Set the attributes of a new object from a saved state. One that the state lacks keeps its initial value."""
        for name, key in self._keys().items():
            initial = np.asarray(getattr(self, name))
            value = np.array(stored.get(key, initial), initial.dtype)
            if value.ndim != initial.ndim or (initial.size and value.shape != initial.shape):
                raise ValueError(f"its {key} has another shape")
            setattr(self, name, value if value.ndim else value.item())

    def _keys(self) -> dict[str, str]:
        return {name: self._STORED_NAMES.get(name, name) for name in vars(self) if not name.startswith("_")}


def nested_state(parts: Mapping[str, Checkpointable]) -> dict[str, Array]:
    """Return the states of several objects as one, with keys of the form "part/attribute"."""
    return {f"{name}/{key}": value for name, part in parts.items() for key, value in part.state().items()}


def restore_nested(parts: Mapping[str, Checkpointable], stored: Mapping[str, Array]) -> None:
    """Restore several objects from what `nested_state` returned."""
    for name, part in parts.items():
        part.restore(under(f"{name}/", stored))
