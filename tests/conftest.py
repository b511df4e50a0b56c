import gc
import json
import os
import random
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import settings

import cdm_smc
from cdm_smc.cli import main
from cdm_smc.fleet.batching import BatchStepper
from cdm_smc.io.spool import Spool

ROOT = Path(__file__).parent.parent
MEAN_RAMP = f"{ROOT}/models/mean_ramp.py:MeanRamp"
FILTERS = ["marginal", "bootstrap", "guided", "auxiliary", "sqmc"]

# As in the command: looking for garbage among so many imported objects would take a tenth of the time.
gc.set_threshold(200_000)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("quick")


def slow(*values):
    """A case of a test that only `make test-slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def model(name):
    return cdm_smc.load_model(f"{ROOT}/models/{name}")


def noise(length, seed=0):
    return np.random.default_rng(seed).standard_normal(length)


def ramp(length=600, start=200, end=400, rate=0.05, seed=0):
    return noise(length, seed) + rate * np.clip(np.arange(length) - start + 1, 0, end - start)


def command(*args):
    return CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False)


def piped(lines, *flags):
    """Run `detect` on a stream that has these lines, within this process."""
    reading, writing = os.pipe()

    def feed():
        with suppress(BrokenPipeError), open(writing, "w", encoding="utf-8") as pipe:
            pipe.writelines(lines)

    threading.Thread(target=feed).start()
    with open(reading, "rb") as pipe:
        return CliRunner().invoke(main, ["detect", "-", "--json", *map(str, flags)], pipe, catch_exceptions=False)


def records(done):
    """The alarms of a run with --json that has succeeded."""
    assert done.exit_code == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def alarms_of(*args):
    return records(command("detect", *args, "--json"))


def refusal(*args):
    done = command(*args)
    assert done.exit_code == 2, done.output
    return done.stderr


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def data():
    """The folder of real data, which is not part of the repository."""
    folder = Path(os.environ.get("CDM_SMC_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set CDM_SMC_DATA to the folder of real data")
    return folder


@pytest.fixture
def small_blocks(monkeypatch):
    """Cut a file as a stream is cut, and count the rows that are stepped in batches."""
    blocks, advance, taken, rng = Spool.blocks, BatchStepper.advance, [], random.Random(0)

    def cut(spool):
        for block in blocks(spool):
            first = 0
            while first < len(block.keys):
                yield block.take(slice(first, first := first + rng.choice([3, 20, 60, 400])))

    def counted(*args):
        taken.append((done := advance(*args)).sum())
        return done

    monkeypatch.setattr(Spool, "blocks", cut)
    monkeypatch.setattr(BatchStepper, "advance", counted)
    return taken
