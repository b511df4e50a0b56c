"""Alarms as a table, which is printed an alarm at a time.

In a pipe or a file each alarm is one line with every column, since programs may read those lines. In a terminal the
table has the columns that fit, and the other cells follow each row on an indented line, each after its column's name.
"""

import re
from collections.abc import Sequence

from cdm_smc.analysis.outlook.answer import limit_text, steps_text
from cdm_smc.checkpoint.run import AlarmRecord
from cdm_smc.cli.terminal import text_width
from cdm_smc.support.text import amount, printable, size_text

_ONSET = "onset row (90%)"
#: Room for the cells of later alarms. In a pipe, any other column has at least 8 characters.
_PIPE_WIDTHS = {"change": 18, "rate": 29, "row": 6, _ONSET: 20}
_TERMINAL_WIDTHS = {"series": 0, "row": 6, "regime": 7, _ONSET: 20, "level": 7, "change": 15, "rate": 18}
#: The order in which the columns get room in a terminal, with times and without.
_BY_TIME = "series", "time", "regime", "since", "change", "rate", "level", "probability", "rate sd", _ONSET, "row"
_BY_ROW = "series", "row", "regime", _ONSET, "change", "rate", "level", "probability", "rate sd"
_SHORT_HEADERS = {"probability": "prob."}
#: If the names of the series need more than this share of a terminal, each stands on a line above its alarms.
_NAMES_SHARE = 0.3
_GAP, _INDENT = "  ", "    "


class AlarmTable:
    """Each alarm is printed at once, so the columns are sized from the alarms so far and the names that may follow."""

    def __init__(self, files: Sequence[str]) -> None:
        self._names = {"file": files, "key": [], "column": []}
        #: The columns under the latest header.
        self._widths: dict[str, int] = {}
        #: For a terminal: the room that each column needs, shown or not, and the name that last had its own line.
        self._needs, self._heading = dict(_TERMINAL_WIDTHS), ""

    def expect(self, columns: Sequence[str], keys: Sequence[str]) -> None:
        """Take the names of the next source's series."""
        self._names |= {"column": columns, "key": keys}
        expected = [names for kind, names in self._names.items() if len(names) > 1 or (kind == "key" and any(names))]
        longest = " ".join(max(map(printable, names), key=text_width) for names in expected)
        self._need("series", text_width(longest))

    def lines(self, record: AlarmRecord, width: int | None) -> list[str]:
        """Return an alarm's lines for a terminal of this `width` or for a pipe, after a header if one is due."""
        cells = {name: printable(text) for name, text in self._cells(record).items()}
        if not width:
            return self._piped(cells, _remarks(record))
        if unit := record.get("unit"):
            for name in ("level", "change", "rate"):
                self._need(name, _TERMINAL_WIDTHS[name] + text_width(f" {unit}"))
        return self._fitted(self._shortened(cells), _remarks(record), width)

    def _piped(self, cells: dict[str, str], remarks: str) -> list[str]:
        rows = [(cells, remarks)]
        if list(cells) != list(self._widths):
            least = _PIPE_WIDTHS | {name: max(map(len, names), default=0) for name, names in self._names.items()}
            self._widths = {name: max(len(name), len(text), least.get(name, 8)) for name, text in cells.items()}
            rows.insert(0, ({name: name for name in cells}, ""))
        return [
            _GAP.join([*(text.ljust(self._widths[name]) for name, text in row.items()), end]).rstrip()
            for row, end in rows
        ]

    def _shortened(self, cells: dict[str, str]) -> dict[str, str]:
        """Return the cells for a terminal: one for all names, times without zero seconds, and the rate's sd apart."""
        series = " ".join(cells[kind] for kind in self._names if kind in cells)
        short = {"series": series} if series else {}
        for name, text in cells.items():
            if name == "rate":
                sd = re.search(r" ± (\S+)", text)
                short |= {"rate": text.replace(sd[0], "", 1) if sd else text, "rate sd": sd[1] if sd else ""}
            elif name in ("time", "since"):
                short[name] = re.sub(r"(?<= \d\d:\d\d):00(?![.\d])", "", text)
            elif name not in self._names:
                short[name] = text
        return short

    def _need(self, column: str, width: int) -> None:
        self._needs[column] = max(self._needs.get(column, 0), width)

    def _fitted(self, cells: dict[str, str], remarks: str, width: int) -> list[str]:
        for name, text in cells.items():
            self._need(name, max(len(_SHORT_HEADERS.get(name, name)), text_width(text)))
        heading = cells.pop("series", "") if self._needs["series"] > _NAMES_SHARE * width else ""
        lines = []
        if (widths := self._columns_that_fit(cells, width)) != self._widths:
            self._widths, self._heading = widths, ""
            lines.append(self._row({name: _SHORT_HEADERS.get(name, name) for name in widths}))
        if heading and heading != self._heading:
            lines.append(f"{heading}:")
        self._heading = heading
        rest = [_labelled(name, text) for name, text in cells.items() if text and name not in widths]
        below = [_INDENT + text for text in (*_packed(rest, width - len(_INDENT)), remarks) if text]
        return [*lines, self._row(cells), *below]

    def _columns_that_fit(self, cells: dict[str, str], width: int) -> dict[str, int]:
        chosen, room = set(), width + len(_GAP)
        for name in _BY_TIME if "time" in cells else _BY_ROW:
            if name in cells and (need := self._needs[name] + len(_GAP)) <= room:
                chosen.add(name)
                room -= need
        return {name: self._needs[name] for name in cells if name in chosen}

    def _row(self, cells: dict[str, str]) -> str:
        padded = (cells[name] + " " * (width - text_width(cells[name])) for name, width in self._widths.items())
        return _GAP.join(padded).rstrip()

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
        cells[_ONSET] = "{} ({} to {})".format(record["onset"], *record["onset_interval"])
        cells["level"] = "" if record.get("level") is None else amount(record["level"], record.get("unit"), digits=4)
        cells["change"], cells["rate"] = size_text(record), _rate_text(record)
        return cells | {"probability": f"{record['probability']:.3f}"}


def _remarks(record: AlarmRecord) -> str:
    remarks = [] if record["revises"] is None else [f"revises row {record['revises']}"]
    if record.get("channels"):
        remarks.append(printable(f"in {', '.join(record['channels'])}"))
    if outlook := record.get("time_to"):
        when = f"at {outlook['time']}" if outlook["time"] else f"in {steps_text(outlook['steps'])} steps"
        remarks.append(f"reaches {limit_text(outlook['limit'])} {when}")
    return "; ".join(remarks)


def _packed(items: list[str], width: int) -> list[str]:
    """Join items with commas, into lines that break only between them."""
    lines = items[:1]
    for item in items[1:]:
        joined = f"{lines[-1]}, {item}"
        lines[-1:] = [joined] if text_width(joined) <= width else [lines[-1], item]
    return lines


def _labelled(column: str, text: str) -> str:
    return f"onset row {text.replace('(', '(90%: ')}" if column == _ONSET else f"{column} {text}"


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
