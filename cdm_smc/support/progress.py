"""A progress bar on standard error, for work that turns out to be long."""

import sys
import time
from typing import Any

_PATIENCE = 2.0


def _watched() -> bool:
    """Whether standard error is a terminal or a notebook, and not a file or a pipe."""
    return sys.stderr is not None and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"))


class Progress:
    def __init__(self, total: int | None, unit: str, show: bool = True) -> None:
        self._total, self._unit, self._show = total, unit, show and _watched()
        self._done, self._start = 0, time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, count: int = 1) -> None:
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif self._show and time.monotonic() > self._start + _PATIENCE:
            from tqdm import tqdm

            self._bar = tqdm(
                total=self._total,
                initial=self._done,
                unit=self._unit,
                unit_scale=(self._total or 0) > 9999,
                leave=False,
            )
