import json
from contextlib import ExitStack, contextmanager

import httpx
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.mock_prometheus import MockPrometheus
from cdm_smc.serve.config import load_config
from cdm_smc.serve.exporter import Exporter

#: The time of row 0 of the made-up series. They have a row each minute.
ZERO = 1_750_000_020
HEALTH = ["cdm_watch_up", "cdm_last_success_timestamp_seconds", "cdm_errors_total", "cdm_lag_seconds"]


def table(columns, **labels):
    """A query for the mock, with a series for each array. Its name is its label `host`, or else all its labels."""

    def query(times):
        rows = np.rint((times - ZERO) / 60).astype(int)
        for name, values in columns.items():
            own = {"host": name, **labels} if isinstance(name, str) else dict(name)
            yield own, np.where((rows >= 0) & (rows < len(values)), values[rows.clip(0, len(values) - 1)], np.nan)

    return query


def toml(keys):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def parsed(text):
    """The samples by name, and by their labels as sorted pairs."""
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    found = {(sample.name, *sorted(sample.labels.items())): sample.value for sample in samples}
    assert len(found) == len(samples)
    return Samples(found)


class Samples(dict):
    def all(self, name, **labels):
        return [value for key, value in self.items() if key[0] == name and labels.items() <= set(key[1:])]

    def one(self, name, **labels):
        (value,) = self.all(name, **labels)
        return value

    def results(self):
        return {key: value for key, value in self.items() if key[0].startswith("cdm_") and key[0] not in HEALTH}


class Rig:
    """An exporter on the mock, with a clock that the test moves."""

    def __init__(self, folder, server):
        self.folder, self.server, self.queries, self.now = folder, server, server.queries, float(ZERO)
        server.clock = lambda: self.now

    def write(self, *watches, **keys):
        keys = {"prometheus": self.server.url, "listen": "127.0.0.1:0"} | keys
        watches = [{"name": "w", "query": "q", "history": "1d"} | watch for watch in watches or [{}]]
        (path := self.folder / "watch.toml").write_text(toml(keys) + "".join(f"[[watch]]\n{toml(w)}" for w in watches))
        return path

    @contextmanager
    def started(self, *watches, **keys):
        """The end of the block is like a kill, since an exporter saves nothing when it ends."""
        self.exporter = Exporter(load_config(self.write(*watches, **keys)), lambda: self.now)
        with self.exporter.opened() as self.url:
            for follower in self.exporter.followers:
                follower.recover()
            yield self

    def at(self, row):
        """Move the clock to where this row is the last that is due, and poll. Return the waits."""
        self.now = ZERO + 60 * row + 61.0
        return [follower.poll() for follower in self.exporter.followers]

    def metrics(self):
        return parsed(self.get("metrics"))

    def get(self, path=""):
        return httpx.get(self.url + path, trust_env=False, timeout=60).raise_for_status().text


@pytest.fixture
def rig(tmp_path):
    with MockPrometheus({}).serving() as server:
        yield Rig(tmp_path, server)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack
