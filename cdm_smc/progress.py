"""A progress bar on standard error, for work that turns out to be long."""

import sys
import time
from typing import Any

_PATIENCE = 2.0


class Progress:
    def __init__(self, total: int | None, unit: str, show: bool = True) -> None:
        self._total, self._unit, self._show = total, unit, show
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

            # A log file gets a line now and then, where a terminal gets a moving bar.
            pause = 0.2 if sys.stderr.isatty() else 30
            self._bar = tqdm(
                total=self._total,
                initial=self._done,
                unit=self._unit,
                unit_scale=(self._total or 0) > 9999,
                leave=not sys.stderr.isatty(),
                mininterval=pause,
                maxinterval=pause,
            )
