"""Where the progress bar is shown."""

import sys

import pandas as pd
import pytest

from cdm_smc import detect_many
from cdm_smc.support import progress
from tests.conftest import ramp

FRAME = pd.DataFrame({"time": pd.date_range("2025-01-01", periods=600, freq="h"), "v": ramp()})


@pytest.mark.parametrize("terminal", [False, True])
def test_a_progress_bar_goes_to_a_terminal_only(terminal, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", -1.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    detect_many(FRAME, progress=True)
    assert bool(capsys.readouterr().err) == terminal
