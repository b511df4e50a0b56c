"""Checks and names for the files that the package writes."""

import os
import zlib
from pathlib import Path

from cdm_smc.support.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise an `InputError` that says why, if no file can be written at `path`."""
    target = Path(path).resolve()
    if target.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"{path} cannot be written: there is no folder {target.parent}.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"{path} cannot be written: permission denied.")


def hidden_sibling(path: str | os.PathLike[str], suffix: str) -> Path:
    """Return the path of a hidden file in the same folder, such as a lock file or a temporary copy.

    A long name is cut to fit the file system's limit, and a checksum keeps such names apart.
    """
    target = Path(path).resolve()
    return target.with_name(f".{target.name[:40]}.{zlib.crc32(os.fsencode(target.name)):08x}.{suffix}")
