"""The sentences with which `detect` ends."""

from contextlib import suppress

from cdm_smc.analysis.status import Status, is_moving, is_surely_calm, sentence
from cdm_smc.fleet.runner import Runner
from cdm_smc.fleet.series import SourceSeries
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import counted

#: A series with fewer rows is said to be too short.
_FEWEST_ROWS = 10


def closing_lines(runner: Runner, limit: float | None) -> list[str]:
    """Return the summary, the status of each series that is moving, stuck or silent, and the times to any `limit`."""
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
    return [summary, *notable, *([] if limit is None else _outlooks(runner, limit))]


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


def _outlooks(runner: Runner, limit: float) -> list[str]:
    """Return when each series that heads for the limit gets there, the soonest first."""
    outlooks = [(series.outlook(limit), series) for series in runner.usable_series() if series.detector.monitoring]
    listed = outlooks if len(outlooks) == 1 else [pair for pair in outlooks if pair[0].probability >= 0.5]
    listed.sort(key=lambda pair: pair[0].steps)
    lines = [f"If {_subject(series)} goes on as now, {outlook}." for outlook, series in listed]
    if rest := len(outlooks) - len(listed):
        lines.append(f"{rest:,} series {'is' if rest == 1 else 'are'} not heading for {limit:g}.")
    return lines
