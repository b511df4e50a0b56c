"""The backend that uses only what numba documents: `njit` for an entry, and `overload` for a marked function."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.extending import overload

from cdm_smc.kernel.compiler.digest import with_digest
from cdm_smc.kernel.compiler.extensions import signature_of
from cdm_smc.support.compilable import MARKED


def compile_entry(function: Callable[..., Any], example: tuple[Any, ...]) -> Callable[..., Any]:
    """Compile an entry for arguments like the `example`, or load it from the cache."""
    for marked, _ in MARKED:
        _register(marked)
    dispatcher = _dispatcher(function)
    dispatcher.compile(signature_of(example))
    return dispatcher


@cache
def _dispatcher(function: Callable[..., Any]) -> Any:
    function = with_digest(function, "standard")
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return numba.njit(nogil=True, error_model="numpy")(function)


@cache
def _register(function: Any) -> None:
    @overload(function, strict=False, jit_options={"error_model": "numpy"})
    def implementation(*kinds):  # type: ignore[no-untyped-def]
        return function.variant_for(kinds[0]) if hasattr(function, "variant_for") else function
