"""Marks for the functions that compiled code calls.

A mark only puts a function on a list, which `cdm_smc.kernel.compiler` reads. For Python the function stays as it is.
Compiled code passes its arguments by position, and it must neither allocate an array nor define an inner function.
"""

from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: Each marked function, and whether it is to be inlined.
MARKED: list[tuple[Callable[..., Any], bool]] = []


def compiled(function: _Function) -> _Function:
    """Let compiled code call a function."""
    MARKED.append((function, False))
    return function


def inlined(function: _Function) -> _Function:
    """Let compiled code call a function that is too small to be worth a call, so that its body is put in its place."""
    MARKED.append((function, True))
    return function
