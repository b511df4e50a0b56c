"""Parquet and EDF."""

import sys

import numpy as np
import pandas as pd
import pytest

from cdm_smc import InputError, read
from tests.conftest import noise
from tests.io.samples import HOURS, MONTHS, VALUES, read_source


def test_parquet_keeps_zones_periods_and_narrow_codes(here):
    zoned = pd.date_range("2025-03-01", periods=60, tz="Europe/Paris", name="time")
    for index, expected in ((zoned, zoned), (MONTHS.to_period().rename("month"), MONTHS)):
        pd.DataFrame({"v": np.r_[-12.3, VALUES[1:]].astype("f4")}, index).to_parquet("a.parquet")
        frame = read("a.parquet", missing=-12.3)
        assert list(map(str, frame.index)) == list(map(str, expected)) and frame["v"].isna().sum() == 1
    pd.DataFrame({"day": HOURS.normalize(), "clock": HOURS.time, "v": VALUES}, 3 * np.arange(60) ** 2).to_parquet(
        "a.parquet"
    )
    assert read("a.parquet").to_dict() == {"v": dict(zip(HOURS, VALUES, strict=True))}


def test_edf_with_one_label_twice_and_short_records(here):
    import edfio

    signals = [edfio.EdfSignal(sign * noise(400), 100, label="T8") for sign in (1, -1)]
    edfio.Edf(signals, data_record_duration=0.1, annotations=()).write("a.edf")
    assert read("a.edf", "T8 (2)")["T8 (2)"].to_numpy() == pytest.approx(-noise(400), abs=1e-3)


def test_edf_signals_are_picked_by_name_and_share_one_rate(tmp_path):
    import edfio

    x = noise(50_000)
    edfio.Edf([edfio.EdfSignal(x, 250, label="EEG T3"), edfio.EdfSignal(x[:200], 1, label="SpO2")]).write(
        path := tmp_path / "a.edf"
    )
    _, times, values, _ = read_source(path, columns=("eeg t3",))
    assert values == pytest.approx(x, abs=1e-3) and times[250] == 1
    with pytest.raises(InputError, match=r'"SpO2" \(1 Hz\)'):
        read_source(path)


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r'pip install "\.\[parquet\]"'):
        read_source(b"PAR1")
