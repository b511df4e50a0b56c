"""Saving detectors as named arrays, and loading them.

A reader takes what it knows by name. So a new array needs no new version, if files without it have a right default.
"""

import os
import zipfile
import zlib
from collections.abc import Sequence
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
from cdm_smc.support.arrays import Array, under
from cdm_smc.support.errors import Error, InputError
from cdm_smc.support.notes import log_note

FORMAT, VERSION = "cdm-smc checkpoint", 4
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
        "extra": {name: value for name, value in extra.items() if not isinstance(value, archive.Stack)},
    }
    arrays = {f"extra/{name}": value for name, value in extra.items() if isinstance(value, archive.Stack)}
    archive.write(path, header, arrays | archive.stacked("series/", (detector.state() for detector in detectors)))


def plain_settings(settings: Settings, model: ChangeDynamicModel) -> dict[str, Any]:
    """Return the settings as JSON values."""
    return vars(settings) | {"filter": filter_name(choose_filter(settings.filter, model, settings.n_particles))}


def stored_filter(path: str) -> str | None:
    """Return the name of a checkpoint's filter, or None if it cannot be read. `load_checkpoint` will then say why."""
    try:
        return archive.read(path)[0]["settings"]["filter"]
    except (*_DAMAGE, OSError):
        return None


def load_checkpoint(path: str | os.PathLike[str], model: ModelLike = None, filter: FilterLike = None) -> Checkpoint:
    """Load a checkpoint without its journal. A `model` or `filter` that is given has to be the stored one."""
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such checkpoint.")
    given = None if model is None else load_model(model)
    try:
        header, arrays = archive.read(path)
        if header["format"] != FORMAT:
            raise ValueError("it has another format")
        if header["version"] not in range(1, VERSION + 1):
            raise InputError(
                f"it has format version {header['version']}, and this release reads {VERSION}. Upgrade cdm-smc."
            )
        given = _model(header["model"], given)
        settings, extra = _settings(header["settings"], given, filter), header["extra"] | under("extra/", arrays)
        if header["version"] == 1:
            return Checkpoint(given, *format_1.rebuild(header["monitors"], arrays, extra, given, settings))
        return Checkpoint(given, settings, _detectors(header, arrays, given, settings), extra)
    except Error as error:
        raise InputError(f"{path}: {error}") from None
    except (*_DAMAGE, OSError) as error:
        raise InputError(f"{path} is damaged, or is not a checkpoint ({error}). It was left as it is.") from None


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


def _detectors(
    header: Any, arrays: dict[str, Array], model: ChangeDynamicModel, settings: Settings
) -> list[SeriesDetector]:
    channels, states = header["channels"], archive.unstacked(under("series/", arrays), len(header["series"]))
    if header["version"] <= 3:
        channels, states = format_3.upgraded(header, arrays, states)
    detectors = []
    for entry, state in zip(header["series"], states, strict=True):
        own_settings = replace(settings, n_particles=header["particles"], threshold=entry["threshold"])
        detectors.append(detector := SeriesDetector(model, own_settings, channels))
        detector.restore(format_2.upgraded(detector, state) if header["version"] == 2 else state, entry["starts"])
    return detectors
