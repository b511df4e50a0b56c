"""The report, made from the followers' latest findings."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from cdm_smc.analysis.incidents.incident import incidents_of
from cdm_smc.analysis.incidents.moves import points_in
from cdm_smc.analysis.outlook.answer import HEADING, LONGEST_OUTLOOK, Clock, Prospect
from cdm_smc.analysis.outlook.ask import prospect_of
from cdm_smc.detection.alarms.alarm import amended
from cdm_smc.io.time.time_format import TimeFormat
from cdm_smc.report.data import ReportEntry
from cdm_smc.report.overview import overview
from cdm_smc.report.page import render_page
from cdm_smc.serve.config import Watch
from cdm_smc.serve.follower import Follower
from cdm_smc.serve.labels import display_names
from cdm_smc.serve.past import whole_change
from cdm_smc.serve.series import WatchedSeries
from cdm_smc.support.errors import InputError

#: So many of the most important series get a plot, and so many of those get the fan of futures, which is costly.
_MOST_PLOTS, _MOST_FANS = 50, 10
#: The browser loads the page again after so many seconds.
_RELOAD = 60
_LABEL = TimeFormat("date").label


class _Shown(NamedTuple):
    series: WatchedSeries
    watch: Watch
    #: The watch's last step.
    step: int


class LivePage:
    def __init__(self, file: str, followers: Sequence[Follower]) -> None:
        """`file` is the name of the watch file."""
        self._file, self._followers = file, followers
        #: The last page, and what it was made from. However many people look, one page is made at a time.
        self._lock, self._page, self._made_from = threading.Lock(), b"", object()

    def content(self, search: str = "") -> list[bytes]:
        """Return the page about the series whose names or labels hold each word of `search`."""
        with self._lock:
            failures = list(self._failures())
            made_from = search, failures, [one.findings and one.findings.step for one in self._followers]
            if made_from != self._made_from:
                self._page, self._made_from = self._render(search, failures).encode(), made_from
            return [self._page]

    def _failures(self) -> Iterator[str]:
        for follower in self._followers:
            watch, findings = follower.watch, follower.findings
            age = f" Its results are those of {_time_label(watch, findings.step)}." if findings else ""
            if follower.error:
                yield f"The {watch.title} is failing: {follower.error}{age}"
            elif not findings:
                yield f"The {watch.title} is still reading its history."
            elif follower.lag > max(_RELOAD, 2 * watch.step):
                yield f"The {watch.title} is behind.{age}"
            elif not findings.series:
                yield f"The query of the {watch.title} matches no series."

    def _render(self, search: str, failures: Sequence[str]) -> str:
        shown = dict(self._named_series(search.split()))
        entries = [_entry(name, *one) for name, one in shown.items()]
        incidents = incidents_of(
            move._replace(series=entry.name, alarm=alarm, seen=(move.seen[0], float(watch.time_of(step))))
            for entry, (series, watch, step) in zip(entries, shown.values(), strict=True)
            for move, alarm in zip(series.moves, entry.alarms, strict=True)
        )
        for place, row in enumerate(overview(entries, incidents)[:_MOST_PLOTS]):
            _add_plot(row.entry, *shown[row.entry.name], with_fans=place < _MOST_FANS)
        source = f"{self._file}, live, with times in UTC"
        if search.strip():
            source += f": the series with “{search}” in their names or labels"
        elif len(entries) > _MOST_PLOTS:
            source += f". The first {_MOST_PLOTS} series have plots; for others, add ?search=WORDS to the address"
        return render_page(entries, incidents, failures, source, _RELOAD)

    def _named_series(self, words: Sequence[str]) -> Iterator[tuple[str, _Shown]]:
        names = set[str]()
        for follower in self._followers:
            if not (findings := follower.findings):
                continue
            keys = [series.key for series in findings.series]
            for name, series in zip(display_names(follower.watch.name, keys), findings.series, strict=True):
                while name in names:  # Labels that hold commas or "=" can read alike.
                    name += "′"
                names.add(name)
                if all(word in name or word in series.key for word in words):
                    yield name, _Shown(series, follower.watch, findings.step)


def _entry(name: str, series: WatchedSeries, watch: Watch, step: int) -> ReportEntry:
    alarms = [amended(move.alarm, time=_LABEL(move.raised), onset_time=_LABEL(move.onset)) for move in series.moves]
    entry = ReportEntry(name, alarms=alarms, alarm_count=series.alarm_count)
    if not (status := series.status):
        return entry
    if (condition := series.condition(step)) == "silent":
        entry.status = replace(status, condition="silent", onset_time=_time_label(watch, series.last_seen))
    else:
        entry.status = replace(status, condition=condition, onset_time=_LABEL(status.onset_time))
        entry.prospects = [Prospect.timed(outlook, None, _clock(watch, step)) for outlook in series.outlooks_at(step)]
    if series.past:
        entry.change, entry.relative_change = whole_change(series.past.moment, status.level)
    return entry


def _add_plot(entry: ReportEntry, series: WatchedSeries, watch: Watch, step: int, with_fans: bool) -> None:
    if not (past := series.past):
        return
    times, values, _ = points_in(*past.moment, watch.time_of(past.step), watch.step)
    entry.index, entry.levels = (
        pd.to_datetime(times.round(3 * (watch.step < 1)), unit="s"),
        (values, times / watch.step),
    )
    entry.notes = ["The older part of the line is made of means, over longer stretches the older they are."]
    for number, (limit, prospect) in enumerate(zip(watch.limits, entry.prospects, strict=False)):
        if with_fans and prospect.outlook.verdict == HEADING:
            with suppress(InputError):  # The detector is starting anew at this moment, having found a cycle.
                fan = prospect_of(past.detector, limit, None, fan=True, at=past.moment).fan
                entry.prospects[number] = prospect._replace(fan=fan)


def _clock(watch: Watch, step: int) -> Clock:
    now, digits = float(watch.time_of(step)), 3 * (watch.step < 1)
    return Clock(
        watch.step, True, lambda later: _LABEL(round(now + later, digits)) if later < LONGEST_OUTLOOK else None, now
    )


def _time_label(watch: Watch, step: int) -> str:
    return str(_LABEL(float(watch.time_of(step))))
