"""Checks the marks of an example series, and fills in the steady stretches between them."""

import numbers
from typing import Any, NamedTuple

import pandas as pd

from cdm_smc.io.foreign import as_pandas
from cdm_smc.support.errors import InputError

STEADY = "steady"


class Stretch(NamedTuple):
    """The rows from `start` up to `end`, which are all in one regime."""

    start: int
    end: int
    regime: str


def stretches(marks: Any, length: int, where: str) -> list[Stretch]:
    """Return stretches that cover a series of `length` rows. `where` names the series in errors.

    What no mark covers is steady, but a single such row joins the mark before it.
    """
    if isinstance(marks := as_pandas(marks), pd.DataFrame):
        if not {"start", "end", "regime"} <= set(marks.columns):
            raise InputError(f"{where}: the marks need the columns start, end and regime.")
        marks = marks[["start", "end", "regime"]].itertuples(index=False)
    covering: list[Stretch] = []
    for start, end, regime in [*sorted(_checked(mark, length, where) for mark in marks), Stretch(length, length, "")]:
        covered = covering[-1].end if covering else 0
        if start < covered:
            raise InputError(f"{where}: the mark from {start} overlaps the one before, which ends at {covered}.")
        if start == covered + 1 and covering:
            covering[-1] = covering[-1]._replace(end=start)
        elif start > covered:
            covering.append(Stretch(covered, start, STEADY))
        covering.append(Stretch(start, end, regime))
    merged: list[Stretch] = []
    for stretch in covering[:-1]:
        if merged and merged[-1].regime == stretch.regime == STEADY:
            stretch = stretch._replace(start=merged.pop().start)
        merged.append(stretch)
    return merged


def _checked(mark: Any, length: int, where: str) -> Stretch:
    try:
        start, end, regime = mark
        are_rows = all(isinstance(row, numbers.Real) and float(row).is_integer() for row in (start, end))
    except (TypeError, ValueError):
        are_rows = False
    if not (are_rows and isinstance(regime, str) and regime.strip()):
        raise InputError(f"{where}: a mark is (start row, end row, name of the regime), not {mark!r}.")
    if not 0 <= start < end <= length:
        raise InputError(f"{where}: the mark from {start:g} to {end:g} must run forwards, within the {length} rows.")
    return Stretch(int(start), int(end), regime.strip())
