"""numba's cache, made to survive damage: a file that cannot be trusted counts as absent, and is written anew."""

import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile


def check_cache_files(dispatcher: Any) -> None:
    """Have a dispatcher use checked files. numba offers no public way to replace their class."""
    dispatcher._cache._cache_file.__class__ = _CheckedFiles


class _CheckedFiles(IndexDataCacheFile):
    """Each file of machine code ends in a checksum, since damaged code would crash the process."""

    def load(self, key: Any) -> Any:
        try:
            stored, data = super().load(key)
        except Exception:
            return None
        return data if stored == key else None  # Two processes that compile at once may pick the same file name.

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):  # With a full disk, the next process compiles again.
            super().save(key, (key, data))

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}

    def _dump(self, content: Any) -> bytes:
        pickled = super()._dump(content)
        return pickled + _checksum(pickled)

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        return super()._load_data(name) if stored[-4:] == _checksum(stored[:-4]) else None


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "big")
