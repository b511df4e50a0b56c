"""Named numbers that plain Python and the compiled filter read and write alike."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from cdm_smc.support.arrays import Array

#: One element of a structured array. Its fields are attributes.
Record: TypeAlias = Any


def layout(*numbers: str, **others: Any) -> np.dtype[Any]:
    """Return the dtype of a record of floats. `numbers` name scalars, and `others` give a shape or a nested layout."""
    nested = [(name, kind) if isinstance(kind, np.dtype) else (name, float, kind) for name, kind in others.items()]
    return np.dtype([*((name, float) for name in numbers), *nested])


class _Fields:
    """A view of a record whose fields are attributes. NumPy's own `record` takes several times as long for each."""

    def __init__(self, record: np.void) -> None:
        vars(self).update(_record=record, tobytes=record.tobytes)

    def __getattr__(self, name: str) -> Any:
        value = self._record[name]
        return _Fields(value) if type(value) is np.void else value

    def __setattr__(self, name: str, value: Any) -> None:
        self._record[name] = value


def first(records: Array) -> Record:
    """Return the first record, as a view whose fields are attributes."""
    return _Fields(records[0])


def fill(places: Mapping[str, Array], stored: Mapping[str, Array]) -> None:
    """Copy the `stored` arrays into the views in `places`, by name. Raise KeyError or ValueError on a mismatch."""
    for name, place in places.items():
        given = stored[name]
        if place.dtype.names and given.dtype.names:
            fill(*({field: records[field] for field in records.dtype.names or ()} for records in (place, given)))
        elif place.size != given.size or place.dtype.kind != given.dtype.kind:
            raise ValueError(f"{name} has the wrong shape")
        else:
            place[...] = given.reshape(place.shape)
