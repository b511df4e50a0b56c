"""Other libraries' warnings are caught without touching Python's global filters."""

import threading
import warnings
import zipfile

import pandas as pd
import pytest

from cdm_smc import detect_many
from tests.conftest import command, ramp

FRAME = pd.DataFrame({"time": pd.date_range("2025-01-01", periods=600, freq="h"), "v": ramp()})


def test_no_thread_touches_the_filters_of_warnings(here, monkeypatch):
    FRAME.to_csv("iso.csv", index=False)
    FRAME.to_csv("worded.csv", index=False, date_format="%d %b %Y %H:%M")
    FRAME.to_excel("book.xlsx", index=False)
    FRAME.to_parquet("table.parquet")
    files, touched, enter = sorted(map(str, here.iterdir())), [], warnings.catch_warnings.__enter__
    detect_many(files)  # Imports and compiling come first.
    monkeypatch.setattr(
        warnings.catch_warnings, "__enter__", lambda self: touched.append(threading.current_thread()) or enter(self)
    )
    before = list(warnings.filters)
    assert len(detect_many(files, jobs=4, period=24)) == 4
    assert len(detect_many(FRAME.assign(w=ramp(seed=1)), jobs=4, time=True)) == 2
    assert set(touched) <= {threading.main_thread()} and warnings.filters == before


def test_openpyxls_warnings_stay_out_of_ours_and_stay_its_own(here):
    FRAME.to_excel("plain.xlsx", index=False)
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("book.xlsx", "w") as book:
        for name in plain.namelist():
            book.writestr(
                name, plain.read(name).replace(b"</worksheet>", b'<extLst><ext uri="x"/></extLst></worksheet>')
            )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "rising" in command("detect", "book.xlsx").stdout
    with pytest.warns(UserWarning, match="extension"):
        pd.read_excel("book.xlsx")
