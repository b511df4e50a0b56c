"""Saving detectors as named arrays, and loading them.

A reader takes what it knows by name. So a new array needs no new version, if files without it have a right default.
"""

import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from cdm_smc.checkpoint import archive, format_1, format_2, format_3
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.settings import Settings
from cdm_smc.filters import FILTERS, FilterLike, choose_filter, filter_name
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.description import describe, own_code
from cdm_smc.model.loading import ModelLike, load_model
from cdm_smc.model.loading.files import build, upgraded
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import Error, InputError
from cdm_smc.support.notes import log_note

FORMAT, VERSION = "cdm-smc checkpoint", 5
#: Series are written and read in groups of this many, so that only one group's arrays are in memory at a time.
_GROUP = 128
#: What reading a damaged file may raise.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, AttributeError, RuntimeError)


class Checkpoint(NamedTuple):
    model: ChangeDynamicModel
    settings: Settings
    detectors: Sequence[SeriesDetector]
    #: What the caller keeps beside the detectors: JSON values, and stacks, which are loaded as arrays.
    extra: dict[str, Any]


def save_checkpoint(path: str | os.PathLike[str], checkpoint: Checkpoint) -> None:
    model, settings, detectors, extra = checkpoint
    description = describe(model)
    header = {
        "format": FORMAT,
        "version": VERSION,
        # The built-in model goes by its name, since a later release may have better constants for it.
        "model": "auto" if description == describe(load_model()) else description,
        "settings": plain_settings(settings, model),
        "channels": detectors[0].channels if detectors else None,
        # A later release may have another default.
        "particles": detectors[0].loop.count if detectors else None,
        "series": [{"threshold": detector.settings.threshold, "starts": detector.starts} for detector in detectors],
        "group": _GROUP,
        "extra": {name: value for name, value in extra.items() if not isinstance(value, archive.Stack)},
    }
    archive.write_each(path, header, _arrays(detectors, extra))


def _arrays(detectors: Sequence[SeriesDetector], extra: dict[str, Any]) -> Iterator[tuple[str, archive.Stack]]:
    yield from ((f"extra/{name}", value) for name, value in extra.items() if isinstance(value, archive.Stack))
    for first in range(0, len(detectors), _GROUP):
        states = (detector.state() for detector in detectors[first : first + _GROUP])
        yield from archive.stacked(_group_prefix(first), states).items()


def _group_prefix(first: int) -> str:
    """Return how the names begin in the group that starts with the series of this number."""
    return f"series from {first}/" if first else "series/"


def plain_settings(settings: Settings, model: ChangeDynamicModel) -> dict[str, Any]:
    """Return the settings as JSON values."""
    return vars(settings) | {"filter": filter_name(choose_filter(settings.filter, model, settings.n_particles))}


def stored_filter(path: str) -> str | None:
    """Return the name of a checkpoint's filter, or None if it cannot be read. `load_checkpoint` will then say why."""
    try:
        with archive.opened(path) as reader:
            return reader.header["settings"]["filter"]
    except (*_DAMAGE, OSError):
        return None


def load_checkpoint(path: str | os.PathLike[str], model: ModelLike = None, filter: FilterLike = None) -> Checkpoint:
    """Load a checkpoint without its journal. A `model` or `filter` that is given has to be the stored one."""
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such checkpoint.")
    given = None if model is None else load_model(model)
    try:
        with archive.opened(path) as reader:
            return _checkpoint(reader, given, filter)
    except Error as error:
        raise InputError(f"{path}: {error}") from None
    except (*_DAMAGE, OSError) as error:
        raise InputError(f"{path} is damaged, or is not a checkpoint ({error}). It was left as it is.") from None


def _checkpoint(reader: archive.Reader, given: ChangeDynamicModel | None, filter: FilterLike) -> Checkpoint:
    header = reader.header
    if header["format"] != FORMAT:
        raise ValueError("it has another format")
    if header["version"] not in range(1, VERSION + 1):
        raise InputError(
            f"it has format version {header['version']}, and this release reads {VERSION}. Upgrade cdm-smc."
        )
    model = _model(header["model"], given)
    settings, extra = _settings(header["settings"], model, filter), header["extra"] | reader.arrays("extra/")
    if header["version"] == 1:
        return Checkpoint(model, *format_1.rebuild(header["monitors"], reader.arrays(), extra, model, settings))
    return Checkpoint(model, settings, _detectors(reader, model, settings), extra)


def _model(described: Any, model: ChangeDynamicModel | None) -> ChangeDynamicModel:
    stored = describe(load_model()) if described == "auto" else upgraded(described)
    if model is None:
        if parts := own_code(stored):
            raise InputError(
                f"its model {stored['name']} has code of its own ({', '.join(parts)}). Pass the model again."
            )
        return build(stored)
    # A model of the gallery that has changed keeps its earlier declaration, since the saved state fits only that.
    if hasattr(model, "predecessor") and describe(earlier := model.predecessor()) == stored:
        log_note(f"the checkpoint has an earlier {model.name}, and goes on with it. A new one gets the current model.")
        return earlier
    given = describe(model)
    if differences := [key for key in sorted({*stored, *given} - {"name"}) if given.get(key) != stored.get(key)]:
        raise InputError(
            f"it was saved with the model {stored['name']}, which differs from this one in {differences[0]}."
        )
    return model


def _settings(options: Any, model: ChangeDynamicModel, filter: FilterLike) -> Settings:
    if filter is None and options["filter"] not in FILTERS:
        raise InputError(f"it was saved with the filter {options['filter']}. Pass that filter again.")
    if filter is not None and filter_name(choose_filter(filter, model)) != options["filter"]:
        raise InputError(f"it was saved with the filter {options['filter']}, not this one.")
    return Settings(**options | {"filter": filter or options["filter"]})


def _states(reader: archive.Reader) -> Iterator[dict[str, Array]]:
    """Yield the stored state of each series. Before format 5 they were all in one group."""
    count = len(reader.header["series"])
    group = reader.header.get("group", max(count, 1))
    for first in range(0, count, group):
        yield from archive.unstacked(reader.arrays(_group_prefix(first)), min(group, count - first))


def _detectors(reader: archive.Reader, model: ChangeDynamicModel, settings: Settings) -> list[SeriesDetector]:
    header, states = reader.header, _states(reader)
    channels = header["channels"]
    if header["version"] <= 3:
        channels, upgraded_states = format_3.upgraded(header, reader.arrays("table/"), list(states))
        states = iter(upgraded_states)
    detectors = []
    for entry, state in zip(header["series"], states, strict=True):
        own_settings = replace(settings, n_particles=header["particles"], threshold=entry["threshold"])
        detectors.append(detector := SeriesDetector(model, own_settings, channels))
        detector.restore(format_2.upgraded(detector, state) if header["version"] == 2 else state, entry["starts"])
    return detectors
