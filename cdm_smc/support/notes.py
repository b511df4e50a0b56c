"""Notes: what was skipped or assumed on the way, and the user should know."""

import logging
from collections.abc import Callable


def _log(message: str) -> None:
    logging.getLogger("cdm_smc").warning("Note: %s", message)


class Notes:
    """Tells each kind of thing once, and keeps what it has `told`. One of no kind is told each time, and not kept."""

    def __init__(self, tell: Callable[[str], object] | None = _log) -> None:
        self._kinds: set[str] = set()
        self._tell = tell
        self.told: list[str] = []

    def __call__(self, kind: str | None, message: str) -> None:
        if kind in self._kinds:
            return
        if kind:
            self._kinds.add(kind)
            self.told.append(message)
        if self._tell:
            self._tell(message)
