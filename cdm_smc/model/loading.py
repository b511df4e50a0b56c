"""Finding a model by what a user calls it."""

import os
import traceback
from pathlib import Path
from typing import Any, cast

from cdm_smc.errors import ModelError
from cdm_smc.model import scripts
from cdm_smc.model.auto import Auto
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.files import read_model

_AUTO = Auto()
ModelLike = ChangeDynamicModel | type[ChangeDynamicModel] | str | os.PathLike[str] | None


def load_model(source: ModelLike = None) -> ChangeDynamicModel:
    """Return the model that `source` names: "auto", "FILE.py:CLASS", a model file, a model class or a model.

    A Python file is run, so name only files that you trust.
    """
    if source is None or source == "auto":
        return _AUTO
    if isinstance(source, type) and issubclass(source, ChangeDynamicModel):
        return source()
    if _is_kind(source, ChangeDynamicModel):
        return cast(ChangeDynamicModel, source)
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"model must be a ChangeDynamicModel or the name of one, not {source!r}.")
    text = os.fspath(source)
    if found := from_code(text, ChangeDynamicModel, "model"):
        return load_model(found)
    if Path(text).is_file():
        return read_model(Path(text))
    raise ModelError(f'There is no model "{text}". Give auto, FILE.py:CLASS or the path of a model file.')


def from_code(text: str, base: type, noun: str) -> Any:
    """The subclass or instance of `base` that "FILE.py:NAME" names; None if `text` has another form."""
    file, _, name = (text, "", "") if text.endswith(".py") else text.rpartition(":")
    if not file.endswith(".py"):
        return None
    if not Path(file).is_file():
        raise ModelError(f"{file}: there is no such file. Check the path of the {noun}.")
    try:
        declared = vars(scripts.load(file))
    except Exception as error:
        lines = [
            frame.lineno
            for frame in traceback.extract_tb(error.__traceback__)
            if frame.filename == os.path.abspath(file)
        ]
        cause = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
        raise ModelError(f"{file}, line {lines[-1]}: {cause}" if lines else f"{file}: {cause}") from error
    found = {key: value for key, value in declared.items() if _is_kind(value, base)}
    if name in found or (not name and len(found) == 1):
        return found[name or next(iter(found))]
    problem = f'has no {noun} "{name}"' if name else "needs a class name, as in FILE.py:CLASS"
    raise ModelError(f"{file} {problem}. It declares: {', '.join(found) or 'none'}.")


def _is_kind(value: Any, base: type) -> bool:
    if isinstance(value, type):
        ours = value.__module__.startswith(("cdm_smc.", "particles.")) and not scripts.is_script(value.__module__)
        return issubclass(value, base) and not ours
    return isinstance(value, base)
