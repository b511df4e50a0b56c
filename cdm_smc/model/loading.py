"""Finding a model by what a user calls it."""

import os
import runpy
import traceback
from pathlib import Path
from typing import Any

from cdm_smc.errors import ModelError
from cdm_smc.model.base import ChangeDynamicModel

ModelLike = ChangeDynamicModel | type[ChangeDynamicModel] | str | os.PathLike[str] | None


def load_model(source: ModelLike = None) -> ChangeDynamicModel:
    """Return the model that `source` names: `"FILE.py:CLASS"`, a model class, or a model.

    A Python file is run, so name only files that you trust.
    """
    if isinstance(source, ChangeDynamicModel):
        return source
    if isinstance(source, type) and issubclass(source, ChangeDynamicModel):
        return source()
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"model must be a ChangeDynamicModel or the name of one, not {source!r}.")
    text = os.fspath(source)
    file, _, name = (text, "", "") if text.endswith(".py") else text.rpartition(":")
    if file.endswith(".py"):
        return _from_code(Path(file), name)
    raise ModelError(f'There is no model "{text}". Give FILE.py:CLASS.')


def _from_code(path: Path, name: str) -> ChangeDynamicModel:
    if not path.is_file():
        raise ModelError(f"{path}: there is no such file. Check the path of the model.")
    try:
        models = {key: value for key, value in runpy.run_path(str(path)).items() if _is_model(value)}
        if not name and len(models) == 1:
            (name,) = models
        if name in models:
            return load_model(models[name])
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        cause = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
        raise ModelError(f"{where}: {cause}") from error
    problem = f'has no model "{name}"' if name else "needs a class name, as in FILE.py:CLASS"
    raise ModelError(f"{path} {problem}. It declares: {', '.join(models) or 'none'}.")


def _is_model(value: Any) -> bool:
    if isinstance(value, type):
        return issubclass(value, ChangeDynamicModel) and value is not ChangeDynamicModel
    return isinstance(value, ChangeDynamicModel)
