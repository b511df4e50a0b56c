"""Many series at once, on local workers and on a Dask cluster."""

import os
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import cdm_smc
from cdm_smc import detect, detect_many
from cdm_smc.support.parallel import run_all
from tests.conftest import MEAN_RAMP, alarms_of, ramp
from tests.exact import paper_ramp

WIDE = pd.DataFrame(
    {f"s{seed}": ramp(seed=seed) for seed in range(6)}, pd.date_range("2025-01-01", periods=600, name="time")
)


def alarms(results):
    return {name: result.alarms for name, result in results.items()}


@pytest.mark.parametrize("form", ["%d.%m.%Y", "%b %d, %Y", "day %j"])
@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_times_that_are_text_are_sorted_as_times(form, kind):
    days = pd.date_range("2025-01-01", periods=300).strftime(form)
    table = pd.DataFrame({"host": "a", "day": days.astype(kind), "v": ramp(300, 100, 300)}).sample(
        frac=1, random_state=0
    )
    for results in (detect_many(table, by="host", time="day"), detect_many({"a": table[["day", "v"]]}, time="day")):
        assert np.array_equal(results["a"].log_z, detect(ramp(300, 100, 300)).log_z)


def test_wide_long_and_files_give_what_detect_gives(tmp_path):
    expected = {name: detect(WIDE[name]).alarms for name in WIDE}
    long = WIDE.reset_index().melt("time", var_name="sensor").sample(frac=1, random_state=0)
    assert alarms(detect_many(WIDE, jobs=2)) == alarms(detect_many(long, by="sensor")) == expected
    for name in WIDE:
        WIDE[name].to_csv(tmp_path / name)
    found = detect_many([tmp_path / name for name in WIDE], jobs=2)
    assert list(found.alarm_frame()["time"]) == [a.time for one in expected.values() for a in one]


def test_sampled_results_do_not_depend_on_the_workers():
    series = {seed: paper_ramp(seed) for seed in range(4)}
    one, two = (detect_many(series, MEAN_RAMP, filter="guided", n_particles=200, jobs=jobs) for jobs in (1, 2))
    assert all(np.array_equal(one[name].log_z, two[name].log_z) for name in series)


def test_one_bad_series_does_not_stop_the_rest():
    with pytest.warns(UserWarning, match="1 series failed"):
        results = detect_many(WIDE.assign(s2="broken"), jobs=2)
    assert len(results) == 5 and "'broken' is not a number" in str(results.errors["s2"])


@pytest.fixture(scope="module")
def client():
    """A cluster of one process, since each has to import the package. Its two threads die together."""
    detect(ramp())  # The worker then finds the filter compiled.
    with (
        # By default Dask gives up a worker for good if it is down 15 seconds after a death, even for a later one.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_task_that_kills_every_worker_loses_only_itself(client, monkeypatch):
    def square(number):
        return os._exit(1) if number == 5 else number**2

    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)  # By default each attempt kills four workers.
    results = list(run_all(square, range(64), client=client))  # So many tasks travel in batches of four.
    error = results.pop(5)
    assert results == [number**2 for number in range(64) if number != 5]
    assert isinstance(error, cdm_smc.Error) and "died" in str(error)


def test_a_worker_that_dies_loses_no_series(client, tmp_path):
    mark = str(tmp_path / "died")

    class Fatal(list):
        """A series that kills the first worker to read it."""

        def __array__(self, dtype=None, copy=None):
            if not os.path.exists(mark):
                Path(mark).touch()
                os._exit(1)
            return np.array(list(self))

    series = {name: WIDE[name].tolist() for name in WIDE}
    assert alarms(detect_many(series | {"s3": Fatal(series["s3"])}, client=client)) == alarms(detect_many(series))
    assert os.path.exists(mark)


def test_the_command_and_the_studies_run_on_a_cluster(client, here):
    WIDE.to_csv("wide.csv")
    assert alarms_of("wide.csv", "--all-columns", "--scheduler", client.scheduler.address) == alarms_of(
        "wide.csv", "--all-columns"
    )
    there, local = (
        cdm_smc.compare(paper_ramp(0, 40), MEAN_RAMP, ["guided"], [100], 3, client=c).runs for c in (client, None)
    )
    assert there["log_likelihood"].equals(local["log_likelihood"])
