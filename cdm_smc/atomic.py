"""Writing a file so that its reader finds the old content or the new, and never a part."""

import glob
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cdm_smc.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    target = Path(path).resolve()
    if target.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"{path} cannot be written: there is no folder {target.parent}.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"{path} cannot be written: permission denied.")


def _prefix(target: Path) -> str:
    return f".{target.name[:40]}.{zlib.crc32(os.fsencode(target.name)):08x}.partial."


def remove_leftovers(path: str | os.PathLike[str]) -> None:
    """Remove the unfinished copies that killed runs have left beside a file."""
    target = Path(path).resolve()
    for folder in target.parent.glob(glob.escape(_prefix(target)) + "*"):
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` if nothing fails."""
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        yield Path(path)  # A device or a pipe is written to, not replaced.
        return
    check_writable(path)
    target = Path(path).resolve()
    with tempfile.TemporaryDirectory(prefix=_prefix(target), dir=target.parent) as folder:
        partial = Path(folder, target.name)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
