"""Numbers with units, separators and codes for missing values."""

import numpy as np
import pandas as pd
import pytest
from babel.numbers import format_currency

from cdm_smc import detect
from tests.conftest import alarms_of, command, ramp
from tests.io.samples import ISO, VALUES, lines, notes


@pytest.mark.parametrize(
    ("spell", "unit", "factor"),
    [
        ("${:,.2f}".format, "$", 1),
        ("-${:,.2f}".format, "$", -1),
        ("({:,.2f})".format, None, -1),
        (" $({:,.2f}) ".format, "$", -1),
        (lambda v: f"{v} p" if v > 1010 else f"{v}*", None, 1),
        ("{:.2f}-".format, None, -1),
        ("USD {:.2f}".format, "USD", 1),
        ("{:.2f} CHF".format, "CHF", 1),
        ("{:.2f} %".format, "%", 1),
        ("{:.2f}°C".format, "°C", 1),
        ("{:.2f} µg/m³".format, "µg/m³", 1),
        ("{:.2f} req/s".format, "req/s", 1),
        (lambda v: f"${v / 1000:.5f}K" if v > 1000 else f"${v}", "$", 1),
        (lambda v: f"{v / 1000:.5f}k" if v > 1000 else f"{v}", None, 1),
        (lambda v: f"{v / 1024:.9f} GiB" if v > 1010 else f"{v} MiB", "MiB", 1),
        (lambda v: f"{v / 1000:.5f} s" if v > 1010 else f"{v} ms", "ms", 1),
        (lambda v: f"{v / 60:.9f} min" if v > 1010 else f"{v} s", "s", 1),
        (lambda v: f"{v / 1000:.5f} MWh" if v > 1010 else f"{v} kWh", "kWh", 1),
        (lambda v: f"{v / 1000:.5f}B" if v > 1010 else f"{v}M", "M", 1),
        (lambda v: f"{v / 1000:.5f} K ops/s" if v > 1010 else f"{v} ops/s", "ops/s", 1),
        (lambda v: f"{v // 60:.0f}m{v % 60:.2f}s", "s", 1),
        (lambda v: str(v).translate({48 + i: 0xFF10 + i for i in range(10)}), None, 1),
        *((lambda v, at=at: format_currency(v, "EUR", locale=at), "€", 1) for at in ("de", "fr", "nl", "en_IE")),
        (lambda v: format_currency(v, "SEK", locale="sv"), "kr", 1),
        (lambda v: format_currency(v, "BRL", locale="pt_BR"), "R$", 1),
    ],
)
def test_a_number_is_read_with_any_unit_or_notation(spell, unit, factor, table):
    frame = table(lines("time;v;other", ISO, map(spell, VALUES.tolist()), VALUES))
    assert frame["v"].to_numpy() == pytest.approx(factor * VALUES) and frame.attrs["units"].get("v") == unit


def test_units_in_a_column_of_their_own_are_converted(table):
    large = VALUES > 1010
    frame = table(lines("time;v;unit", ISO, np.where(large, VALUES / 1000, VALUES), np.where(large, "kW", "W")))
    assert frame["v"].to_numpy() == pytest.approx(VALUES) and "multiplied by 1000" in notes(frame)


def test_the_unit_is_shown_with_the_rate(table):
    frame = table(
        lines("time;used", pd.date_range("2025", periods=600, freq="h"), map("{:.2f} MiB".format, 50 + ramp()))
    )
    assert "MiB per hour" in command("detect", "export").stdout
    assert detect(frame["used"], time=True).alarms[0].unit == alarms_of("export")[0]["unit"] == "MiB"


@pytest.mark.parametrize("code", [-999, -9999, -99.9, -999.9, 9999.9, 99999, -32768])
def test_a_missing_code_is_assumed_with_a_note_and_can_be_kept(code, table):
    text = lines("time;v", ISO, np.where(np.arange(60) % 30 == 25, code, VALUES / 100))
    assert table(text)["v"].isna().sum() == 2 and "--missing none" in notes(table(text))
    assert (table(text, missing="none")["v"] == code).sum() == 2


@pytest.mark.parametrize("values", [[-80, -91, -99, -85], [-950, -1020, -999, -970], [9000, 9500, 9999, 10_400]])
def test_a_value_that_only_looks_like_a_code_is_kept(values, table):
    assert table(lines("time;v", ISO[:4], values))["v"].tolist() == values
