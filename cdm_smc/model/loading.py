"""Finding a model by what a user calls it."""

import inspect
import os
import re
import traceback
from pathlib import Path
from typing import Any, cast

from cdm_smc.model import gallery
from cdm_smc.model.auto.model import Auto
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.files import read_model
from cdm_smc.support import scripts
from cdm_smc.support.errors import ModelError

_AUTO = Auto()
ModelLike = ChangeDynamicModel | type[ChangeDynamicModel] | str | os.PathLike[str] | None


def load_model(source: ModelLike = None, **keywords: Any) -> ChangeDynamicModel:
    """Return the model that `source` names: "auto", a class of the gallery, "FILE.py:CLASS", a model file, a model
    class or a model. `keywords` go to its constructor. A Python file is run, so name only files that you trust.

    >>> load_model("ScalpSeizure", hertz=256).window
    (896, 128)
    """
    found = find_model(source)
    if not isinstance(found, type):
        model = cast(ChangeDynamicModel, found)
        return model.replace(**keywords) if keywords else model
    try:
        inspect.signature(found).bind(**keywords)
    except TypeError as error:
        taken = ", ".join(inspect.signature(found).parameters)
        raise ModelError(f"{found.__name__} takes {taken}: {error}. Pass them as keywords, or with --set.") from None
    try:
        return found(**keywords)
    except TypeError as error:
        raise ModelError(f"{found.__name__} cannot be built from {keywords}: {error}") from error


def find_model(source: ModelLike) -> ChangeDynamicModel | type[ChangeDynamicModel]:
    if source is None or source == "auto":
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
    elif (named := re.fullmatch(r"models/(\w+\.py)(:\w+)?", text)) and not Path("models", named[1]).exists():
        text = f"{gallery.FOLDER / named[1]}{named[2] or ''}" if (gallery.FOLDER / named[1]).exists() else text
    if found := from_code(text, ChangeDynamicModel, "model"):
        return found
    raise ModelError(
        f'There is no model "{text}". Give auto, a name from `cdm-smc models`, FILE.py:CLASS or a model file.'
    )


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
