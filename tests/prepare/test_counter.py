"""Running totals."""

import numpy as np
import pandas as pd
import pytest

from cdm_smc import detect
from tests.conftest import alarms_of, ramp
from tests.prepare.series import dated


def test_a_counter_is_watched_through_resets_and_gaps(here):
    gains = 100 + 5 * ramp(900, 400, 600)
    total = np.concatenate([part.cumsum() for part in np.split(gains, [150, 520])])
    x = dated(total, "min").iloc[np.r_[:250, 280:900]]
    result = detect(x, time=True, counter=True)
    assert [alarm.regime for alarm in result.alarms] == ["rising", "steady"]
    assert result.alarms[-1].level == pytest.approx(150, abs=3) and "reset" in " ".join(result.notes)
    watched = result.to_frame()["value"].to_numpy()
    assert watched[250] == pytest.approx(gains[250:281].mean()) and np.isnan(watched[[0, 150]]).all()
    x.to_csv("x.csv")
    assert [alarm["index"] for alarm in alarms_of("x.csv", "--counter")] == [alarm.index for alarm in result.alarms]


def test_a_counter_read_at_uneven_times_has_an_even_rate():
    seconds = 60 * np.arange(300) + np.random.default_rng(0).uniform(-8, 8, 300)
    result = detect(pd.Series(2 * seconds + 100, pd.Index(seconds, name="seconds")), time=True, counter=True)
    assert result.to_frame()["value"].iloc[30:].std() < 1e-9
