"""Named numbers that plain Python and the compiled filter read and write alike."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from cdm_smc.support.arrays import Array

#: One element of a structured array. Its fields are attributes.
Record: TypeAlias = Any


def layout(*numbers: str, **others: Any) -> np.dtype[Any]:
    """A record of floats: single `numbers`, and `others` that each give a shape or a layout of their own."""
    nested = [(name, kind) if isinstance(kind, np.dtype) else (name, float, kind) for name, kind in others.items()]
    return np.dtype([*((name, float) for name in numbers), *nested])


def first(records: Array) -> Record:
    """The first record, as a view whose fields are attributes."""
    return records.view(np.recarray)[0]


def fill(places: Mapping[str, Array], stored: Mapping[str, Array]) -> None:
    """Write stored quantities into their places, by name. Raise KeyError or ValueError if they do not fit."""
    for name, place in places.items():
        given = stored[name]
        if place.dtype.names and given.dtype.names:
            fill(*({field: records[field] for field in records.dtype.names or ()} for records in (place, given)))
        elif place.size != given.size or place.dtype.kind != given.dtype.kind:
            raise ValueError(f"{name} has the wrong shape")
        else:
            place[...] = given.reshape(place.shape)
