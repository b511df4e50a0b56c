"""The page: what needs attention, an overview that can be sorted, and then each series."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2

from cdm_smc.analysis.incidents.incident import Incident
from cdm_smc.analysis.outlook.answer import sentence
from cdm_smc.report.data import ReportEntry
from cdm_smc.report.drawing import Drawing, draw
from cdm_smc.report.opening import headline, opening_lists
from cdm_smc.report.overview import headings, overview
from cdm_smc.report.sentences import alarm_sentence, segment_sentence
from cdm_smc.support.text import counted, printable

#: Of a series' sentences of each kind, this many of the latest are written, each with at most this many characters.
_MOST_SENTENCES, _LONGEST_TEXT = 40, 1000


class _Section(NamedTuple):
    """A series as the template shows it."""

    #: Its place in the overview.
    place: int
    name: str
    unit: str | None
    plot: Drawing | None
    segments: list[str]
    outlooks: list[str]
    alarms: list[str]
    notes: Sequence[str]


def render_page(
    entries: Iterable[ReportEntry],
    incidents: Sequence[Incident] = (),
    failures: Sequence[str] = (),
    source: str = "",
    reload: int | None = None,
) -> str:
    """Return the page about the series of a `source`. The browser is to `reload` it after so many seconds, if given.

    `incidents` are in the order of time, and name their series as the entries do. `failures` are full sentences.
    """
    rows = overview(entries, incidents)
    style, script = _file("page.css"), _file("page.js")
    return _template().render(
        source=source,
        headline=headline(rows, incidents, failures),
        lists=opening_lists(rows, incidents, failures),
        headings=headings(rows),
        rows=rows,
        sections=[_section(place, row.entry) for place, row in enumerate(rows) if row.has_section],
        reload=reload,
        style=style,
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _file(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, finalize=_shortened, trim_blocks=True)
    return environment.from_string(_file("page.html"), {"most": _MOST_SENTENCES, "counted": counted})


def _shortened(value: Any) -> Any:
    """Return text without control characters and of bounded length. What is HTML already stays as it is."""
    return value if hasattr(value, "__html__") else printable(str(value)[:_LONGEST_TEXT])


def _section(place: int, entry: ReportEntry) -> _Section:
    segments = () if entry.segments is None else entry.segments.itertuples()
    outlooks = [prospect.outlook for prospect in entry.prospects]
    return _Section(
        place,
        entry.name,
        entry.unit,
        plot=draw(entry),
        segments=[segment_sentence(segment, entry.unit) for segment in segments],
        outlooks=[text for outlook in outlooks for text in (sentence(outlook, "the level"), *outlook.notes)],
        alarms=[alarm_sentence(alarm) for alarm in entry.alarms],
        notes=entry.notes,
    )
