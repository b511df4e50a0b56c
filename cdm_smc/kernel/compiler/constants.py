"""Members of a named tuple that are compiled in as constants."""

from collections.abc import Callable
from typing import Any

from cdm_smc.support.compilable import inlined


class Fixed(int):
    """A whole number in a named tuple that is compiled in as a constant. Each value gets machine code of its own."""


def chosen_by(member: str, *variants: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function that calls the variant whose number is a `Fixed` member of its first argument.

    Only that variant is compiled: a backend finds it by giving `variant_for` the type of the first argument.
    """

    def call(record: Any, *others: Any) -> Any:
        return variants[getattr(record, member)](record, *others)

    call.variant_for = lambda kind: variants[kind[kind.fields.index(member)].literal_value]  # type: ignore[attr-defined]
    return inlined(call)
