"""How the kernel is compiled and cached."""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import typeof_impl

from cdm_smc.kernel.cache import CheckedFiles
from cdm_smc.support.compiling import remembering_types

# Without the runtime nothing can be allocated, and passing an array costs no reference counting.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

# numba notices a change only in the file of the cached function, not in those of its callees.
_KERNEL = Path(__file__).parent
_FILES = [*_KERNEL.rglob("*.py"), *(_KERNEL.parent / "model").rglob("*.py"), _KERNEL.parent / "support/compiling.py"]
_SOURCES = b"".join(path.read_bytes() for path in sorted(_FILES))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]


def entry(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It is compiled once and kept on disk."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        made = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
        made._cache._cache_file.__class__ = CheckedFiles
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        made = numba.njit(nogil=True, **_OPTIONS)(function)
    made.compile = remembering_types()(made.compile)
    return made


class Fixed(int):
    """A whole number that is compiled in as a constant. Each value gets machine code of its own."""


def with_constants(record: Any) -> None:
    """Have numba honour the `Fixed` members of a named tuple."""

    @typeof_impl.register(record)
    def _(value: Any, context: Any) -> Any:
        members = [numba.types.IntegerLiteral(int(m)) if isinstance(m, Fixed) else numba.typeof(m) for m in value]
        return numba.types.NamedTuple(members, record)


def bind(function: Any, *example: Any) -> Callable[..., Any]:
    """The machine code of an `entry` for arguments like these. Calling it skips the check of their types."""
    signature = tuple(numba.typeof(argument) for argument in example)
    if signature not in function.overloads:
        with event.install_listener("numba:compile", _Announcer(function)):
            function.compile(signature)
    return function.overloads[signature].entry_point


class _Announcer(event.Listener):
    #: `auto` compiles in three parts, and it is enough to say so once.
    told = False

    def __init__(self, function: Any) -> None:
        self.function = function

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is self.function and not _Announcer.told:
            _Announcer.told = True
            logging.getLogger("cdm_smc").info("Compiling the filter. This takes a moment, once.")

    def on_end(self, compilation: Any) -> None:
        pass
