"""What the page opens with: a headline, and short lists of what needs attention."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from cdm_smc.analysis.incidents.incident import Incident
from cdm_smc.analysis.outlook.answer import PASSED
from cdm_smc.analysis.outlook.answer import sentence as outlook_sentence
from cdm_smc.analysis.status import sentence as status_sentence
from cdm_smc.report.overview import Row, change_text
from cdm_smc.support.text import counted

#: A list has at most so many sentences. Of more incidents, so many of the latest are listed, and then the largest.
_MOST_LISTED, _LATEST_INCIDENTS = 10, 3


class Listing(NamedTuple):
    heading: str
    #: Each with the place in the overview of the series that it is about, if that has a section.
    sentences: list[tuple[str, int | None]]
    left_out: int


def headline(rows: Sequence[Row], incidents: Sequence[Incident], failures: Sequence[str]) -> str:
    """Return a few words on each kind of finding. It says that nothing has changed only if there is none."""
    passed = sum(bool(row.near and row.near.outlook.verdict == PASSED) for row in rows)
    counts = [
        (sum(row.moving for row in rows), "is", "are", "changing now"),
        (sum(bool(row.entry.change) for row in rows), "has", "have", "changed over the whole period"),
        (passed, "has", "have", "reached a limit"),
        (sum(bool(row.near) for row in rows) - passed, "is", "are", "heading for a limit"),
        (sum(row.stopped for row in rows), "is", "are", "silent or stuck"),
        (sum(row.entry.status is None for row in rows), "has", "have", "too few values"),
    ]
    parts: list[str] = []
    for count, singular, plural, what in counts:
        if count:
            total = "" if parts else f" of {len(rows):,} series"
            parts.append(f"{count:,}{total} {singular if count == 1 else plural} {what}")
    findings = [", ".join(parts)] if parts else []
    if incidents:
        findings.insert(0, counted(len(incidents), "incident") + ("" if parts else f" in {len(rows):,} series"))
    if failures:
        findings.insert(0, f"{counted(len(failures), 'failure')}, so this page is incomplete")
    calm = f"No change in {len(rows):,} series" if rows else "There are no series yet"
    return ". ".join(findings or [calm]) + "."


def opening_lists(rows: Sequence[Row], incidents: Sequence[Incident], failures: Sequence[str]) -> list[Listing]:
    def listing(heading: str, chosen: Callable[[Row], object], words: Callable[[Row], str]) -> Listing:
        places = [place for place, row in enumerate(rows) if chosen(row)]
        listed = [(words(rows[at]), at if rows[at].has_section else None) for at in places[:_MOST_LISTED]]
        return Listing(heading, listed, len(places) - len(listed))

    shown_failures: list[tuple[str, int | None]] = [(text, None) for text in failures[:_MOST_LISTED]]
    return [
        Listing("Failures", shown_failures, len(failures) - len(shown_failures)),
        _incident_listing(rows, incidents),
        listing("Moving now", lambda row: row.moving, _status),
        listing("Nearest to a limit", lambda row: row.near, _outlook),
        listing("Silent or stuck", lambda row: row.stopped, _status),
    ]


def _incident_listing(rows: Sequence[Row], incidents: Sequence[Incident]) -> Listing:
    numbers = range(len(incidents))
    largest = sorted(numbers[:-_LATEST_INCIDENTS], key=lambda number: -sum(incidents[number].sizes))
    chosen = sorted([*numbers[-_LATEST_INCIDENTS:], *largest[: _MOST_LISTED - _LATEST_INCIDENTS]])
    places = {row.entry.name: place for place, row in enumerate(rows) if row.has_section}
    listed = [(str(incidents[number]), places.get(str(incidents[number].series[0]))) for number in chosen]
    return Listing("Incidents", listed, len(incidents) - len(listed))


def _status(row: Row) -> str:
    assert row.entry.status
    whole = f" Over the whole period: {change_text(row.entry)}." if row.entry.change else ""
    return status_sentence(row.entry.status, row.entry.name) + whole


def _outlook(row: Row) -> str:
    assert row.near
    return outlook_sentence(row.near.outlook, row.entry.name)
