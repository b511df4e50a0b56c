"""Checkpoints: detectors as named quantities, and back.

A reader takes what it knows by name. So a new quantity needs no new version, if files without it have a right default.
"""

import os
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from cdm_smc.checkpoint import archive, format_1, format_2
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.table_detector import TableDetector
from cdm_smc.filters import FILTERS, FilterLike, choose_filter, filter_name
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.files import build, describe, own_code, upgraded
from cdm_smc.model.loading import ModelLike, load_model
from cdm_smc.support.arrays import Array, under
from cdm_smc.support.errors import Error, InputError

FORMAT, VERSION = "cdm-smc checkpoint", 3
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, AttributeError, RuntimeError)


class Checkpoint(NamedTuple):
    model: ChangeDynamicModel
    settings: Settings
    detectors: Sequence[TableDetector]
    #: What the caller keeps beside the detectors: plain values, and stacks, which are loaded as arrays.
    extra: dict[str, Any]


def save(path: str | os.PathLike[str], checkpoint: Checkpoint) -> None:
    model, settings, detectors, extra = checkpoint
    description, filters = describe(model), [one for detector in detectors for one in detector.filters]
    header = {
        "format": FORMAT,
        "version": VERSION,
        # The built-in model goes by its name, since a later release may have better constants for it.
        "model": "auto" if description == describe(load_model()) else description,
        "settings": plain_settings(settings, model),
        "channels": [one.channels for one in detectors[0].filters] if detectors else [],
        "tables": len(detectors),
        # A later release may have another default.
        "particles": filters[0].loop.count if filters else None,
        "series": [{"threshold": one.settings.threshold, "starts": one.starts} for one in filters],
        "extra": {name: value for name, value in extra.items() if not isinstance(value, archive.Stack)},
    }
    arrays = {f"extra/{name}": value for name, value in extra.items() if isinstance(value, archive.Stack)}
    arrays |= archive.stacked("table/", (detector.state() for detector in detectors))
    archive.write(path, header, arrays | archive.stacked("series/", (one.state() for one in filters)))


def plain_settings(settings: Settings, model: ChangeDynamicModel) -> dict[str, Any]:
    return vars(settings) | {"filter": filter_name(choose_filter(settings.filter, model))}


def load(path: str | os.PathLike[str], model: ModelLike = None, filter: FilterLike = None) -> Checkpoint:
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
        settings = _settings(header["settings"], given, filter)
        rebuild = format_1.rebuild if header["version"] == 1 else _rebuild
        return Checkpoint(given, *rebuild(header, arrays, given, settings))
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


def _rebuild(
    header: Any, arrays: dict[str, Array], model: ChangeDynamicModel, settings: Settings
) -> tuple[Settings, list[TableDetector], dict[str, Any]]:
    sized, entries = replace(settings, n_particles=header["particles"]), header["series"]
    if len(entries) != header["tables"] * len(header["channels"]):
        raise ValueError("its series do not add up")
    detectors = [TableDetector(model, sized, header["channels"]) for _ in range(header["tables"])]
    for detector, state in zip(detectors, archive.unstacked(under("table/", arrays), len(detectors)), strict=True):
        detector.restore(state)
    filters = (one for detector in detectors for one in detector.filters)
    states = archive.unstacked(under("series/", arrays), len(entries))
    for one, entry, state in zip(filters, entries, states, strict=True):
        one.set_threshold(entry["threshold"])
        one.restore(format_2.upgraded(one, state) if header["version"] == 2 else state, entry["starts"])
    return settings, detectors, header["extra"] | under("extra/", arrays)
