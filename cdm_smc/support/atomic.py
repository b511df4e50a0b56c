"""Writing a file so that its reader finds the old content or the new, and never a part."""

import errno
import glob
import os
import shutil
import sys
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from cdm_smc.support.errors import InputError

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl


def check_writable(path: str | os.PathLike[str]) -> None:
    target = Path(path).resolve()
    if target.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"{path} cannot be written: there is no folder {target.parent}.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"{path} cannot be written: permission denied.")


def _beside(target: Path, end: str) -> Path:
    return target.with_name(f".{target.name[:40]}.{zlib.crc32(os.fsencode(target.name)):08x}.{end}")


def _claim(descriptor: int) -> bool:
    """Lock an open file against other runs. The system lets go of it when this one ends, however it ends."""
    try:
        if sys.platform == "win32":
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # A file system without locks must not stop the work.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


@contextmanager
def locked(path: str | os.PathLike[str]) -> Iterator[None]:
    """Be the one run that uses a checkpoint."""
    lock = _beside(Path(path).resolve(), "lock")
    while True:
        with lock.open("ab") as file:
            if not _claim(file.fileno()):
                raise InputError(f"{path} is in use by another run. Wait for it to end, or name another checkpoint.")
            try:  # The run before may have removed the file in between.
                if not os.path.samestat(os.fstat(file.fileno()), lock.stat()):
                    continue
            except FileNotFoundError:
                continue
            try:
                yield
            finally:
                with suppress(OSError):
                    lock.unlink()
            return


def remove_leftovers(path: str | os.PathLike[str]) -> None:
    """Remove the unfinished copies that killed runs have left beside a file."""
    target = Path(path).resolve()
    for leftover in target.parent.glob(glob.escape(_beside(target, "partial.").name) + "*"):
        shutil.rmtree(leftover, ignore_errors=True)  # The first release wrote into folders.
        with suppress(OSError), leftover.open("rb+") as file:
            if _claim(file.fileno()):
                leftover.unlink()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a file to write to, which takes the place of `path` if nothing fails."""
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        with open(path, "wb") as device:  # A device or a pipe is written to, not replaced.
            yield device
        return
    check_writable(path)
    target = Path(path).resolve()
    partial, nameless = _beside(target, f"partial.{uuid.uuid4().hex[:8]}"), _nameless(target.parent)
    if not nameless:
        remove_leftovers(target)
    try:
        with nameless or partial.open("xb") as file:
            _claim(file.fileno())
            yield file
            file.flush()
            os.fsync(file.fileno())
            if nameless:
                _name(file, partial)
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    # Without this, a power cut could undo the renaming. Not every system can do it.
    with suppress(OSError), _opened(target.parent) as folder:
        os.fsync(folder)


def _nameless(folder: Path) -> BinaryIO | None:
    """On Linux a file can be written before it has a name, so that even a kill leaves nothing behind."""
    try:
        return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "wb") if os.path.isdir("/proc/self/fd") else None
    except (AttributeError, OSError):
        return None


def _name(file: BinaryIO, path: Path) -> None:
    with _opened(path.parent) as folder:
        try:
            os.link(f"/proc/self/fd/{file.fileno()}", path.name, dst_dir_fd=folder)
        except OSError:
            with open(f"/proc/self/fd/{file.fileno()}", "rb") as written, path.open("wb") as copy:
                shutil.copyfileobj(written, copy)
                copy.flush()
                os.fsync(copy.fileno())


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)
