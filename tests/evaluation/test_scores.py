"""The scores of alarms."""

from types import SimpleNamespace

import pandas as pd
import pytest

import cdm_smc


def test_standard_errors_are_those_of_a_mean():
    delays = [1, 2, 6]
    scores = cdm_smc.score_alarms(
        [[SimpleNamespace(index=d + 1, regime="b")] for d in delays] + [[]], ["a"] * 2 + ["b"] * 8
    )
    assert scores.loc["PMA"].tolist() == pytest.approx([0.25, pd.Series([0, 0, 0, 1]).sem()])
    assert scores.loc["ADD1", "value"] == 3
