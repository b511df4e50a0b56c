"""Checkpoints: a zip of named arrays and one JSON header. Loading one runs no code.

A reader takes what it knows by name. So a new quantity needs no new version, if files without it have a right default.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.atomic import replacing
from cdm_smc.detection import format_1
from cdm_smc.detection.monitor import Monitor
from cdm_smc.detection.settings import Settings
from cdm_smc.errors import Error, InputError
from cdm_smc.filters.choice import FILTERS, FilterLike, choose_filter, filter_name
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.files import build, describe, own_code, upgraded
from cdm_smc.model.loading import ModelLike, load_model

FORMAT, VERSION = "cdm-smc checkpoint", 2
_LARGEST = 2**33
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    RuntimeError,
    OSError,
)


class Checkpoint(NamedTuple):
    model: ChangeDynamicModel
    settings: Settings
    monitors: Sequence[Monitor]
    #: What the caller keeps beside the monitors: plain values and arrays, by name.
    extra: dict[str, Any]


def save(path: str | os.PathLike[str], checkpoint: Checkpoint) -> None:
    model, settings, monitors, extra = checkpoint
    arrays = {f"extra/{name}": value for name, value in extra.items() if isinstance(value, np.ndarray)}
    for number, monitor in enumerate(monitors):
        arrays |= {f"{number}/{name}": value for name, value in _arrays(monitor).items()}
    description = describe(model)
    header = {
        "format": FORMAT,
        "version": VERSION,
        # The built-in model goes by its name, since a later release may have better constants for it.
        "model": "auto" if description == describe(load_model()) else description,
        "settings": plain_settings(settings, model),
        "monitors": [
            {
                "channels": m.channels,
                "rows": m.rows,
                "starts": m.starts,
                "particles": m.engine.count,
                "train": m.settings.train,
                "threshold": m.settings.threshold,
            }
            for m in monitors
        ],
        "extra": {name: value for name, value in extra.items() if not isinstance(value, np.ndarray)},
    }
    with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr("header.json", json.dumps(header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def plain_settings(settings: Settings, model: ChangeDynamicModel) -> dict[str, Any]:
    return vars(settings) | {"filter": filter_name(choose_filter(settings.filter, model))}


def load(path: str | os.PathLike[str], model: ModelLike = None, filter: FilterLike = None) -> Checkpoint:
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such checkpoint.")
    given = None if model is None else load_model(model)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LARGEST:
                raise ValueError("it unpacks to more than 8 GB")
            header = json.loads(archive.read("header.json"))
            if header["format"] != FORMAT:
                raise ValueError("it has another format")
            if header["version"] not in range(1, VERSION + 1):
                raise InputError(
                    f"it has format version {header['version']}, and this release reads {VERSION}. Upgrade cdm-smc."
                )
            if damaged := archive.testzip():
                raise ValueError(f"{damaged} fails its checksum")
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {name[:-4]: np.lib.format.read_array(archive.open(name), allow_pickle=False) for name in names}
        return _rebuild(header, arrays, given, filter)
    except Error as error:
        raise InputError(f"{path}: {error}") from None
    except (*_DAMAGE, MemoryError) as error:
        raise InputError(f"{path} is damaged, or is not a checkpoint ({error}). It was left as it is.") from None


def _rebuild(header: Any, arrays: dict[str, Array], model: ChangeDynamicModel | None, filter: FilterLike) -> Checkpoint:
    stored = describe(load_model()) if header["model"] == "auto" else upgraded(header["model"])
    options, first_format = header["settings"], header["version"] == 1
    given = describe(model) if model else {}
    if model is None:
        if parts := own_code(stored):
            raise InputError(
                f"its model {stored['name']} has code of its own ({', '.join(parts)}). Pass the model again."
            )
        model = build(stored)
    elif differences := [key for key in sorted({*stored, *given} - {"name"}) if given.get(key) != stored.get(key)]:
        raise InputError(
            f"it was saved with the model {stored['name']}, which differs from this one in {differences[0]}."
        )
    if filter is None and options["filter"] not in FILTERS:
        raise InputError(f"it was saved with the filter {options['filter']}. Pass that filter again.")
    if filter is not None and filter_name(choose_filter(filter, model)) != options["filter"]:
        raise InputError(f"it was saved with the filter {options['filter']}, not this one.")
    settings = Settings(**options | {"filter": filter or options["filter"]})
    monitors = []
    for number, entry in enumerate(header["monitors"]):
        # The number of particles is stored, since a later release may have another default.
        count = settings.n_particles if first_format and model.process.rivals else entry["particles"]
        own = {"n_particles": count, "train": entry["train"], "threshold": entry.get("threshold", settings.threshold)}
        monitor = Monitor(model, Settings(**vars(settings) | own), entry["channels"])
        _restore(monitor, entry, _under(f"{number}/", arrays), first_format)
        monitors.append(monitor)
    extra = format_1.extra(header["extra"]) if first_format else header["extra"]
    return Checkpoint(model, settings, monitors, extra | _under("extra/", arrays))


def _under(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    return {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}


def _buffers(monitor: Monitor) -> dict[str, Array]:
    buffers = {"held": monitor.held}
    if monitor.cycle:
        buffers |= {"cycles": monitor.cycle.recent, "profile": monitor.cycle.profile}
    return buffers | ({"recent": monitor.downsampler.recent} if monitor.downsampler else {})


def _arrays(monitor: Monitor) -> dict[str, Array]:
    if monitor.training is not None:
        return _buffers(monitor) | {"training": np.concatenate(monitor.training)}
    state = {f"filter/{name}": value for name, value in monitor.engine.state().items()}
    return _buffers(monitor) | state | {"latest_alarm": monitor.engine.latest}


def _restore(monitor: Monitor, entry: Any, arrays: dict[str, Array], first_format: bool) -> None:
    monitor.rows = int(entry["rows"])
    for name, buffer in _buffers(monitor).items():
        buffer[...] = arrays[name].reshape(buffer.shape)
    if "training" in arrays:
        monitor.training = [arrays["training"].reshape(-1, monitor.channels)]
        return
    if monitor.training is not None:
        monitor.begin(entry["starts"])
    if first_format:
        format_1.restore(monitor.engine, _under("filter/", arrays))
    else:
        monitor.engine.restore(_under("filter/", arrays))
        monitor.engine.latest[:] = arrays["latest_alarm"]
