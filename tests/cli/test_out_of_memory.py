"""The command when memory runs out."""

import numpy as np
import pandas as pd

from tests.conftest import ramp, refusal

FRAME = pd.DataFrame({"time": pd.date_range("2025-01-01", periods=600, freq="h"), "v": ramp()})


def test_running_out_of_memory_gives_a_message(here, monkeypatch):
    FRAME.to_csv("data.csv", index=False)
    monkeypatch.setattr(np, "column_stack", lambda _: np.empty(2**60, "u1"))
    assert "out of memory" in refusal("detect", "data.csv")
    assert "data.csv: out of memory" in refusal("detect", "data.csv", "data.csv")
