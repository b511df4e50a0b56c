"""Parts of a model that remember how they were declared, so that they can be printed and stored."""

import inspect
from typing import Any


class Declared:
    _call: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        part = super().__new__(cls)
        part._call = args, kwargs
        return part

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments by name, defaults included."""
        signature = inspect.signature(self.__init__)  # type: ignore[misc]
        bound = signature.bind(*self._call[0], **self._call[1])
        bound.apply_defaults()
        named: dict[str, Any] = {}
        for name, value in bound.arguments.items():
            named |= value if signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD else {name: value}
        return {name: value for name, value in named.items() if value is not None}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self.arguments().items())})"
