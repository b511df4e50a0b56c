"""Several quirks of real exports in one file."""

import random

import numpy as np
import pytest

from tests.io.samples import SPELLINGS, VALUES


@pytest.mark.parametrize("seed", range(150))
def test_a_series_comes_back_through_any_mix_of_quirks(seed, table):
    pick = random.Random(seed).choice
    (times, form), by, comma = pick(SPELLINGS), pick([",", ";", "\t", "|"]), pick([False, True])
    direction, with_unit = pick([1, -1]), pick(["{}", "${}", "{} €", "{}%", "{} kWh", "EUR {}"])
    number, missing = pick(["{:.2f}", "{:,.2f}"]), pick(["", "NA", "n/a", "-999", "null"])
    values = np.where(np.arange(60) == 31, np.nan, VALUES)

    def spelt(value):
        return with_unit.format(number.format(value).translate(str.maketrans(",.", ".,") if comma else {}))

    head, rows = [["period", "Wert ä"], *pick([[], [["ts", "avg"]]])], []
    rows += [
        [t.strftime(form).format(t.quarter), missing if v != v else spelt(v)]
        for t, v in zip(times, values, strict=True)
    ][::direction]
    rows += pick([[], [["Total", spelt(9e4)]]])
    if pick([False, True]):
        head, rows = [["id", *row] for row in head], [[i, *row] for i, row in enumerate(rows)]
    body = [by.join(f'"{cell}"' if by in str(cell) else str(cell) for cell in row) for row in head + rows]
    text = pick(["\n", "\r\n"]).join(
        [*pick([[], ["Monthly report", ""], ["# exported"]]), *body, *pick([[], ["", "End of report"]])]
    )
    frame = table(text.encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"][: 4 - ("年" in form)])))
    assert list(frame) == ["Wert ä"] and list(frame.index) == list(times[::direction])
    np.testing.assert_allclose(frame["Wert ä"], values[::direction])
