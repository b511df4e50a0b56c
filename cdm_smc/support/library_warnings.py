"""Captures a library's warnings in one thread, without touching the warning filters that all threads share.

`warnings.catch_warnings` swaps those filters, and two threads that do so can leave the wrong ones behind for good.
Instead, the names `warnings` and `warn` in the library's modules are replaced by the stand-ins below.
Outside `capture_warnings`, these behave like the originals.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any

_CAPTURED: ContextVar[list[str] | None] = ContextVar("captured", default=None)


def _warn(message: Any, category: Any = None, stacklevel: int = 1, *args: Any, **options: Any) -> None:
    if (captured := _CAPTURED.get()) is None:
        warnings.warn(message, category, stacklevel + 1, *args, **options)
    else:
        captured.append(str(message))


class _Warnings(SimpleNamespace):
    """A stand-in for the module `warnings`, which differs only in `warn`."""

    def __getattr__(self, name: str) -> Any:
        return _warn if name == "warn" else getattr(warnings, name)


@contextmanager
def capture_warnings(library: str) -> Iterator[list[str]]:
    """Yield a list that collects the warnings of a library, which must be imported already, instead of showing them."""
    for names in [vars(module) for name, module in sys.modules.copy().items() if name.partition(".")[0] == library]:
        if names.get("warnings") is warnings:
            names["warnings"] = _Warnings()
        if names.get("warn") is warnings.warn:
            names["warn"] = _warn
    captured: list[str] = []
    token = _CAPTURED.set(captured)
    try:
        yield captured
    finally:
        _CAPTURED.reset(token)
