"""Alarms as a table for people."""

from collections.abc import Sequence

from cdm_smc.analysis.outlook.answer import limit_text, steps_text
from cdm_smc.checkpoint.run import AlarmRecord
from cdm_smc.support.text import amount, printable, size_text

_LEAST_WIDTHS = {"change": 18, "rate": 29, "row": 6, "onset row (90%)": 20}


class AlarmTable:
    """Each alarm is printed at once, so the columns are sized from the first, and from the names that may follow."""

    def __init__(self, files: Sequence[str]) -> None:
        self._names = {"file": files, "column": [], "key": []}
        self._widths: dict[str, int] = {}

    def expect(self, columns: Sequence[str], keys: Sequence[str]) -> None:
        """Take the names of the next source's series."""
        self._names |= {"column": columns, "key": keys}

    def lines(self, record: AlarmRecord) -> list[str]:
        """Return an alarm's line, after a header if its columns are new."""
        cells, lines = {name: printable(text) for name, text in self._cells(record).items()}, []
        if list(cells) != list(self._widths):
            least = _LEAST_WIDTHS | {name: max(map(len, names), default=0) for name, names in self._names.items()}
            self._widths = {name: max(len(name), len(text), least.get(name, 8)) for name, text in cells.items()}
            lines.append(self._line({name: name for name in cells}))
        remarks = [] if record["revises"] is None else [f"revises row {record['revises']}"]
        if record.get("channels"):
            remarks.append(printable(f"in {', '.join(record['channels'])}"))
        if outlook := record.get("time_to"):
            when = f"at {outlook['time']}" if outlook["time"] else f"in {steps_text(outlook['steps'])} steps"
            remarks.append(f"reaches {limit_text(outlook['limit'])} {when}")
        return [*lines, self._line(cells, "; ".join(remarks))]

    def _cells(self, record: AlarmRecord) -> dict[str, str]:
        cells = {"file": record["file"]} if len(self._names["file"]) > 1 else {}
        if record.get("key"):
            cells["key"] = " ".join(f"{name}={text}" for name, text in record["key"].items())
        if len(self._names["column"]) > 1:
            cells["column"] = record["column"]
        cells["row"] = str(record["index"])
        if record["time"] is not None:
            cells["time"] = str(record["time"])
        cells["regime"] = record["regime"]
        if record["time"] is not None:
            cells["since"] = str(record["onset_time"])
        cells["onset row (90%)"] = "{} ({} to {})".format(record["onset"], *record["onset_interval"])
        cells["level"] = "" if record.get("level") is None else amount(record["level"], record.get("unit"), digits=4)
        cells["change"], cells["rate"] = size_text(record), _rate_text(record)
        return cells | {"probability": f"{record['probability']:.3f}"}

    def _line(self, cells: dict[str, str], remark: str = "") -> str:
        return "  ".join([*(text.ljust(self._widths[name]) for name, text in cells.items()), remark]).rstrip()


def _rate_text(record: AlarmRecord) -> str:
    rate, sd, period = record["rate"], record["rate_sd"], "step"
    if record["time_unit"]:
        rate, sd, period = record["rate_per_time"], record["rate_per_time_sd"], record["time_unit"]
    if record["rate_interval"] == [0, 0] or rate == sd == 0:
        return "none"
    if abs(rate) < 0.5 * sd:
        return "about 0"
    if record["parameter"] != "mean":
        return f"{rate:+.3g} ± {sd:.2g} per {period} ({record['parameter']})"
    unit = f" {record['unit']}" if record.get("unit") else ""
    return f"{rate:+.3g} ± {sd:.2g}{unit} per {period}"
