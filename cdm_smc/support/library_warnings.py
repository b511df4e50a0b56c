"""Hearing a library's warnings in one thread, without touching the filters that all threads share.

`warnings.catch_warnings` swaps those filters, and two threads that do so can leave the wrong ones behind for good.
Instead, the library's own names for `warnings` and `warn` are pointed here.
Outside `capture_warnings`, they work as before.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any

_HEARD: ContextVar[list[str] | None] = ContextVar("heard", default=None)


def _warn(message: Any, category: Any = None, stacklevel: int = 1, *args: Any, **options: Any) -> None:
    if (heard := _HEARD.get()) is None:
        warnings.warn(message, category, stacklevel + 1, *args, **options)
    else:
        heard.append(str(message))


class _Warnings(SimpleNamespace):
    def __getattr__(self, name: str) -> Any:
        return _warn if name == "warn" else getattr(warnings, name)


@contextmanager
def capture_warnings(library: str) -> Iterator[list[str]]:
    """Collect what an imported library warns of, instead of showing it."""
    for names in [vars(module) for name, module in sys.modules.copy().items() if name.partition(".")[0] == library]:
        if names.get("warnings") is warnings:
            names["warnings"] = _Warnings()
        if names.get("warn") is warnings.warn:
            names["warn"] = _warn
    heard: list[str] = []
    token = _HEARD.set(heard)
    try:
        yield heard
    finally:
        _HEARD.reset(token)
