"""Models as data: the JSON of model files and checkpoints. Reading it runs no code."""

import hashlib
import inspect
import json
import numbers
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from particles import distributions

from cdm_smc.model.auto.model import Auto
from cdm_smc.model.auto.observation import Adaptive
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.continuous import Gaussian, StudentT
from cdm_smc.model.declared import Declared
from cdm_smc.model.discrete import Bernoulli, Binomial, NegativeBinomial, Poisson
from cdm_smc.model.dynamics import Approach, Drift, Jump, Lagged
from cdm_smc.model.observations import Observation
from cdm_smc.model.priors import LogUniform, Prior
from cdm_smc.model.regimes import Event, Regime
from cdm_smc.support.atomic import replacing
from cdm_smc.support.errors import ModelError

FORMAT, VERSION = "cdm-smc model", 1
_LARGEST_FILE = 10_000_000

_LAWS = ("Normal", "LogNormal", "Uniform", "Gamma", "InvGamma", "Beta", "Laplace", "Logistic", "Student", "TruncNormal")
_PARTS = (
    Regime,
    Event,
    Adaptive,
    Gaussian,
    StudentT,
    Poisson,
    NegativeBinomial,
    Binomial,
    Bernoulli,
    Drift,
    Jump,
    Approach,
    Lagged,
)
_KNOWN: dict[str, Any] = {part.__name__: part for part in (*_PARTS, LogUniform)}
_KNOWN |= {name: getattr(distributions, name) for name in _LAWS}
_CODE = "code"
#: The digest of `auto` as files of the first release declare it.
_FIRST_AUTO = "1a9669bf9020350e"


def describe(model: ChangeDynamicModel) -> dict[str, Any]:
    """The declaration as JSON. A part with code of its own is only named, under the key "code"."""
    fields = ("observation", "regimes", "transitions", "initial", "channels")
    description = {"name": model.name} | {field: _encode(getattr(model, field)) for field in fields}
    description |= {"window": list(model.window)} if model.window else {}
    overridden = [
        name
        for name, member in vars(ChangeDynamicModel).items()
        if inspect.isfunction(member)
        and name != "__init__"
        and getattr(type(model), name) not in (member, getattr(Auto, name))
    ]
    return description | ({"methods": [{_CODE: name} for name in overridden]} if overridden else {})


def upgraded(description: dict[str, Any]) -> dict[str, Any]:
    """A stored `auto` that nobody has edited stands for the built-in model, whose priors suit its noise."""
    text = json.dumps({key: value for key, value in description.items() if key != "name"}, sort_keys=True)
    if hashlib.sha256(text.encode()).hexdigest()[:16] != _FIRST_AUTO:
        return description
    return describe(Auto()) | {"name": description.get("name", Auto.name)}


def own_code(description: Any) -> list[str]:
    """The parts of a description that cannot be built from it."""
    if isinstance(description, dict):
        return [description[_CODE]] if _CODE in description else own_code(list(description.values()))
    return [name for item in description for name in own_code(item)] if isinstance(description, list) else []


def build(description: dict[str, Any]) -> ChangeDynamicModel:
    try:
        declaration = {key: _decode(value) for key, value in description.items()}
        return ChangeDynamicModel(**declaration)
    except (TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ModelError(f"the declaration cannot be used: {error}.") from None


def write_model(model: ChangeDynamicModel, path: str | os.PathLike[str]) -> None:
    description = describe(model)
    if parts := own_code(description):
        raise ModelError(f"A model file holds no code, and {model.name} has its own: {', '.join(parts)}.")
    text = json.dumps({"format": FORMAT, "version": VERSION} | description, indent=2, ensure_ascii=False)
    # Bounds and the rows of a matrix read best on one line.
    text = re.sub(r"\[\n[-+.,\de\s]+\]", lambda found: json.dumps(json.loads(found[0])), text)
    with replacing(path) as file:
        file.write(f"{text}\n".encode())


def read_model(path: Path) -> ChangeDynamicModel:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise ModelError("it is too large to be a model file.")
        content = json.loads(path.read_bytes())
        if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
            raise ModelError(f'it is not a model file, which starts with "format": "{FORMAT}".')
        if (version := content.pop("version", None)) != VERSION:
            raise ModelError(f"it has format version {version}, and this release reads {VERSION}. Upgrade cdm-smc.")
        return build(upgraded(content))
    except json.JSONDecodeError as error:
        raise ModelError(f"{path}, line {error.lineno}: {error.msg}. A model file is JSON.") from None
    except (OSError, ValueError, RecursionError) as error:
        raise ModelError(f"{path}: {error}") from None


def _encode(value: Any) -> Any:
    if isinstance(value, Prior):
        return _encode(value.declared)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [_encode(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _encode(item) for key, item in value.items()}
    if value is None or isinstance(value, str | numbers.Real):
        return value
    name = type(value).__name__
    known = _KNOWN.get(name) is type(value)
    arguments: dict[str, Any] = {}
    if isinstance(value, Declared):
        arguments = value.arguments()
        if isinstance(value, Observation) and value.restarted:
            arguments["start"] = value.restarted
    elif known:
        arguments = {key: getattr(value, key) for key in inspect.signature(type(value)).parameters}
    elif isinstance(value, distributions.ProbDist):
        arguments = {"quartiles": [f"{q:.6g}" for q in Prior(value, name).quantile(np.array([0.25, 0.5, 0.75]))]}
    return {"type" if known else _CODE: name} | _encode(arguments)


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decode, value))
    if not isinstance(value, dict):
        return value
    arguments = {key: _decode(item) for key, item in value.items()}
    if not isinstance(arguments.get("type"), str):
        return arguments
    if (name := arguments.pop("type")) not in _KNOWN:
        raise ModelError(f'there is no type "{name}". There are {", ".join(_KNOWN)}.')
    start = arguments.pop("start", None)
    part = _KNOWN[name](**arguments)
    return part.starting_at(**start) if start else part
