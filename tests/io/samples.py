"""A series, its times, and the lines of an export."""

import numpy as np
import pandas as pd

from tests.conftest import noise

VALUES = np.round(1000 + 30 * noise(60), 2)
DAYS = pd.date_range("2024-12-20", periods=60)
MONTHS = pd.date_range("1997-03-01", periods=60, freq="MS")
QUARTERS = pd.date_range("1995-04-01", periods=60, freq="QS")
WEEKS = pd.date_range("2020-06-01", periods=60, freq="7D")
HOURS = pd.date_range("2024-12-31 03:00", periods=60, freq="h")
ISO = [str(hour) for hour in HOURS]
FRAME = pd.DataFrame({"time": HOURS, "flow rate": VALUES})


def lines(header, *columns, by=";"):
    return "\n".join([header, *(by.join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


def notes(frame):
    return " ".join(frame.attrs["notes"])
