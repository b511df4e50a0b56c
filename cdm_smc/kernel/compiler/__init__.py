"""Turns the kernel into machine code. No other folder imports numba.

The kernel is valid Python. A function that Python calls is an `entry`, and the functions that it calls in turn are
marked `compiled` or `inlined`. An entry is run by the first of three backends that works:

1. `fast` uses private parts of numba, to compile quickly and to run at full speed.
2. `standard` uses only `numba.njit` and the documented extension API.
3. `interpreted` runs the Python as it stands.

The first two share `extensions`, which gives numba the types of the kernel, and `digest`, which keeps their caches
fresh. `constants` lets a model's sizes be compiled in.
"""

import logging
import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from cdm_smc.kernel.compiler.interpreted import interpret
from cdm_smc.support.notes import log_note

_LOCK = threading.Lock()
_backend = "fast"


def entry(function: Callable[..., Any]) -> "Entry":
    """Mark a kernel function that Python calls."""
    return Entry(function)


class Entry:
    """A kernel function as Python calls it. It is compiled when it is first needed, and kept on disk."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._checked: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._checked is None:
            self._checked, _ = _compile(self.function, arguments, announce=False)
        return self._checked(*arguments)

    def bind(self, *example: Any) -> Callable[..., Any]:
        """Return the function for arguments of these types. It is quicker to call, as it may not check their types."""
        return _compile(self.function, example, announce=True)[1]


def _compile(function: Callable[..., Any], example: tuple[Any, ...], announce: bool) -> tuple[Any, Any]:
    """Return a callable that checks the types of its arguments, and one that may assume those of the `example`."""
    with _LOCK:
        if _backend != "interpreted" and numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            _fall_back("interpreted", "NUMBA_DISABLE_JIT is set, so the filters run in plain Python and are very slow.")
        # A change in numba can show as any exception, at the import of a backend or when it compiles.
        if _backend == "fast":
            try:
                from cdm_smc.kernel.compiler import fast

                return fast.compile_entry(function, example, announce)
            except Exception as error:
                _fall_back("standard", _failure(error, "with plain numba.njit, which compiles and runs more slowly"))
        if _backend == "standard":
            try:
                from cdm_smc.kernel.compiler import standard

                checked = standard.compile_entry(function, example)
                return checked, checked
            except Exception as error:
                _fall_back("interpreted", _failure(error, "in plain Python, which is very slow"))
        return interpret(function), interpret(function)


def _fall_back(backend: str, message: str) -> None:
    global _backend
    log_note(message)
    _backend = backend


def _failure(error: Exception, instead: str) -> str:
    """Return the note on a backend that has failed. The traceback is logged for debugging."""
    logging.getLogger("cdm_smc").debug("Compiling has failed.", exc_info=error)
    cause = f"{type(error).__name__}: {error}".splitlines()[0]
    return (
        f"numba {numba.__version__} could not compile the filters ({cause}). They run {instead}. "
        "To mend this, install a version of numba that cdm-smc declares."
    )


@numba.njit
def seed_numba(seed: int) -> None:
    """Seed numba's own generator, from which the one resampling scheme draws that `particles` compiles."""
    np.random.seed(seed)
