"""Each recipe keeps its promises on other files than its sample, which `test_docs.py` runs."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cdm_smc
from tests.analysis.test_lifetimes import PATHS, knee
from tests.conftest import ROOT, command, noise, ramp
from tests.manual import blocks

SECTIONS = dict(
    re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", (ROOT / "docs/recipes.md").read_text("utf-8"), re.MULTILINE)
)
T = np.arange(600)
TIMES = pd.date_range("2025-01-01", periods=600, freq="min", name="time")


def run(title):
    """Run a recipe's first command, without any redirection."""
    line = re.search(r"^\$ cdm-smc ([^>\n]*)", SECTIONS[title].replace("\\\n", ""), re.MULTILINE)[1]
    return command(*shlex.split(line))


@pytest.mark.parametrize("leak", [0.0, 0.05])
def test_a_memory_leak(leak, here, capsys):
    rss = 500 - 180 * np.exp(-T / 20) + leak * T + 2 * noise(600)
    pd.Series(map("{:.0f} MiB".format, rss), TIMES, name="rss").to_csv("soak.csv")
    _, check = (block.code for block in blocks(SECTIONS["A memory leak in a soak test"]) if block.language == "python")
    exec(check, {"cdm_smc": cdm_smc})
    printed = re.findall(r"leaks ([\d.]+) MiB a minute", capsys.readouterr().out)
    assert list(map(float, printed)) == pytest.approx([leak] * bool(leak), abs=0.015)


def test_a_gate(here):
    seconds = 10 + 0.1 * noise(300) - 1.0 * (T[:300] >= 80) + 0.8 * (T[:300] >= 200)
    status = []
    for rows in (190, 230, 300):
        pd.DataFrame({"commit": [f"c{i:x}" for i in range(rows)], "seconds": seconds[:rows]}).to_csv(
            "history.csv", index=False
        )
        status.append(run("A benchmark history as a gate in CI").exit_code)
    assert status == [0, 1, 0]


def test_a_gate_passes_one_slow_run_and_fails_by_the_third(here):
    status = []
    for slow in (1, 3):
        pd.Series([*(10 + 0.1 * noise(100)), *(20 + 0.1 * noise(slow))], name="seconds").to_csv(
            "history.csv", index=False
        )
        status.append(run("A benchmark history as a gate in CI").exit_code)
    assert status == [0, 1]


def test_a_disk(here):
    pd.Series(map("{:.1f}%".format, 60 + ramp(end=999)), TIMES, name="used").to_csv("disk.csv")
    (steps,) = re.findall(r"reaches 95 in (\d+) steps", run("A disk filling up").stdout.splitlines()[-1])
    assert int(steps) == pytest.approx(300, rel=0.1) and Path("disk.png").exists()


@pytest.mark.parametrize(("oldest", "status"), [(190, 1), (120, 0)])
def test_wearing_parts(oldest, status, here):
    def table(units):
        days = pd.date_range(end="2025-06-30", periods=max(map(len, units.values())), name="date")
        parts = [pd.DataFrame({"part": name, "wear": 0.3 * x}, days[-len(x) :]) for name, x in units.items()]
        return pd.concat(parts)

    table({f"old{number}": path for number, path in enumerate(PATHS)}).to_csv("retired.csv")
    table({"a": knee(200, 1)[:60], "b": knee(200, 2)[:oldest], "c": knee(200, 3)[:90]}).to_csv("in_service.csv")
    done = run("A fleet of wearing parts")
    assert re.findall(r"If part=(\w)", done.stdout) == ["b", "c", "a"] and done.exit_code == status
    assert Path("parts.html").read_text().count('class="fan"') == 3


def test_a_fleet(here):
    gains = {"a:80": 100 + noise(600), "b:80": 100 + 3 * ramp(seed=1), "c:80": 100 + 0.5 * ramp(seed=2)}
    result = [
        {
            "metric": {"instance": name},
            "values": [[1_740_000_000 + 60 * i, str(v)] for i, v in enumerate(gain.cumsum().tolist())],
        }
        for name, gain in gains.items()
    ]
    Path("fleet.json").write_text(json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}}))
    assert set(re.findall(r"instance=(\S+)", run("A fleet from a Prometheus export").stdout)) == {"b:80"}
    assert "3 series" in Path("fleet.html").read_text()


def test_a_cron_job(here):
    regimes = []
    for rows in (100, 350, 350, 600):
        pd.Series(ramp(), TIMES, name="v")[:rows].to_csv("sensor.csv")
        regimes.append([json.loads(line)["regime"] for line in run("A cron job with a checkpoint").stdout.splitlines()])
    assert regimes == [[], ["rising"], [], ["steady"]] and len(SECTIONS) == 6
