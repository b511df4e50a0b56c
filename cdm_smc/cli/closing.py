"""The sentences with which `detect` ends."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from cdm_smc.analysis.incidents.moves import Move
from cdm_smc.analysis.outlook.answer import HEADING, NOT_HEADING, PASSED, TOO_FEW, Prospect, limit_text
from cdm_smc.analysis.outlook.answer import sentence as outlook_sentence
from cdm_smc.analysis.outlook.question import Limit
from cdm_smc.analysis.status import Status, is_moving, is_surely_calm, sentence
from cdm_smc.fleet.runner import Runner
from cdm_smc.fleet.series import SourceSeries
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import counted

#: A series with fewer rows is said to be too short.
_FEWEST_ROWS = 10


class Closing(NamedTuple):
    """What there is to say of some sources once they have ended."""

    #: For each source: what was read, its count of alarms, and each series that is moving, stuck or silent.
    statuses: list[str]
    #: For each limit: what to call each series, and when it gets there.
    prospects: list[list[tuple[str, Prospect]]]
    #: The alarms with their sizes, if incidents are wanted.
    moves: list[Move]

    @classmethod
    def of(cls, runner: Runner, limits: Sequence[Limit], name_file: bool) -> "Closing":
        moves = runner.moves.moves(name_file) if runner.moves else []
        return cls(_status_lines(runner), _prospects(runner, limits, name_file), moves)

    @classmethod
    def joined(cls, parts: Sequence["Closing"]) -> "Closing":
        by_limit = zip(*(part.prospects for part in parts), strict=True)
        prospects = [[pair for of_source in of_limit for pair in of_source] for of_limit in by_limit]
        moves = [move for part in parts for move in part.moves]
        return cls([line for part in parts for line in part.statuses], prospects, moves)

    def lines(self) -> list[str]:
        return self.statuses + _limit_lines(self.prospects)


def _status_lines(runner: Runner) -> list[str]:
    statuses, input_end, several = list[tuple[SourceSeries, Status]](), runner.input_end(), len(runner.series) > 1
    for series in runner.usable_series():
        if not (several and is_surely_calm(series.detector, input_end)):
            with suppress(InputError):  # It has no status yet.
                statuses.append((series, series.status(input_end)))
    notable = [sentence(now, _subject(series)) for series, now in statuses if is_moving(now) or now.condition != "ok"]
    summary = _summary(runner)
    if short := _short_series(runner):
        summary += f" {short} too few to tell a change."
    elif statuses and not (several or notable) and runner.rows and (now := statuses[0][1]).probability > 0.7:
        summary += f" At the last row it is probably {'wandering without a drift' if now.change else now.regime}."
    return [str(runner.summary), summary, *notable]


def _subject(series: SourceSeries) -> str:
    return f'{series.key_label} "{series.name}"'.strip()


def _summary(runner: Runner) -> str:
    source, count = runner.source, sum(series.detector.rows > 0 for series in runner.series.values())
    what = f"{count:,} series"
    if count == 1 and not source.keys.names:
        unit = source.parser.unit(0, 0)
        what = f'"{runner.column_names[0]}"' + (f", in {unit}" if unit else "")
    alarms = counted(runner.delivered, "alarm") if runner.delivered else "no alarm"
    if (ran := runner.filter) != "marginal":
        what += f", under the {ran} filter"
    return f"{source.name}: {alarms} in {counted(runner.rows, 'new row' if runner.earlier_rows else 'row')} of {what}."


def _short_series(runner: Runner) -> str:
    """Return the start of a sentence about the keys that have too few rows, if there are any."""
    by_key = {series.key: series.detector for series in runner.series.values() if series.detector.rows}
    short = sum(detector.rows < _FEWEST_ROWS or detector.training is not None for detector in by_key.values())
    if not short:
        return ""
    return "That is" if len(by_key) == 1 else f"For {counted(short, 'key')} that is"


def _prospects(runner: Runner, limits: Sequence[Limit], name_file: bool) -> list[list[tuple[str, Prospect]]]:
    file, input_end = f"{runner.source.name}: " if name_file else "", runner.input_end()
    watched = [series for series in runner.usable_series() if series.detector.monitoring]
    return [[(file + _subject(series), series.prospect(limit, input_end)) for series in watched] for limit in limits]


def _limit_lines(prospects: Sequence[Sequence[tuple[str, Prospect]]]) -> list[str]:
    """Return when the series get to their limits, the soonest first. Of many, those that do not are only counted."""
    listed, counts = [], []
    for of_limit in filter(None, prospects):
        near = [pair for pair in of_limit if len(of_limit) == 1 or pair[1].outlook.verdict in (PASSED, HEADING)]
        listed += near
        verdicts = [prospect.outlook.verdict for _, prospect in of_limit]
        limit = limit_text(of_limit[0][1].outlook.limit)
        if len(near) < len(of_limit):
            if count := verdicts.count(TOO_FEW):
                counts.append(f"{count:,} series {'has' if count == 1 else 'have'} too few values to say for {limit}.")
            if count := verdicts.count(NOT_HEADING):
                counts.append(f"{count:,} series {'is' if count == 1 else 'are'} not heading for {limit}.")
    listed.sort(key=lambda pair: pair[1].urgency)
    return [" ".join([outlook_sentence(one.outlook, subject), *one.outlook.notes]) for subject, one in listed] + counts
