"""Imports users' Python files as modules, so that what they declare can be pickled.

A pickle names a class by its module. That name encodes the file's path, and this module acts as the package that
finds the file again in another process.
"""

import hashlib
import importlib
import os
import sys
from contextlib import ExitStack
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

__path__: list[str] = []
_PREFIX = f"{__name__}."


def is_script(module: str) -> bool:
    """Return whether a module name is that of a user's file."""
    return module.startswith(_PREFIX)


def load(file: str) -> ModuleType:
    """Import a file. It is run again only if its content has changed."""
    digest = hashlib.sha256(Path(file).read_bytes()).hexdigest()[:8]
    return importlib.import_module(f"{_PREFIX}{digest}_{os.fsencode(os.path.abspath(file)).hex()}")


def pickle_with_scripts(value: Any) -> bytes:
    """Return a pickle that includes the code of users' files, for a machine that lacks their files."""
    import cloudpickle

    with ExitStack() as stack:
        for module in [module for name, module in list(sys.modules.items()) if is_script(name)]:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(value)


class _Importer:
    """The finder and loader for the module names that `load` makes."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not is_script(name):
            return None
        file = os.fsdecode(bytes.fromhex(name.rpartition("_")[2]))
        if not os.path.isfile(file):
            raise ModuleNotFoundError(f"{file}, which declares this model, is no longer there.", name=name)
        return ModuleSpec(name, self, origin=file)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        module.__file__ = module.__spec__.origin
        exec(compile(Path(module.__file__).read_bytes(), module.__file__, "exec"), vars(module))


sys.meta_path.append(_Importer())
