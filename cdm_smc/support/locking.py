"""File locks that keep two runs from using the same checkpoint.

The operating system releases a lock when its process ends, even by a kill. The `filelock` package is not used,
because on Unix it leaves its lock files behind.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from cdm_smc.support.errors import InputError
from cdm_smc.support.notes import log_note
from cdm_smc.support.paths import hidden_sibling
from cdm_smc.support.text import printable

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl


def try_lock(descriptor: int) -> bool | None:
    """Lock an open file without waiting.

    Returns True on success, False if another run holds the lock, and None if the file system has no locks.
    """
    try:
        if sys.platform == "win32":
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


@contextmanager
def locked(path: str | os.PathLike[str]) -> Iterator[None]:
    """Hold the lock on a checkpoint, or raise an `InputError` if another run holds it.

    On a file system without locks the work goes on, with a note.
    """
    lock_path = hidden_sibling(path, "lock")
    while True:
        with lock_path.open("ab") as file:
            acquired = try_lock(file.fileno())
            if acquired is False:
                raise InputError(f"{path} is in use by another run. Wait for it to end, or name another checkpoint.")
            # The previous holder may have removed the file since it was opened here. Then this lock protects nothing.
            try:
                if not os.path.samestat(os.fstat(file.fileno()), lock_path.stat()):
                    continue
            except FileNotFoundError:
                continue
            if acquired is None:
                log_note(
                    f"The file system gives no lock on {printable(str(path))}, so the checkpoint is unprotected. "
                    "Make sure that only one run uses it at a time."
                )
            try:
                yield
            finally:
                with suppress(OSError):
                    lock_path.unlink()
            return
