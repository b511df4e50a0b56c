"""Checking and reading the flags that several subcommands share."""

import ast
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cdm_smc.support.atomic import check_writable, remove_leftovers
from cdm_smc.support.errors import Error, InputError, require

Flags = dict[str, Any]
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp")


def keywords(flags: Flags) -> dict[str, Any]:
    """Return what --set gives: each value as Python would read it, or else as text."""
    values = {}
    for name, equals, text in (given.partition("=") for given in flags["keywords"]):
        if not (equals and name.strip().isidentifier()):
            raise InputError(f"--set takes NAME=VALUE, not {name + equals + text!r}.")
        try:
            values[name.strip()] = ast.literal_eval(text.strip())
        except (ValueError, SyntaxError, TypeError):
            values[name.strip()] = text
    return values


def size_columns(model: Any) -> tuple[str, ...]:
    """Return the column that a model of counts names for its trials or exposure, if it names one."""
    column = getattr(model.process.observations[0], "size_column", None)
    return (column,) if column else ()


def check_outputs(flags: Flags, inputs: Sequence[str]) -> None:
    """Check before any work that each output can be written, and replaces neither an input nor another output."""
    model = flags.get("model") or ""
    taken: dict[Any, str] = {_identity(path): "an input" for path in (*inputs, model, model.rpartition(":")[0])}
    for flag in ("output", "plot", "report", "checkpoint"):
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
        remove_leftovers(path)
    if flags.get("plot") and Path(flags["plot"]).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {flags['plot']}: end the name in .png, .pdf or .svg.")


def _identity(path: str) -> Any:
    """Return what is equal for two names of one file."""
    try:
        status = os.fstat(sys.stdin.fileno()) if path == "-" else os.stat(path)
        return status.st_dev, status.st_ino
    except (OSError, ValueError, AttributeError):
        return os.path.realpath(path)


@contextmanager
def cluster(flags: Mapping[str, Any]) -> Iterator[Any]:
    """Yield a Dask client if --scheduler is given, else None."""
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
