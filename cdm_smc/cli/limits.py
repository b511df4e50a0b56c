"""The flags about limits: their values, the earlier units of `--like`, and the deadline of `--fail-within`."""

import os
import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, NamedTuple

from cdm_smc.analysis.outlook.answer import HEADING, PASSED, Prospect
from cdm_smc.analysis.outlook.question import Limit, check_limit, sided_limits
from cdm_smc.cli.flags import Flags
from cdm_smc.cli.terminal import note
from cdm_smc.io.formats.choice import copy_pipe, is_live
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.source import Source
from cdm_smc.io.table.columns import find_column
from cdm_smc.io.table.keys import KEY_NAME
from cdm_smc.io.table.rows import Block
from cdm_smc.prepare.period import seconds
from cdm_smc.support.arrays import groups
from cdm_smc.support.errors import InputError
from cdm_smc.support.notes import Notes
from cdm_smc.support.text import counted

#: Beside the usual names of keys, those that tell worn parts apart.
_UNIT_NAME = re.compile(r"(unit|part|cell|tool|item|run|specimen|serial)([\W_]?(no|nr|number))?")


class Deadline(NamedTuple):
    """How near a limit may come: in seconds, or else in rows."""

    length: float
    in_seconds: bool

    def is_broken_by(self, prospect: Prospect) -> bool:
        outlook = prospect.outlook
        left = prospect.seconds if self.in_seconds else outlook.steps
        return outlook.verdict == PASSED or (outlook.verdict == HEADING and left is not None and left <= self.length)


def deadline_of(flags: Flags) -> Deadline | None:
    if (text := flags["fail_within"]) is None:
        return None
    if re.fullmatch(r"\d+(\.\d+)?", text := text.strip()):
        return Deadline(float(text), False)
    try:
        return Deadline(seconds(text), True)
    except InputError:
        raise InputError(f"--fail-within takes rows, or a time such as 12h, 30d, 2w or 6mo, not {text!r}.") from None


def limits_of(flags: Flags) -> list[Limit]:
    """Return the limits that the flags give. The units of `--like` go with the one that they have reached."""
    limits = sided_limits(flags["lower_limit"], flags["upper_limit"])
    if flags["limit"] is not None:
        limits.append(Limit(check_limit(flags["limit"])))
    for flag in ("like", "fail_within"):
        if flags[flag] and not limits:
            raise InputError(f"--{flag.replace('_', '-')} needs --upper-limit, --lower-limit or --limit.")
    if not flags["like"]:
        return limits
    if flags["counter"] or flags["covariates"]:
        raise InputError("--like takes the level itself, and so goes neither with --counter nor with --covariate.")
    from cdm_smc.api.lifetimes import Lifetimes, limit_of

    units, errors = _units(flags), []
    for number, limit in enumerate(limits):
        try:
            like = Lifetimes(units, limit.value, time=True)
            taught = limit_of(limit.value, limit.side or like.side, like)
            taught.check_teacher(taught.side)
        except InputError as error:
            errors.append(error)
            continue
        note(f"--like gives {counted(len(like), 'earlier unit')} that reached {limit.value:g}.")
        return [*limits[:number], taught, *limits[number + 1 :]]
    raise InputError(f"--like: {errors[0]}")


def _units(flags: Flags) -> dict[str, Any]:
    """Return a pandas Series for each file, column and key of `--like`, by name."""
    import pandas as pd  # It takes a while, and so does `as_index`.

    from cdm_smc.io.frames import as_index

    units = {}
    for name in dict.fromkeys(flags["like"]):
        if name == "-":
            raise InputError("--like needs the name of a file.")
        with ExitStack() as stack:
            path = os.fspath(copy_pipe(name, stack)) if is_live(name) else name
            source = Source(path, _options(path, name, flags, stack), Notes(note), stack, name, whole=True)
            rows = Block.joined(list(source.blocks()))
        for why in source.failures.values():
            raise InputError(why)
        for key, own in groups(rows.keys):
            index = as_index(rows.times[own], source.time_format, source.parser.time_name)
            for number, column in enumerate(source.columns):
                label = " ".join(filter(None, (f"{name}:", source.keys.label(source.keys.known[key]), column)))
                units[label] = pd.Series(rows.values[own, number], index)
    return units


def _options(path: str, name: str, flags: Flags, stack: ExitStack) -> ReadOptions:
    """Return the command's options for reading, less the names of columns that this file does not have.

    Without a column of `--column` it gives every numeric one. Without one of `--by`, its keys are in the first column
    that is named like a key.
    """
    given = ReadOptions.of(flags)
    plain = replace(given, columns=(), all_columns=True, time=(), by=("none",))
    with suppress(InputError):  # Other columns may hold what cannot be read. The names are then taken as given.
        source = Source(path, plain, Notes(None), stack, name, whole=True)
        columns, time, keys = (_found(names, source.header) for names in (given.columns, given.time, given.by))
        others = [name for name in source.header if name not in (*columns, *time, source.parser.time_name)]
        likely = [
            name
            for name in others
            if _UNIT_NAME.fullmatch(name.lower()) or (KEY_NAME.fullmatch(name.lower()) and name not in source.columns)
        ]
        return replace(given, columns=columns, all_columns=not columns, time=time, by=keys or tuple(likely[:1]))
    return replace(given, all_columns=not given.columns)


def _found(names: Sequence[str], header: Sequence[str]) -> tuple[str, ...]:
    found = []
    for name in names:
        with suppress(InputError):
            found.append(name if name == "none" else header[find_column(name, header, "")])
    return tuple(found)
