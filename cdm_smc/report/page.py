"""The page: an overview that can be sorted, and then each series."""

import base64
import hashlib
import html
import math
import os
from collections.abc import Sequence
from importlib.resources import files
from typing import TYPE_CHECKING, NamedTuple

from cdm_smc.analysis.outlook import check_limit
from cdm_smc.analysis.status import is_moving
from cdm_smc.report.drawing import drawing
from cdm_smc.report.sentences import of_alarm, of_segment, rate_words
from cdm_smc.support.atomic import replacing
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import amount, counted, moment, printable

if TYPE_CHECKING:
    from cdm_smc.api.result import Result

#: Of a series' sentences of each kind, so many of the latest are written.
_MOST = 40


class _Entry(NamedTuple):
    #: What is changing now comes first, and then what has changed most lately.
    rank: tuple[bool, float]
    #: By heading: the text, and the number to sort by if there is one.
    cells: dict[str, tuple[str, float | None]]
    body: str


def write_report(
    path: str | os.PathLike[str],
    named: Sequence[tuple[str, "Result"]],
    limit: float | None = None,
    failures: Sequence[str] = (),
) -> None:
    limit = None if limit is None else check_limit(limit)
    entries = sorted((_entry(name, result, limit) for name, result in named), key=lambda entry: entry.rank)
    style, script = (files(__package__).joinpath(name).read_text(encoding="utf-8") for name in ("page.css", "page.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    headings = "".join(f"<th><button>{heading}</button></th>" for heading in (entries[0].cells if entries else ()))
    changing = sum(not entry.rank[0] for entry in entries)
    sections = (
        f'<section id="s{i}"><h2>{_text(one.cells["series"][0])}</h2>{one.body}</section>'
        for i, one in enumerate(entries)
    )
    page = f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'">
<title>Changes in {len(entries):,} series</title><style>{style}</style>
<h1>{changing:,} of {len(entries):,} series {"is" if changing == 1 else "are"} changing now</h1>
{_list([f"Not read: {why}" for why in failures])}
<div class="wide"><table><thead><tr>{headings}</tr></thead>
<tbody>{"".join(_row(i, entry) for i, entry in enumerate(entries))}</tbody></table></div>
<p class="aside">In each plot the grey line is the data, less any cycle. The solid line is the best account in
hindsight, with its ramps shaded. Each upright dashed line is an alarm, raised from the values up to there.</p>
{"".join(sections)}<script>{script}</script></html>
"""
    with replacing(path) as file:
        file.write(page.encode())


def _entry(name: str, result: "Result", limit: float | None) -> _Entry:
    alarms, count = result._alarms_in_order(), len(result.log_z)
    last, (cells, moving) = alarms[-1] if alarms else None, _overview(name, result)
    lead = ""
    if limit is not None:
        try:
            found = result.time_to(limit)
        except InputError:
            found = None
        due = found is not None and found.probability >= 0.5
        when = (
            ""
            if not (found and due)
            else moment(found.time or f"in {found.steps:,.0f} steps", 0)
            if found.steps
            else "reached"
        )
        cells[f"reaches {limit:g}"] = when, found.steps if found and due else None
        lead = f"<p>If it goes on as now, {_text(str(found))}.</p>" if found else ""
    cells["alarms"] = f"{len(alarms):,}", len(alarms)
    cells["last alarm"] = (
        (f"{last.regime}, {moment(last.time, last.index)}", last.index / count) if last else ("", None)
    )
    said = _list([of_alarm(alarm) for alarm in alarms]) or "<p>None.</p>"
    body = f"{_hindsight(result, limit)}{lead}<h3>Alarms</h3>{said}{_list(result.notes, 'aside')}"
    return _Entry((not moving, -(last.index + 1) / count if last else 0.0), cells, body)


def _overview(name: str, result: "Result") -> tuple[dict[str, tuple[str, float | None]], bool]:
    """The cells that say what a series is doing now, and whether it is moving."""
    cells: dict[str, tuple[str, float | None]] = {"series": (name, None), "now": ("no values", None)}
    cells |= {"since": ("", None), "level": ("", None), "rate": ("", 0.0)}
    try:
        now = result.status()
    except InputError:
        return cells, False
    if now.condition == "silent" and math.isnan(now.level):
        return cells, False
    cells["now"] = now.regime if now.condition == "ok" else now.condition, None
    if now.onset or is_moving(now):
        cells["since"] = moment(now.onset_time, now.onset), now.onset / len(result.log_z)
    cells["level"] = amount(now.level, now.unit, digits=4), now.level
    if is_moving(now):
        cells["rate"] = rate_words(now.rate, now.rate_per_time, now.time_unit, now.unit), now.rate_per_time or now.rate
    return cells, is_moving(now)


def _hindsight(result: "Result", limit: float | None) -> str:
    if result._freed.shape[1] > 1 or not len(result.log_z):
        return ""
    segments, (values, steps, _), unit = result.segments(), result._level_series(), result._given.unit
    svg, low, high = drawing(values, steps, segments, result._alarms_in_order(), limit)
    labels = result._index[result._order]
    ends = "".join(f"<span>{_text(moment(labels[row], row))}</span>" for row in (0, len(labels) - 1))
    edges = "".join(f"<span>{_text(amount(edge, unit, digits=4))}</span>" for edge in (high, low))
    told = _list([of_segment(segment, unit) for segment in segments.itertuples()])
    return f'<figure><div class="y">{edges}</div>{svg}<div class="x">{ends}</div></figure><h3>What happened</h3>{told}'


def _row(number: int, entry: _Entry) -> str:
    cells = []
    for heading, (text, value) in entry.cells.items():
        shown = f'<a href="#s{number}">{_text(text)}</a>' if heading == "series" else _text(text)
        cells.append(
            f'<td data-n="{value:.9g}">{shown}' if value is not None and math.isfinite(value) else f"<td>{shown}"
        )
    return f"<tr{' class=now' * (not entry.rank[0])}>{''.join(cells)}"


def _list(sentences: Sequence[str], kind: str = "") -> str:
    earlier = [f"({counted(len(sentences) - _MOST, 'earlier one')} left out.)"] * (len(sentences) > _MOST)
    items = "".join(f"<li>{_text(sentence)}" for sentence in [*earlier, *sentences[-_MOST:]])
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def _text(text: str) -> str:
    return html.escape(printable(text[:500]))
