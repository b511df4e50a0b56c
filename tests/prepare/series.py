"""Series with dates, for the tests of the stages."""

import pandas as pd


def dated(values, every, start="2025-01-06", zone=None):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=every, tz=zone, name="time"), name="v")
