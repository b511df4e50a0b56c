"""The backend that compiles nothing. It runs the kernel as the plain Python that it is."""

from collections.abc import Callable
from typing import Any

import numpy as np


def interpret(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function with two habits of compiled code: fields are attributes, and arithmetic does not warn."""

    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_with_attributes, arguments))

    return call


def _with_attributes(argument: Any) -> Any:
    """View a structured array, or those in a named tuple, so that the fields of a record are its attributes."""
    if isinstance(argument, tuple):
        return type(argument)(*map(_with_attributes, argument))
    if isinstance(argument, np.ndarray) and argument.dtype.names:
        return argument.view(np.recarray)
    return argument
