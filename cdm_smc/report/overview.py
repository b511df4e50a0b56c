"""The table of all series, with the most important first."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from cdm_smc.analysis.incidents.incident import Incident
from cdm_smc.analysis.outlook.answer import HEADING, NOT_HEADING, PASSED, Prospect, brief, limit_text
from cdm_smc.analysis.status import Status, is_moving
from cdm_smc.report.data import ReportEntry
from cdm_smc.report.sentences import rate_words
from cdm_smc.report.ticks import as_number
from cdm_smc.support.text import amount, moment, size_text

_LIMIT_HEADINGS = "limit", "reaches it"
_HEADINGS = "now", "since", "level", "whole period", "rate", *_LIMIT_HEADINGS, "alarms", "last alarm"


class Cell(NamedTuple):
    """A cell of the overview. Its column is sorted by `number` if it has one, and else by `text`."""

    text: str = ""
    number: float | None = None

    @property
    def sort_key(self) -> str | None:
        return f"{self.number:.12g}" if self.number is not None and math.isfinite(self.number) else None


class Row(NamedTuple):
    entry: ReportEntry
    moving: bool
    #: The limit that it reaches first or has passed, if there is one.
    near: Prospect | None
    #: Whether it is silent or stuck.
    stopped: bool
    cells: dict[str, Cell]

    @property
    def has_section(self) -> bool:
        return self.entry.levels is not None


def overview(entries: Iterable[ReportEntry], incidents: Sequence[Incident]) -> list[Row]:
    """Return a row for each series.

    Those nearest to a limit come first, then those that are changing now, and then those that have changed or stopped.
    Among equals, the one that moved furthest in an incident comes first.
    """
    sizes: dict[str, float] = {}
    for incident in incidents:
        for name, size in zip(map(str, incident.series), incident.sizes, strict=True):
            sizes[name] = max(size, sizes.get(name, 0.0))

    def importance(row: Row) -> tuple[Any, ...]:
        urgency, entry = row.near.urgency if row.near else (math.inf, 0.0), row.entry
        return urgency, not row.moving, not (entry.change or row.stopped), -sizes.get(entry.name, 0.0), not entry.alarms

    return sorted(map(_row, entries), key=importance)


def headings(rows: Sequence[Row]) -> list[str]:
    has_limits = any(row.entry.prospects for row in rows)
    return [heading for heading in _HEADINGS if has_limits or heading not in _LIMIT_HEADINGS]


def change_text(entry: ReportEntry) -> str:
    """Return the change over the whole period, as in "+2.5 ms (+12%)"."""
    return size_text({"change": entry.change, "relative_change": entry.relative_change, "unit": entry.unit})


def caption(row: Row) -> str:
    """Return the few words on a series that matter most."""
    if row.near:
        limit, when = row.cells["limit"].text, brief(row.near.outlook)
        if row.near.outlook.verdict == PASSED:
            return f"has reached {limit}"
        return f"reaches {limit} {when}" if row.near.outlook.time is None else f"reaches {limit} at {when[:16]}"
    now = row.cells["now"].text
    return f"now {now}; {change_text(row.entry)} in all" if row.entry.change else now


def _row(entry: ReportEntry) -> Row:
    now, cells = entry.status, dict.fromkeys(_HEADINGS, Cell()) | _status_cells(entry.status)
    if entry.change is not None:
        cells["whole period"] = Cell(change_text(entry) or "no change", entry.relative_change or entry.change)
    if first := min(entry.prospects, key=lambda prospect: prospect.urgency, default=None):
        cells["limit"] = Cell(limit_text(first.outlook.limit), first.outlook.limit)
        if first.outlook.verdict != NOT_HEADING:
            order = {PASSED: 0.0, HEADING: first.urgency[1]}.get(first.outlook.verdict)
            cells["reaches it"] = Cell(moment(brief(first.outlook), 0), order)
    count = len(entry.alarms) if entry.alarm_count is None else entry.alarm_count
    cells["alarms"] = Cell(f"{count:,}", count)
    if entry.alarms:
        text, number = _moment_cell((last := entry.alarms[-1]).time, last.index)
        cells["last alarm"] = Cell(f"{last.regime}, {text}", number)
    near = first if first and first.outlook.verdict in (PASSED, HEADING) else None
    return Row(entry, bool(now and is_moving(now)), near, bool(now and now.condition != "ok"), cells)


def _status_cells(now: Status | None) -> dict[str, Cell]:
    cells = {"now": Cell("no values"), "rate": Cell("", 0.0)}
    if now is None or (now.condition == "silent" and math.isnan(now.level)):
        return cells
    cells["now"] = Cell(now.regime if now.condition == "ok" else now.condition)
    if now.onset or is_moving(now):
        cells["since"] = _moment_cell(now.onset_time, now.onset)
    cells["level"] = Cell(amount(now.level, now.unit, digits=4), now.level)
    if is_moving(now):
        words = rate_words(now.rate, now.rate_per_time, now.time_unit, now.unit)
        cells["rate"] = Cell(words, now.rate_per_time or now.rate)
    return cells


def _moment_cell(time: Any, row: int) -> Cell:
    number = as_number(time)
    return Cell(moment(time, row), row if number is None else number)
