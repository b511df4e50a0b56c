"""Workbooks."""

from cdm_smc import read
from tests.conftest import refusal
from tests.io.samples import HOURS, VALUES


def test_a_workbook_with_long_durations_and_formulas(here):
    import openpyxl

    book = openpyxl.Workbook()
    for row in [("elapsed", "v"), *zip((HOURS - HOURS[0]).to_pytimedelta(), VALUES.tolist(), strict=True)]:
        book.active.append(row)
    book.save("a.xlsx")
    assert list(read("a.xlsx").index) == list(HOURS - HOURS[0])
    book.active["B9"] = "=B8*2"
    book.save("a.xlsx")
    assert "formula in cell B9" in refusal("detect", "a.xlsx")
