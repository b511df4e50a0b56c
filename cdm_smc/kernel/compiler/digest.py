"""Keeps numba's cache fresh. numba notices a change only in the file of a cached function, not in its callees'."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

_PACKAGE = Path(__file__).parents[2]
#: The files whose functions or constants end up in machine code.
_SOURCES = ("kernel/**/*.py", "model/auto/*.py", "support/arrays.py")
_FILES = sorted(path for pattern in _SOURCES for path in _PACKAGE.glob(pattern))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _FILES)).hexdigest()[:8]


def with_digest(function: Callable[..., Any], backend: str) -> Callable[..., Any]:
    """Return a copy of a function whose name, and so its file in the cache, depends on the backend and the sources."""
    copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    copy.__qualname__ = f"{function.__qualname__}_{backend}_{_DIGEST}"
    return copy
