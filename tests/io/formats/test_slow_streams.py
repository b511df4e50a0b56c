"""A stream that brings one line at a time has to fix its layout early, but not on a banner."""

from contextlib import ExitStack

import numpy as np
import pytest

from cdm_smc import InputError
from cdm_smc.io.options import ReadOptions
from cdm_smc.io.source import Source
from tests.conftest import piped
from tests.io.formats.test_skipping import BANNER, LOGS, PLAIN, log
from tests.io.samples import DAYS, VALUES, lines, read_source

SILENCE = ""
TITLED = {
    **{name: text for name, (text, _, _) in LOGS.items()},
    "iostat": log("\n%m/%d/%y %H:%M:%S\nDevice  tps  v", "sda  1.00  {}", 1, BANNER),
    "weather station": lines(
        "Heath (Airport)\nLocation 507800E 176700N, Lat 51.479 Lon -0.449, 25m amsl\n day v", DAYS.date, VALUES, by=" "
    ),
    "labels": "Units: Degrees\nMissing: -999\n" + "\n".join(PLAIN),
    "settings": "Serial,12345\nRate,10\n\n" + "\n".join(PLAIN),
}


@pytest.fixture
def stream(monkeypatch):
    """Return a function that opens a stream of these pieces, and returns it with the pieces that it has not taken."""

    def open_stream(pieces, **options):
        rest = (piece.encode() for piece in pieces)
        monkeypatch.setattr("cdm_smc.io.formats.choice._pipe_chunks", lambda *_: rest)
        return Source("-", ReadOptions(**options), lambda *_: None, stack), rest

    with ExitStack() as stack:
        yield open_stream


def values_of(source):
    return np.concatenate([block.values for block in source.blocks()]).squeeze()


@pytest.mark.parametrize("name", TITLED)
def test_a_title_is_not_taken_for_the_first_row(name, stream):
    pieces = TITLED[name].splitlines(keepends=True)
    after_silences = [piece for line in pieces for piece in (line, SILENCE)]
    assert values_of(stream(after_silences, columns=("v",))[0]).tolist() == list(VALUES)
    assert stream(pieces, all_columns=True)[0].columns == read_source(TITLED[name], all_columns=True)[0]


def test_a_header_of_years_is_not_taken_for_the_first_row(stream):
    source, _ = stream(["land,2001,2002,2003,2004\n", "a,1.5,2.5,3.5,4.5\n", "b,5,6,7,8\n"], by=("land",))
    assert values_of(source).tolist() == [1.5, 2.5, 3.5, 4.5, 5, 6, 7, 8]


def test_durations_beside_a_date_are_the_values(stream):
    source, _ = stream(["Date,Avg Pace\n", "2025-01-01,10:02\n", "2025-01-02,9:52\n"])
    assert values_of(source).tolist() == [602, 592]


def test_a_time_of_day_is_not_watched_in_place_of_a_first_value_that_is_bad(stream):
    assert stream(["date,time,v\n", "2025-01-01,10:02,ERR\n", "2025-01-01,10:03,1.5\n"])[0].columns == ["v"]


@pytest.mark.parametrize(
    ("first", "options"),
    [
        (["1.5\n"], {}),
        (["2025-01-01 10:00,1.5\n"], {}),
        (["time,host,v\n", "2025-01-01 10:00,web,1.5\n"], {"by": ("host",)}),
        (["web,1.5\n"], {"header": ("host", "v"), "by": ("host",)}),
        (["web,1.5\n", SILENCE], {"by": ("1",)}),
        (["web,1.5\n"] * 10, {"by": ("1",)}),
    ],
)
def test_rows_are_not_kept_waiting(first, options, stream):
    source, rest = stream([*first, "later"], **options)
    assert next(source.blocks()).values[0, 0] == 1.5 and list(rest) == [b"later"]


@pytest.mark.parametrize("first", [["1.5\n"], ["time,v\n", "1,1.5\n"], ["web,1.5\n"] * 10])
def test_nor_is_the_refusal_of_a_wrong_name(first, stream):
    def pieces():
        yield from first
        pytest.fail("It waited for more.")

    with pytest.raises(InputError, match='no column "w"'):
        stream(pieces(), columns=("w",))


def test_a_terminal_shows_at_once_which_columns_are_read(monkeypatch):
    assert "reading" not in piped("\n".join(PLAIN)).stderr
    monkeypatch.setattr("cdm_smc.cli.one_source.terminal_width", lambda error: 100)
    assert piped("\n".join(PLAIN)).stderr.startswith('Note: standard input: reading "v" with times in "time".\n')
