"""Titles, footers and headers around a table."""

import pandas as pd
import pytest

from tests.conftest import noise, refusal
from tests.io.samples import DAYS, FRAME, HOURS, ISO, VALUES, lines, notes

BODY = lines("time;flow rate", ISO, VALUES)
ROWS = [f"{t} | {v:9}" for t, v in zip(ISO, VALUES, strict=True)]
LAYOUTS = {
    "total below": (f"{BODY}Total;{VALUES.sum()}\n", "total"),
    "totals above and within": (
        BODY.replace("\n", "\nSumme;5\n", 1).replace("\n2025-01-02 00", "\nSubtotal;7\n2025-01-02 00"),
        "total",
    ),
    "a sum without a label": (f"{BODY};{VALUES.sum():.2f}\n", "sum"),
    "closing lines": (f"{BODY}\nSource: the office;\n(c) 2025;all;rights\n60 rows selected.\n", "3 closing"),
    "several headers": (BODY.replace("\n", "\nUTC;l/min\n;Avg\n", 1), "2 lines"),
    "notes under the header": (BODY.replace("\n", "\nDecimals;4\nReleased;17-01-2024\n", 1), "2 lines"),
    "numbers that are dates": (lines("created;flow rate", HOURS.strftime("%Y%m%d%H%M"), VALUES), ""),
    "psql": ("\n".join(["  time | flow rate ", "-------+------", *ROWS, "(60 rows)", ""]), "closing"),
    "mysql": (
        "\n".join(["+---+---+", "| time | flow rate |", "+---+---+", *map("| {} |".format, ROWS), "+---+---+"]),
        "",
    ),
    "markdown": ("\n".join(["| time | flow rate |", "|:--|--:|", *map("| {} |".format, ROWS)]), ""),
    "boxes": (
        "\n".join(
            ["┌──┬──┐", "│ time ┆ flow rate │", "│ ts ┆ f64 │", "╞══╪══╡", *map("│ {} │".format, ROWS), "└──┴──┘"]
        ),
        "1 line",
    ),
    "aligned": ("\n".join(["time     flow rate", "----  ----", *(row.replace("|", "") for row in ROWS)]), ""),
    "pandas": (FRAME.set_index("time").to_string(), "1 line"),
    "pandas, numbered": (FRAME.to_string(), "bookkeeping"),
    "fenced": (f"```csv\n{BODY}```\n", ""),
    "bookkeeping": (
        lines("id;station_id;lat;time;flow rate", range(7, 67), [12] * 60, [5.5] * 60, ISO, VALUES),
        "left out",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout(name, table):
    frame = table(LAYOUTS[name][0])
    assert frame.to_dict("list") == {"flow rate": VALUES.tolist()} and list(frame.index) == list(HOURS)
    assert LAYOUTS[name][1] in notes(frame) if LAYOUTS[name][1] else not notes(frame)


def test_a_total_is_seen_without_times(table):
    frame = table(lines("item;v", [f"lot {i}" for i in range(60)], VALUES) + "Total;9\n")
    assert frame["v"].tolist() == VALUES.tolist() and "total" in notes(frame)


def test_names_from_two_header_rows(table):
    columns = pd.MultiIndex.from_product([["Close", "Open"], ["A", "B"]], names=["Price", "Ticker"])
    frame = table(pd.DataFrame(noise(240).reshape(60, 4), DAYS.rename("Date"), columns).to_csv())
    assert list(frame) == ["Close A", "Close B", "Open A", "Open B"] and frame.index.name == "Date"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BODY.replace("\n2025-01-02 00", "\nsensor was moved\n2025-01-02 00"), "line 47"),
        (f"{BODY};12.5\n", "no time"),
        (lines("Datum;n", DAYS.strftime("%d.%m.%Y"), map("{:.3f}".format, VALUES / 200)), "--decimal"),
        (lines("time;a;b", ISO, map("{} %".format, VALUES), VALUES), '"a", "b"'),
        ("[" * 100_000, "limit of 32 levels"),
        ('{"a":' * 40 + "[1, 2]" + "}" * 40, "limit of 32 levels"),
        ('{"status": "error", "data": []}', "no records"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_is_in_doubt_is_refused(text, message, here):
    (here / "export").write_text(text)
    assert message in refusal("detect", "export")


def test_a_column_that_begins_empty_is_left_out_if_only_text_follows(table):
    blanks = [""] * 39_999
    frame = table(lines("v;event;late", noise(40_000).round(2), [*blanks, "Logged"], [*blanks, 5]))
    assert (
        list(frame) == ["v", "late"] and frame["late"].sum() == 5 and '"event", which holds only text' in notes(frame)
    )
