"""Ending cleanly: Ctrl-C and SIGTERM take effect between blocks, or at once if they come twice."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Stopped(BaseException):
    """The signal of this `number` has asked the run to end."""

    def __init__(self, number: int) -> None:
        self.number = number


class Signals:
    """Turns SIGINT and SIGTERM into `Stopped`, at once or at the end of a block."""

    def __init__(self) -> None:
        self._held, self._pending = False, 0

    @contextmanager
    def installed(self) -> Iterator["Signals"]:
        numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        before = [signal.signal(number, self._handle) for number in numbers]
        try:
            yield self
        finally:
            for number, handler in zip(numbers, before, strict=True):
                signal.signal(number, handler)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Put off a signal until the end of this context."""
        self._held = True
        try:
            yield
        finally:
            self._held = False
        if self._pending:
            number, self._pending = self._pending, 0
            raise Stopped(number)

    def _handle(self, number: int, frame: Any) -> None:
        if not self._held:
            raise Stopped(number)
        if self._pending:  # The user insists. The block is half done, so nothing more may be saved.
            raise KeyboardInterrupt
        self._pending = number
