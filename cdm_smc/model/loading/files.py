"""Building a model from its description, as model files and checkpoints hold it. This runs no code from the file."""

import hashlib
import json
from pathlib import Path
from typing import Any

from cdm_smc.model import continuous, discrete  # noqa: F401 - importing them makes their classes storable
from cdm_smc.model.auto.model import Auto
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.declared import STORABLE
from cdm_smc.model.description import FORMAT, VERSION, describe
from cdm_smc.support.errors import ModelError

_LARGEST_FILE = 10_000_000
#: The digest of `auto` as files of the first release declare it.
_FIRST_AUTO = "1a9669bf9020350e"


def upgraded(description: dict[str, Any]) -> dict[str, Any]:
    """Replace an unedited `auto` of the first release by the current one, whose priors suit the current noise model.

    Any other description is returned as it is.
    """
    text = json.dumps({key: value for key, value in description.items() if key != "name"}, sort_keys=True)
    if hashlib.sha256(text.encode()).hexdigest()[:16] != _FIRST_AUTO:
        return description
    return describe(Auto()) | {"name": description.get("name", Auto.name)}


def build(description: dict[str, Any]) -> ChangeDynamicModel:
    """Return the model that `describe` has described."""
    try:
        declaration = {key: _decode(value) for key, value in description.items()}
        return ChangeDynamicModel(**declaration)
    except (TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ModelError(f"the declaration cannot be used: {error}.") from None


def read_model(path: Path) -> ChangeDynamicModel:
    """Return the model in a model file."""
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


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decode, value))
    if not isinstance(value, dict):
        return value
    arguments = {key: _decode(item) for key, item in value.items()}
    if not isinstance(arguments.get("type"), str):
        return arguments
    if (name := arguments.pop("type")) not in STORABLE:
        raise ModelError(f'there is no type "{name}". There are {", ".join(sorted(STORABLE))}.')
    start = arguments.pop("start", None)
    part = STORABLE[name](**arguments)
    return part.starting_at(**start) if start else part
