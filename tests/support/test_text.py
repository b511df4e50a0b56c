"""Escaping names for CSV cells."""

import pandas as pd
import pytest

from cdm_smc.support.text import escape_cell
from tests.conftest import command


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("a\x1b[31mb", r"a\x1b[31mb"),
        ("a\x9b2J\x07\x00\x7f", r"a\x9b2J\x07\x00\x7f"),
        ("two\r\nlines", r"two\r\nlines"),
        ("a\u202eb\u2028", r"a\u202eb\u2028"),
        ("lone \ud800", r"lone \ud800"),
        ("\t=1+1", r"\t=1+1"),
        ("=1+1\x1b", r"'=1+1\x1b"),
    ],
    ids=ascii,
)
def test_control_characters_are_spelt_out(name, cell):
    assert escape_cell(name) == cell


@pytest.mark.parametrize("name", ["", "°C, in", r"C:\logs", "10\xa0%", "東京\u3000温度", "دما\u200cسنج", "👩\u200d🔬"])
def test_ordinary_names_stay_as_they_are(name):
    assert escape_cell(name) == name


def test_the_output_file_has_no_escape_code(here):
    rows = "".join(f"h\x1b[2J,{value}\n" for value in range(5))
    (here / "in.csv").write_text(f"host\x1b[1m,v\x1b[31m\n{rows}")
    assert command("detect", "in.csv", "--by", "host\x1b[1m", "--output", "out.csv").exit_code == 0
    assert "\x1b" not in (here / "out.csv").read_text()
    assert pd.read_csv("out.csv").loc[0, [r"host\x1b[1m", "column"]].tolist() == [r"h\x1b[2J", r"v\x1b[31m"]
