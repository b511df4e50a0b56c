"""The page: an overview that can be sorted, and then each series."""

import base64
import hashlib
import math
import os
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2

from cdm_smc.analysis.outlook.answer import HEADING, NOT_HEADING, PASSED, Prospect, brief, limit_text, sentence
from cdm_smc.analysis.outlook.question import Limit
from cdm_smc.analysis.status import Status, is_moving
from cdm_smc.report.data import ReportEntry
from cdm_smc.report.drawing import Drawing, draw
from cdm_smc.report.sentences import alarm_sentence, rate_words, segment_sentence
from cdm_smc.support.atomic import replacing
from cdm_smc.support.text import amount, counted, moment, printable

#: Of a series' sentences of each kind, this many of the latest are written, each with at most this many characters.
_MOST_SENTENCES, _LONGEST_TEXT = 40, 500
#: The urgency of a series that is heading for no limit.
_NEVER = (math.inf, 0.0)


class _Cell(NamedTuple):
    """A cell of the overview. Its column is sorted by `number` if it has one, and else by `text`."""

    text: str = ""
    number: float | None = None

    @property
    def sort_key(self) -> str | None:
        return f"{self.number:.12g}" if self.number is not None and math.isfinite(self.number) else None


class _Section(NamedTuple):
    """A series as the template shows it."""

    name: str
    moving: bool
    #: How far through the series its last alarm came, from 0 to 1.
    recency: float
    #: As a `Prospect` has it, for the limit that comes first.
    urgency: tuple[float, float]
    cells: dict[str, _Cell]
    plot: Drawing | None
    segments: list[str]
    outlooks: list[str]
    alarms: list[str]
    notes: Sequence[str]


def write_page(
    path: str | os.PathLike[str], entries: Iterable[ReportEntry], limits: Sequence[Limit], failures: Sequence[str]
) -> None:
    """Write the page. The series nearest to a limit come first, then those changing now, then the latest to change."""
    sections = [_section(entry, limits) for entry in entries]
    sections.sort(key=lambda one: (one.urgency, not one.moving, -one.recency))
    template, style, script = (
        files(__package__).joinpath(f"page.{end}").read_text(encoding="utf-8") for end in ("html", "css", "js")
    )
    environment = jinja2.Environment(autoescape=True, finalize=_shortened, trim_blocks=True)
    page = environment.from_string(template, {"most": _MOST_SENTENCES, "counted": counted}).render(
        sections=sections,
        failures=[f"Not read: {why}" for why in failures],
        style=style,
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with replacing(path) as file:
        file.write(page.encode())


def _shortened(value: Any) -> Any:
    """Return text without control characters and of bounded length. What is HTML already stays as it is."""
    return value if hasattr(value, "__html__") else printable(str(value)[:_LONGEST_TEXT])


def _section(entry: ReportEntry, limits: Sequence[Limit]) -> _Section:
    rows, last = len(entry.index), entry.alarms[-1] if entry.alarms else None
    cells = _status_cells(entry.status, rows)
    for limit, prospect in zip(limits, entry.prospects, strict=True):
        cells[f"reaches {limit_text(limit.value)}"] = _outlook_cell(prospect)
    prospects = [prospect for prospect in entry.prospects if prospect]
    cells["alarms"] = _Cell(f"{len(entry.alarms):,}", len(entry.alarms))
    cells["last alarm"] = (
        _Cell(f"{last.regime}, {moment(last.time, last.index)}", last.index / rows) if last else _Cell()
    )
    segments = () if entry.segments is None else entry.segments.itertuples()
    return _Section(
        name=entry.name,
        moving=bool(entry.status and is_moving(entry.status)),
        recency=(last.index + 1) / rows if last else 0.0,
        urgency=min((one.urgency for one in prospects if one.outlook.verdict in (PASSED, HEADING)), default=_NEVER),
        cells=cells,
        plot=draw(entry, [limit.value for limit in limits]),
        segments=[segment_sentence(segment, entry.unit) for segment in segments],
        outlooks=[text for one in prospects for text in (sentence(one.outlook, "the level"), *one.outlook.notes)],
        alarms=[alarm_sentence(alarm) for alarm in entry.alarms],
        notes=entry.notes,
    )


def _status_cells(now: Status | None, rows: int) -> dict[str, _Cell]:
    cells = {"now": _Cell("no values"), "since": _Cell(), "level": _Cell(), "rate": _Cell("", 0.0)}
    if now is None or (now.condition == "silent" and math.isnan(now.level)):
        return cells
    cells["now"] = _Cell(now.regime if now.condition == "ok" else now.condition)
    if now.onset or is_moving(now):
        cells["since"] = _Cell(moment(now.onset_time, now.onset), now.onset / rows)
    cells["level"] = _Cell(amount(now.level, now.unit, digits=4), now.level)
    if is_moving(now):
        words = rate_words(now.rate, now.rate_per_time, now.time_unit, now.unit)
        cells["rate"] = _Cell(words, now.rate_per_time or now.rate)
    return cells


def _outlook_cell(prospect: Prospect | None) -> _Cell:
    if prospect is None or prospect.outlook.verdict == NOT_HEADING:
        return _Cell()
    order = {PASSED: 0.0, HEADING: prospect.urgency[1]}.get(prospect.outlook.verdict)
    return _Cell(moment(brief(prospect.outlook), 0), order)
