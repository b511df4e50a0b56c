"""Users' Python files as modules, so that what they declare can be pickled.

A pickle names a class by its module. That name spells the file's path, and this module acts as the package that
finds it again in another process.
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
    return module.startswith(_PREFIX)


def load(file: str) -> ModuleType:
    """Run a file, unless it has been run with the same content."""
    digest = hashlib.sha256(Path(file).read_bytes()).hexdigest()[:8]
    return importlib.import_module(f"{_PREFIX}{digest}_{os.fsencode(os.path.abspath(file)).hex()}")


def with_own_code(thing: Any) -> bytes:
    """A pickle that holds the scripts' code itself, for a machine that lacks their files."""
    import cloudpickle

    with ExitStack() as stack:
        for module in [module for name, module in list(sys.modules.items()) if is_script(name)]:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(thing)


class _Importer:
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
