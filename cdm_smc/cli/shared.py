"""What the subcommands share: flags as options, messages, progress, and the guard on outputs."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from cdm_smc.atomic import check_writable
from cdm_smc.errors import Error, InputError, require
from cdm_smc.io.delimited import NONE
from cdm_smc.io.options import Reading
from cdm_smc.text import printable

Flags = dict[str, Any]
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp")


def reading(flags: Flags) -> Reading:
    given = {field.name: flags[field.name] for field in fields(Reading) if flags.get(field.name) is not None}
    if "delimiter" in given:
        names = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "none": NONE}
        given["delimiter"] = names.get(given["delimiter"].lower(), given["delimiter"])
        if len(given["delimiter"]) != 1 or given["delimiter"] in '"\r\n':
            raise InputError(f"--delimiter takes one character, tab, space or none, not {flags['delimiter']!r}.")
    if "decimal" in given:
        given["decimal"] = {"point": ".", "dot": ".", "comma": ","}.get(given["decimal"], given["decimal"])
        if given["decimal"] not in (".", ","):
            raise InputError(f"--decimal takes point or comma, not {flags['decimal']!r}.")
    return Reading(**given)


def say(message: str) -> None:
    """Write to standard error, above any progress bar."""
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(printable(message), file=sys.stderr)
    else:
        print(printable(message), file=sys.stderr, flush=True)


class Notices:
    """Tells each kind of thing once."""

    def __init__(self, tell: Any = say) -> None:
        self._told: set[str] = set()
        self._tell = tell

    def __call__(self, kind: str | None, message: str) -> None:
        if kind not in self._told:
            self._tell(f"Note: {message}")
        if kind:
            self._told.add(kind)


def check_outputs(flags: Flags, inputs: Sequence[str]) -> None:
    """Before any work: each output can be written, and replaces neither an input nor another output."""
    model = flags.get("model") or ""
    taken: dict[Any, str] = {_identity(path): "an input" for path in (*inputs, model, model.rpartition(":")[0])}
    for flag in ("output", "plot", "checkpoint"):
        if (path := flags.get(flag)) is None:
            continue
        if path in ("", "-"):
            raise InputError(f"--{flag} needs the name of a file.")
        if path == os.devnull:
            continue
        if _identity(path) in taken:
            raise InputError(f"--{flag} {path} would replace {taken[_identity(path)]}. Choose another name.")
        taken[_identity(path)] = f"the file of --{flag}"
        check_writable(path)
    if flags.get("plot") and Path(flags["plot"]).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {flags['plot']}: end the name in .png, .pdf or .svg.")


def _identity(path: str) -> Any:
    try:
        status = os.fstat(sys.stdin.fileno()) if path == "-" else os.stat(path)
        return status.st_dev, status.st_ino
    except (OSError, ValueError, AttributeError):
        return os.path.realpath(path)


@contextmanager
def cluster(flags: Mapping[str, Any]) -> Iterator[Any]:
    """A Dask client if --scheduler is given, else None."""
    if not flags["scheduler"]:
        yield None
        return
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(flags["scheduler"], timeout=10)
    except (OSError, ValueError) as error:
        raise Error(f"There is no Dask scheduler at {flags['scheduler']}: {error}") from None
    with client:
        yield client
