"""Notes tell the user what was skipped or assumed. Unlike errors, they do not stop the work."""

import logging
from collections.abc import Callable


def log_note(message: str) -> None:
    """Send a note to the logger "cdm_smc", which prints it on standard error unless logging is set up otherwise."""
    logging.getLogger("cdm_smc").warning("Note: %s", message)


class Notes:
    """A function `notes(kind, message)` that passes the first message of each kind to `tell`, and keeps it in a list.

    A message whose kind is None is passed on every time, and is not kept. With `tell=None`, messages are only kept.
    """

    def __init__(self, tell: Callable[[str], object] | None = log_note) -> None:
        self._kinds: set[str] = set()
        self._tell = tell
        self.messages: list[str] = []

    def __call__(self, kind: str | None, message: str) -> None:
        if kind in self._kinds:
            return
        if kind:
            self._kinds.add(kind)
            self.messages.append(message)
        if self._tell:
            self._tell(message)
