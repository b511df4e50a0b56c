"""Each public name has a docstring that explains all its arguments, since the reference is built from those."""

import dataclasses
import inspect
import re
from functools import cached_property

import pytest

import cdm_smc

#: Users receive these and never construct them, so they document their attributes and not their constructors.
RECEIVED = "Alarm Comparison Diagnosis Incident Learnt Outlook Posterior Result Results Smoothed Status Step".split()  # noqa: SIM905
#: `LogNormal` belongs to `particles`, and the overview explains its arguments.
NAMES = [name for name in cdm_smc.__all__ if name != "LogNormal"]


def explained(docstring, section):
    """Return the names that have some text in a section such as "Args"."""
    body = re.search(rf"^{section}:\n((?: +.*\n|\n)*)", inspect.cleandoc(docstring) + "\n", re.MULTILINE)
    return set(re.findall(r"^    \**(\w+): +\S", body[1], re.MULTILINE)) if body else set()


def argument_faults(label, function, docstring):
    taken, described = set(inspect.signature(function).parameters) - {"self", "cls"}, explained(docstring, "Args")
    yield from (f"{label} does not explain {name}" for name in sorted(taken - described))
    if not any(p.kind is p.VAR_KEYWORD for p in inspect.signature(function).parameters.values()):
        yield from (f"{label} explains {name}, which it does not take" for name in sorted(described - taken))


def faults(name, thing):
    if not thing.__doc__ or thing.__doc__.startswith(f"{name}("):  # The latter is what a dataclass gets by default.
        yield f"{name} has no docstring"
    elif not inspect.isclass(thing):
        yield from argument_faults(name, thing, thing.__doc__)
    elif not issubclass(thing, Exception):
        if name not in RECEIVED:
            yield from argument_faults(name, thing.__init__, thing.__doc__)
        yield from member_faults(name, thing)


def member_faults(name, kind):
    attributes = explained(kind.__doc__, "Attributes")
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    if name in RECEIVED and not fields:
        fields = re.findall(r"\bself\.(\w+)(?=[\w., ]*(?::[^=\n]*)? = )", inspect.getsource(kind))
    yield from (f"{name} does not explain .{f}" for f in fields if f not in attributes and not f.startswith("_"))
    for key, member in vars(kind).items():
        is_property = isinstance(member, property | cached_property)
        if key.startswith("_") or not (is_property or inspect.isroutine(member)):
            continue
        if not member.__doc__:
            if key not in attributes and not any(hasattr(base, key) for base in kind.__bases__):
                yield f"{name}.{key} has no docstring"
        elif not is_property and ":meta private:" not in member.__doc__:
            yield from argument_faults(f"{name}.{key}", getattr(kind, key), member.__doc__)


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_explains_its_arguments_and_members(name):
    assert list(faults(name, getattr(cdm_smc, name))) == []


def test_what_is_not_explained_is_found():
    class Pump:
        """A pump.

        Args:
            size: How large it is.
            colour: No longer taken.
        """

        def __init__(self, size, speed): ...

        def stop(self): ...

        def start(self, delay):
            """Start it, after a delay."""

    assert list(faults("Pump", Pump)) == [
        "Pump does not explain speed",
        "Pump explains colour, which it does not take",
        "Pump.stop has no docstring",
        "Pump.start does not explain delay",
    ]
