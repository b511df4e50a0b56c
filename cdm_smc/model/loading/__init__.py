"""Finding the model that a user names: `auto`, one of the gallery, a class in a Python file, or a model file.

`files` reads the last of these.
"""

import inspect
import os
import re
import traceback
from pathlib import Path
from typing import Any, cast

from cdm_smc.model import gallery
from cdm_smc.model.auto.model import Auto
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.loading.files import read_model
from cdm_smc.support import scripts
from cdm_smc.support.errors import ModelError

_AUTO = Auto()
ModelLike = ChangeDynamicModel | type[ChangeDynamicModel] | str | os.PathLike[str] | None


def load_model(source: ModelLike = None, **keywords: Any) -> ChangeDynamicModel:
    """Return a model, given its name, its file or its class.

    >>> load_model("ScalpSeizure", hertz=256).window
    (384, 256)

    Args:
        source: "auto" or None for the built-in model; a name that `cdm-smc models` lists; "FILE.py:CLASS"; the path of
            a model file; a model class; or a model. A Python file is run, so name only files that you trust.
        **keywords: Arguments for the class's constructor. If `source` gives a finished model, they go to `replace`.

    Returns:
        A `ChangeDynamicModel`.
    """
    named = find_model(source)
    if not isinstance(named, type):
        model = cast(ChangeDynamicModel, named)
        return model.replace(**keywords) if keywords else model
    try:
        inspect.signature(named).bind(**keywords)
    except TypeError as error:
        accepted = ", ".join(inspect.signature(named).parameters)
        raise ModelError(f"{named.__name__} takes {accepted}: {error}. Pass them as keywords, or with --set.") from None
    try:
        return named(**keywords)
    except TypeError as error:
        raise ModelError(f"{named.__name__} cannot be built from {keywords}: {error}") from error


def find_model(source: ModelLike) -> ChangeDynamicModel | type[ChangeDynamicModel]:
    """Return the model or the model class that `source` names, without calling a class."""
    if source is None or (isinstance(source, str) and source == "auto"):
        return _AUTO
    if isinstance(source, ChangeDynamicModel) or (isinstance(source, type) and issubclass(source, ChangeDynamicModel)):
        return source
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"model must be a ChangeDynamicModel or the name of one, not {source!r}.")
    text = os.fspath(source)
    if Path(text).is_file() and not text.endswith(".py"):
        return read_model(Path(text))
    if text in gallery.listing():
        text = f"{gallery.listing()[text][0]}:{text}"
    elif match := re.fullmatch(r"models/(\w+\.py)(:\w+)?", text):
        # The docs name the gallery's files by their paths in a clone, which must work from any folder.
        file, suffix = match.groups("")
        if not Path("models", file).exists() and (gallery.FOLDER / file).exists():
            text = f"{gallery.FOLDER / file}{suffix}"
    if model := from_code(text, ChangeDynamicModel, "model"):
        return model
    raise ModelError(
        f'There is no model "{text}". Give auto, a name from `cdm-smc models`, FILE.py:CLASS or a model file.'
    )


def from_code(text: str, base: type, noun: str) -> Any:
    """Return the subclass or instance of `base` that "FILE.py:NAME" names, or None if `text` has another form.

    `noun` is what an error calls it.
    """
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
    candidates = {key: value for key, value in declared.items() if _is_candidate(value, base)}
    if name in candidates or (not name and len(candidates) == 1):
        return candidates[name or next(iter(candidates))]
    problem = f'has no {noun} "{name}"' if name else "needs a class name, as in FILE.py:CLASS"
    raise ModelError(f"{file} {problem}. It declares: {', '.join(candidates) or 'none'}.")


def _is_candidate(value: Any, base: type) -> bool:
    """Tell whether `value` is an instance or subclass of `base`, other than a class that a script has imported."""
    if isinstance(value, type):
        module = value.__module__
        from_library = module.startswith(("cdm_smc.", "particles.")) and not scripts.is_script(module)
        return issubclass(value, base) and not from_library
    return isinstance(value, base)
