"""The page: an overview that can be sorted, and then each series."""

import base64
import hashlib
import math
import os
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2

from cdm_smc.analysis.outlook import Outlook
from cdm_smc.analysis.status import Status, is_moving
from cdm_smc.report.data import ReportEntry
from cdm_smc.report.drawing import Drawing, draw
from cdm_smc.report.sentences import alarm_sentence, rate_words, segment_sentence
from cdm_smc.support.atomic import replacing
from cdm_smc.support.text import amount, counted, moment, printable

#: Of a series' sentences of each kind, this many of the latest are written, each with at most this many characters.
_MOST_SENTENCES, _LONGEST_TEXT = 40, 500


class _Cell(NamedTuple):
    """A cell of the overview. Its column is sorted by `number` if it has one, and else by `text`."""

    text: str = ""
    number: float | None = None

    @property
    def sort_key(self) -> str | None:
        return f"{self.number:.9g}" if self.number is not None and math.isfinite(self.number) else None


class _Section(NamedTuple):
    """A series as the template shows it."""

    name: str
    moving: bool
    #: How far through the series its last alarm came, from 0 to 1.
    recency: float
    cells: dict[str, _Cell]
    plot: Drawing | None
    segments: list[str]
    outlook: str
    alarms: list[str]
    notes: Sequence[str]


def write_page(
    path: str | os.PathLike[str], entries: Iterable[ReportEntry], limit: float | None, failures: Sequence[str]
) -> None:
    """Write the page. The series that are changing now come first, and then those that have changed most lately."""
    sections = sorted((_section(entry, limit) for entry in entries), key=lambda one: (not one.moving, -one.recency))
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


def _section(entry: ReportEntry, limit: float | None) -> _Section:
    rows, last = len(entry.index), entry.alarms[-1] if entry.alarms else None
    cells = _status_cells(entry.status, rows)
    if limit is not None:
        cells[f"reaches {limit:g}"] = _outlook_cell(entry.outlook)
    cells["alarms"] = _Cell(f"{len(entry.alarms):,}", len(entry.alarms))
    cells["last alarm"] = (
        _Cell(f"{last.regime}, {moment(last.time, last.index)}", last.index / rows) if last else _Cell()
    )
    segments = () if entry.segments is None else entry.segments.itertuples()
    return _Section(
        name=entry.name,
        moving=bool(entry.status and is_moving(entry.status)),
        recency=(last.index + 1) / rows if last else 0.0,
        cells=cells,
        plot=draw(entry, limit),
        segments=[segment_sentence(segment, entry.unit) for segment in segments],
        outlook=str(entry.outlook or ""),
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


def _outlook_cell(outlook: Outlook | None) -> _Cell:
    if outlook is None or outlook.probability < 0.5:
        return _Cell()
    when = moment(outlook.time or f"in {outlook.steps:,.0f} steps", 0) if outlook.steps else "reached"
    return _Cell(when, outlook.steps)
