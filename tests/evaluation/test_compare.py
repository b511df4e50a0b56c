"""The comparison of filters."""

import numpy as np
import pandas as pd

import cdm_smc
from tests.conftest import FILTERS, MEAN_RAMP, command
from tests.exact import exact_filter, paper_ramp


def test_compare_measures_the_error_and_does_not_depend_on_the_workers():
    x = paper_ramp(0, 70)
    options = {"filters": ["bootstrap"], "n_particles": [30, 3000], "seeds": 3, "reference": exact_filter(x)["log_z"]}
    one, two = (cdm_smc.compare(x, MEAN_RAMP, **options, jobs=jobs) for jobs in (1, 2))
    assert one.runs.drop(columns="seconds").equals(two.runs.drop(columns="seconds"))
    few, many = one.summary()["log_z_rmse"]
    assert few > 3 * many


def test_the_compare_command_writes_its_table_and_plot(here):
    np.savetxt("x.csv", paper_ramp(0, 70))
    done = command("compare", "x.csv", "--model", MEAN_RAMP, "--seeds", 2, "--plot", "p.png", "--output", "runs.csv")
    assert done.exit_code == 0 and "log_z_rmse" in done.stdout
    assert set(pd.read_csv("runs.csv")["filter"]) == set(FILTERS) and (here / "p.png").stat().st_size > 10_000
