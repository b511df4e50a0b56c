"""The errors that a user can cause and correct, and the checks that raise them."""

import importlib
import numbers
from typing import Any


class Error(ValueError):
    """The base of the errors that a user can mend. It is a `ValueError`, whose message says what is wrong and where."""


class ModelError(Error):
    """A model is declared wrongly, cannot be loaded, or does not suit the chosen filter."""


class InputError(Error):
    """Data, a file or an option cannot be used."""


def require(module: str, extra: str) -> Any:
    """Import a module that comes with one of the package's extras, or raise an `Error` that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        advice = f'Install cdm-smc again with [{extra}] after its name. In a clone, that is: pip install ".[{extra}]"'
        raise Error(
            f"this needs {module.partition('.')[0]}, of the extra cdm-smc[{extra}] ({error}). {advice}"
        ) from None


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return an option as an int, or raise an `InputError` that names it if it is no integer from `low` to `high`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    allowed = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    raise InputError(f"{name} must be a whole number {allowed}, not {value!r}.")


def cause(error: BaseException) -> str:
    """Return the message for a failure. An unexpected exception is named by its type as well."""
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer particles, columns or jobs, or leave out --plot, which keeps every row."
    return str(error) if isinstance(error, Error | OSError) else f"{type(error).__name__}: {error}"
