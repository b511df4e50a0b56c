"""Reading the earlier units of `--like`: one for each file, column or key."""

import os
import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace

import pandas as pd

from cdm_smc.cli.flags import Flags
from cdm_smc.cli.terminal import note
from cdm_smc.io.formats.choice import copy_pipe, is_live
from cdm_smc.io.frames import as_index
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.source import NoDataError, Source
from cdm_smc.io.table.columns import find_column
from cdm_smc.io.table.keys import KEY_NAME
from cdm_smc.io.table.rows import Block
from cdm_smc.support.arrays import groups
from cdm_smc.support.errors import InputError
from cdm_smc.support.notes import Notes
from cdm_smc.support.text import quoted

#: Beside the usual names of keys, those that tell worn parts apart.
_PART_NAME = re.compile(
    r"(unit|part|item|run|serial|specimen|sample|asset|cell|battery|tool|filter|bearing|motor|pump|disk|drive)"
    r"([\W_]?(no|nr|number))?"
)


def read_examples(flags: Flags) -> tuple[dict[str, pd.Series], set[str]]:
    """Return each earlier unit's path by name, and the units of measurement that the files name."""
    paths, measures = {}, set()
    for name in dict.fromkeys(flags["like"]):
        if name == "-":
            raise InputError("--like needs the name of a file.")
        with ExitStack() as stack:
            file = os.fspath(copy_pipe(name, stack)) if is_live(name) else name
            source = Source(file, _options(file, name, flags, stack), Notes(note), stack, name, whole=True)
            rows = Block.joined(list(source.blocks()))
        for why in source.failures.values():
            raise InputError(why)
        if source.keys.names and len(source.columns) > 1 and not flags["columns"]:
            columns = ", ".join(map(quoted, source.columns[:9]))
            raise InputError(f"{source.name} has keys, and the columns {columns}. Name the one to watch with --column.")
        for key, own in groups(rows.keys):
            index = as_index(rows.times[own], source.time_format, source.parser.time_name)
            for number, column in enumerate(source.columns):
                label = " ".join(filter(None, (f"{name}:", source.keys.label(source.keys.known[key]), column)))
                paths[label] = pd.Series(rows.values[own, number], index)
                measures.add(source.parser.unit(number, key))
    return paths, {measure for measure in measures if measure}


def _options(path: str, name: str, flags: Flags, stack: ExitStack) -> ReadOptions:
    """Return the command's options for reading, less the names of columns that this file does not have.

    Without a column of `--column` it gives every numeric one. Without one of `--by`, its keys are in the first column
    that is named like a key.
    """
    given = ReadOptions.of(flags)
    plain = replace(given, columns=(), all_columns=True, time=(), by=("none",))
    try:
        source = Source(path, plain, Notes(None), stack, name, whole=True)
    except NoDataError as error:
        raise InputError(str(error)) from None
    except InputError:  # Other columns may hold what cannot be read. The names are then taken as given.
        return replace(given, all_columns=not given.columns)
    columns, time, keys = (_found(names, source.header) for names in (given.columns, given.time, given.by))
    others = [name for name in source.header if name not in (*columns, *time, source.parser.time_name)]
    likely = [
        name
        for name in others
        if (name not in source.columns and KEY_NAME.fullmatch(name.lower()))
        or (_PART_NAME.fullmatch(name.lower()) and [name] != source.columns)
    ]
    return replace(given, columns=columns, all_columns=not columns, time=time, by=keys or tuple(likely[:1]))


def _found(names: Sequence[str], header: Sequence[str]) -> tuple[str, ...]:
    found = []
    for name in names:
        with suppress(InputError):
            found.append(name if name == "none" else header[find_column(name, header, "")])
    return tuple(found)
