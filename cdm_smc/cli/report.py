"""Alarms as JSON or as a table for people."""

import json
import sys
from typing import Any

from cdm_smc.analysis.outlook import outlook
from cdm_smc.analysis.status import is_moving, sentence
from cdm_smc.fleet.runner import Record, SourceDetector
from cdm_smc.support.text import amount, counted, printable, size_text

_TOO_FEW = "too few to tell a change."


class Report:
    """Prints each alarm at once, so the table's columns are sized from the first."""

    def __init__(self, as_json: bool, sources: list[str]) -> None:
        self._json, self._sources = as_json, sources
        #: The names of the series, once there are several.
        self.columns: list[str] = []
        self.keys: list[str] = []
        self.alarms, self.failures = 0, list[str]()
        self._widths: dict[str, int] = {}

    def alarm(self, record: Record) -> None:
        self.alarms += 1
        if self._json:
            self._print(json.dumps(record))
            return
        cells = {name: printable(text) for name, text in self._cells(record).items()}
        if list(cells) != list(self._widths):
            least = {"regime": 8, "change": 18, "rate": 29, "row": 6, "onset row (90%)": 20}
            least["file"], least["column"], least["key"] = (
                max(map(len, names), default=0) for names in (self._sources, self.columns, self.keys)
            )
            self._widths = {name: max(len(name), len(text), least.get(name, 8)) for name, text in cells.items()}
            self._row({name: name for name in cells})
        remarks = [] if record["revises"] is None else [f"revises row {record['revises']}"]
        if due := record.get("time_to"):
            remarks.append(
                f"reaches {due['limit']:g} " + (f"at {due['time']}" if due["time"] else f"in {due['steps']:,.0f} steps")
            )
        self._row(cells, printable("; ".join(remarks)))

    def failure(self, why: str) -> None:
        self.failures.append(why)
        self._print(printable(f"Error: {why}"), sys.stderr)

    def summary(self, text: str) -> None:
        self._print(printable(text), sys.stderr if self._json else sys.stdout)

    def _cells(self, record: Record) -> dict[str, str]:
        cells = {"file": record["file"]} if len(self._sources) > 1 else {}
        if record.get("key"):
            cells["key"] = " ".join(f"{name}={text}" for name, text in record["key"].items())
        if len(self.columns) > 1:
            cells["column"] = record["column"]
        cells["row"] = str(record["index"])
        if record["time"] is not None:
            cells["time"] = str(record["time"])
        cells["regime"] = record["regime"]
        if record["time"] is not None:
            cells["since"] = str(record["onset_time"])
        cells["onset row (90%)"] = "{} ({} to {})".format(record["onset"], *record["onset_interval"])
        cells["level"] = "" if record.get("level") is None else amount(record["level"], record.get("unit"), digits=4)
        return cells | {
            "change": size_text(record),
            "rate": rate_text(record),
            "probability": f"{record['probability']:.3f}",
        }

    def _row(self, cells: dict[str, str], remark: str = "") -> None:
        self._print("  ".join([*(text.ljust(self._widths[name]) for name, text in cells.items()), remark]).rstrip())

    def _print(self, line: str, file: Any = None) -> None:
        file = file or sys.stdout
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(line, file=file)
            file.flush()
        else:
            file.write(line + "\n")
            file.flush()


def rate_text(record: Record) -> str:
    rate, sd, unit = record["rate"], record["rate_sd"], "step"
    if record["time_unit"]:
        rate, sd, unit = record["rate_per_time"], record["rate_per_time_sd"], record["time_unit"]
    if record["rate_interval"] == [0, 0] or rate == sd == 0:
        return "none"
    if abs(rate) < 0.5 * sd:
        return "about 0"
    of = "" if record["parameter"] == "mean" else f" ({record['parameter']})"
    worn = f" {record['unit']}" if record.get("unit") and not of else ""
    return f"{rate:+.3g} ± {sd:.2g}{worn} per {unit}{of}"


def summary(run: SourceDetector) -> str:
    source, detectors = run.source, [one for one in run.detectors.values() if one.rows]
    count = len(run.names) * len(detectors)
    what = f"{count:,} series" if source.keys.names or count != 1 else f'"{run.names[0]}"'
    if count == 1 and not source.keys.names and (unit := source.parser.unit(0, 0)):
        what += f", in {unit}"
    alarms = counted(run.delivered, "alarm") if run.delivered else "no alarm"
    text = f"{source.name}: {alarms} in {counted(run.rows, 'new row' if run.earlier else 'row')} of {what}."
    if short := sum(one.rows < 10 or one.filters[0].training is not None for one in detectors):
        some = "That is" if len(detectors) == 1 else f"For {counted(short, 'key')} that is"
        return f"{text} {some} {_TOO_FEW}"
    return text


def closing_lines(run: SourceDetector) -> list[str]:
    """The summary, and then the status of each series that is moving, stuck or silent."""
    found = list(run.statuses())
    notable = [sentence(now, name) for name, now in found if is_moving(now) or now.condition != "ok"]
    text = summary(run)
    if (
        len(found) == len(run.detectors) * len(run.spans) == 1
        and run.rows
        and not notable
        and not text.endswith(_TOO_FEW)
    ):
        now = found[0][1]
        if now.probability > 0.7:
            text += f" At the last row it is probably {'wandering without a drift' if now.change else now.regime}."
    return [text, *notable]


def outlooks(run: SourceDetector, limit: float) -> list[str]:
    """For each series that heads for the limit: when it gets there, the soonest first."""
    found = []
    for key, detector in run.detectors.items():
        for name, series in zip(run.names, detector.filters, strict=True):
            if series.training is None and series.loop.t:
                label = f'{run.source.keys.label(key)} "{name}"'.strip()
                found.append((run.timed(detector, outlook(series, limit), detector.rows - 1), label))
    heading = sorted((pair for pair in found if pair[0].probability >= 0.5), key=lambda pair: pair[0].steps)
    lines = [f"If {label} goes on as now, {one}." for one, label in (found if len(found) == 1 else heading)]
    rest = len(found) - len(lines)
    return lines + [f"{rest:,} series {'is' if rest == 1 else 'are'} not heading for {limit:g}."] * bool(rest)
