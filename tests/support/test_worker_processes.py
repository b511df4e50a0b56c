"""How many worker processes there are, and what happens when one dies."""

import os

import joblib
import pytest

from cdm_smc import detect_many
from cdm_smc.support import parallel
from tests.conftest import MEAN_RAMP, noise


@pytest.mark.slow
def test_a_process_that_dies_loses_only_its_own_series():
    class Fatal(list):
        def __array__(self, dtype=None, copy=None):
            os._exit(1)

    series = {name: 1 + 0.05 * noise(20, name) for name in range(4)}
    with pytest.warns(UserWarning, match="1 series failed"):
        results = detect_many(series | {1: Fatal()}, MEAN_RAMP, filter="bootstrap", n_particles=50, jobs=2)
    assert list(results) == [0, 2, 3] and "died" in str(results.errors[1])


def test_all_cores_are_those_that_the_container_allows(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert parallel.workers(-1) == joblib.cpu_count() == 1
