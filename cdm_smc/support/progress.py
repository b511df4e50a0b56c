"""A progress bar on standard error, for work that turns out to be long."""

import math
import sys
import time
from typing import Any

#: The bar appears after this many seconds.
_PATIENCE = 2.0


def _is_interactive() -> bool:
    """Return whether standard error is a terminal or a notebook, and not a file or a pipe."""
    return sys.stderr is not None and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"))


class Progress:
    """A context manager that counts work, and shows a bar once it has taken a while. `total` may be None."""

    def __init__(self, total: int | None, unit: str, show: bool = True) -> None:
        self._options = {"total": total, "unit": unit, "unit_scale": (total or 0) > 9999, "leave": False}
        self._show_at = time.monotonic() + _PATIENCE if show and _is_interactive() else math.inf
        self._done = 0
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, count: int = 1) -> None:
        """Count more units of work as done."""
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif time.monotonic() > self._show_at:
            from tqdm import tqdm

            self._bar = tqdm(initial=self._done, **self._options)
