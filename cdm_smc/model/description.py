"""Models as data: the JSON that model files and checkpoints hold. `loading/files.py` builds a model from it."""

import inspect
import json
import math
import numbers
import os
import re
from typing import Any

import numpy as np
from particles import distributions

from cdm_smc.model.declared import Declared, is_storable
from cdm_smc.model.hazards import AgeingHazard
from cdm_smc.model.observations import Observation
from cdm_smc.model.priors import Prior
from cdm_smc.support.atomic import replacing
from cdm_smc.support.errors import ModelError

FORMAT, VERSION = "cdm-smc model", 1
#: The attributes that declare a model.
FIELDS = ("observation", "regimes", "transitions", "initial", "channels")
_CODE = "code"
#: A hazard that is a function is known again by its values at these ages.
_AGES = np.round(np.geomspace(1, 1e6, 25)) - 1


def describe(model: Any) -> dict[str, Any]:
    """Return a `ChangeDynamicModel` as JSON. A part with a user's code is only named, under the key "code"."""
    description = {"name": model.name} | {field: _encode(getattr(model, field)) for field in FIELDS}
    if model.window:
        description["window"] = list(model.window)
    if methods := model.overridden_methods():
        description["methods"] = [{_CODE: name} for name in methods]
    return description


def own_code(description: Any) -> list[str]:
    """Return the names of the parts that hold a user's code, and so cannot be built from the description."""
    if isinstance(description, dict):
        return [description[_CODE]] if _CODE in description else own_code(list(description.values()))
    if isinstance(description, list):
        return [name for item in description for name in own_code(item)]
    return []


def write_model(description: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a description as a model file."""
    if parts := own_code(description):
        raise ModelError(f"A model file holds no code, and {description['name']} has its own: {', '.join(parts)}.")
    text = json.dumps({"format": FORMAT, "version": VERSION} | description, indent=2, ensure_ascii=False)
    # Bounds and the rows of a matrix read best on one line.
    text = re.sub(r"\[\n[-+.,\de\s]+\]", lambda match: json.dumps(json.loads(match[0])), text)
    with replacing(path) as file:
        file.write(f"{text}\n".encode())


def _encode(value: Any) -> Any:
    if isinstance(value, Prior):
        return _encode(value.declared)
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers, and a pandas Series.
        return _encode(value.tolist())
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, tuple | list | range):
        return [_encode(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _encode(item) for key, item in value.items()}
    if value is None or isinstance(value, str | numbers.Real):
        return value
    name = type(value).__name__
    arguments: dict[str, Any] = {}
    if isinstance(value, Declared):
        arguments = value.arguments()
        if isinstance(value, Observation) and value.replaced_start:
            arguments["start"] = value.replaced_start
    elif callable(value) and not isinstance(value, distributions.ProbDist):
        name, hazards = "hazard", AgeingHazard(value, name)(_AGES)
        arguments = {"values": [f"{hazard:.6g}" for hazard in hazards]}
    elif is_storable(value):
        arguments = {key: getattr(value, key) for key in inspect.signature(type(value)).parameters}
    elif isinstance(value, distributions.ProbDist):
        arguments = {"quartiles": [f"{q:.6g}" for q in Prior(value, name).quantile(np.array([0.25, 0.5, 0.75]))]}
    return {"type" if is_storable(value) else _CODE: name} | _encode(arguments)
