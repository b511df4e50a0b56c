"""Parts of a model that remember how they were declared, so that they can be printed and stored."""

import inspect
from typing import Any, TypeVar

from cdm_smc.io.sequences import as_numbers

_Class = TypeVar("_Class", bound=type)

#: The classes that a model file may name.
STORABLE: dict[str, type] = {}


def storable(kind: _Class) -> _Class:
    """Let model files and checkpoints name a built-in class. That does not extend to its subclasses."""
    STORABLE[kind.__name__] = kind
    return kind


def is_storable(part: object) -> bool:
    return STORABLE.get(type(part).__name__) is type(part)


class Declared:
    """Base of the parts of a model. It keeps the arguments that the constructor was called with."""

    _call: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        part = super().__new__(cls)
        part._call = tuple(map(as_numbers, args)), {name: as_numbers(value) for name, value in kwargs.items()}
        return part

    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments by name, with the defaults, but without those that are None."""
        signature = inspect.signature(self.__init__)  # type: ignore[misc]
        bound = signature.bind(*self._call[0], **self._call[1])
        bound.apply_defaults()
        named: dict[str, Any] = {}
        for name, value in bound.arguments.items():
            named |= value if signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD else {name: value}
        return {name: value for name, value in named.items() if value is not None}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self.arguments().items())})"
