"""Atomic, durable writes: a reader finds a file's old content or its new content, and never a part."""

import errno
import glob
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from cdm_smc.support.locking import try_lock
from cdm_smc.support.paths import check_writable, hidden_sibling

if sys.platform != "win32":
    import fcntl


def sync_to_disk(descriptor: int) -> None:
    """Wait until what was written to a file or folder would survive a power cut. Flush Python's buffer first.

    On macOS `fsync` only reaches the drive's cache, so `F_FULLFSYNC` is used wherever the file system has it.
    """
    if sys.platform != "win32" and hasattr(fcntl, "F_FULLFSYNC"):
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY, errno.EINVAL):
                raise
    os.fsync(descriptor)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a temporary file, which replaces `path` if the block ends without an error."""
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        with open(path, "wb") as device:  # A device or a pipe is written to, not replaced.
            yield device
        return
    check_writable(path)
    target = Path(path).resolve()
    temporary = hidden_sibling(target, f"partial.{uuid.uuid4().hex[:8]}")
    anonymous = _open_anonymous(target.parent)
    if not anonymous:
        remove_leftovers(target)
    try:
        with anonymous or temporary.open("xb") as file:
            try_lock(file.fileno())  # The lock tells `remove_leftovers` that this file is still being written.
            yield file
            file.flush()
            sync_to_disk(file.fileno())
            if anonymous:
                _link_anonymous(file, temporary)
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
    # Without this, a power cut could undo the renaming. Not every system can sync a folder.
    with suppress(OSError), _open_folder(target.parent) as folder:
        sync_to_disk(folder)


def remove_leftovers(path: str | os.PathLike[str]) -> None:
    """Remove the temporary files that killed runs have left beside a file."""
    prefix = hidden_sibling(path, "partial.")
    for leftover in prefix.parent.glob(glob.escape(prefix.name) + "*"):
        shutil.rmtree(leftover, ignore_errors=True)  # The first release wrote into temporary folders.
        with suppress(OSError), leftover.open("rb+") as file:
            if try_lock(file.fileno()) is not False:
                leftover.unlink()


def _open_anonymous(folder: Path) -> BinaryIO | None:
    """Open a file that has no name yet, so that even a kill leaves nothing behind. Only Linux can do that."""
    try:
        return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "wb") if os.path.isdir("/proc/self/fd") else None
    except (AttributeError, OSError):
        return None


def _link_anonymous(file: BinaryIO, path: Path) -> None:
    """Give an anonymous file a name, or copy it to that name where links are not allowed."""
    source = f"/proc/self/fd/{file.fileno()}"
    try:
        with _open_folder(path.parent) as folder:  # Given a folder, `os.link` follows the symbolic link in /proc.
            os.link(source, path.name, dst_dir_fd=folder)
    except OSError:
        with open(source, "rb") as written, path.open("wb") as copy:
            shutil.copyfileobj(written, copy)
            copy.flush()
            sync_to_disk(copy.fileno())


@contextmanager
def _open_folder(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
