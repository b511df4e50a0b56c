"""The three panels of one series."""

import numpy as np
import pandas as pd
import pytest

from cdm_smc import detect
from tests.conftest import noise, ramp

QUARTERS = pd.date_range("2025-01-01", periods=600, freq="15min")


@pytest.mark.parametrize(
    ("options", "unit", "rate"),
    [({}, "step", 0.05), ({"time": True}, "hour", 0.2), ({"time": True, "downsample": 3}, "hour", 0.2)],
)
def test_the_rate_is_drawn_in_the_unit_of_the_alarms(options, unit, rate):
    middle = detect(pd.Series(ramp(end=600), QUARTERS), **options).plot().axes[1]
    assert f"per {unit}," in middle.get_ylabel()
    assert np.nanmedian(middle.lines[0].get_ydata()[-100:]) == pytest.approx(rate, rel=0.1)


def test_it_is_right_on_both_sides_of_a_change_of_pace():
    index = QUARTERS[:300].append(pd.date_range(QUARTERS[300], periods=300, freq="5min"))
    hours = (index - index[0]).total_seconds() / 3600
    middle = detect(pd.Series(0.4 * hours + noise(600), index), time=True).plot().axes[1]
    rates = middle.lines[0].get_ydata()
    assert "per hour," in middle.get_ylabel()
    assert [np.median(rates[400:500]), np.median(rates[-100:])] == pytest.approx([0.4, 0.4], rel=0.1)
