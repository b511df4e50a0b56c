"""Without numba's private parts, or without compiling at all, the filters give the same results."""

import json
import os
import re
import subprocess
import sys
from types import BuiltinFunctionType

import numpy as np
import pytest

from cdm_smc import load_model
from cdm_smc.kernel.choice import particles_for
from tests.conftest import ROOT
from tests.kernel import samples

#: Each of these does to numba what a new release might.
REMOVED = "import numba.core.codegen; del numba.core.codegen.JITCodeLibrary"
CHANGED = "import cdm_smc.kernel.compiler.fast; cdm_smc.kernel.compiler.fast.do_minmax = lambda context: None"
NO_EXTENSIONS = "import numba.extending; del numba.extending.typeof_impl"

PRINT = "import json; from tests.kernel.samples import other_families, results; print(json.dumps({}))"
ONE_ENTRY = """
from cdm_smc.kernel import table
for changed in ([0, 1, 1], [0, 0, 1]):
    particles = table.empty_table(3, 0, 0)
    particles[table.LOG_WEIGHT, :3], particles[table.CHANGED, :3] = 0, changed
    print(table.log_odds(particles))
"""


def run(*code, **environment):
    """Return what Python prints for some code, and the notes that it gives."""
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", "\n".join(code)]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout, [line for line in done.stderr.splitlines() if line.startswith("Note:")]


def assert_same_results(printed, expected):
    results = json.loads(printed)
    assert list(results) == list(expected)
    for name in expected:
        assert results[name] == pytest.approx(expected[name], rel=1e-7, abs=1e-9), name


def test_the_tested_numba_gives_machine_code():
    assert isinstance(particles_for(load_model("MeanRamp").process).step, BuiltinFunctionType)


@pytest.mark.slow
def test_all_filters_run_in_plain_python():
    printed, (note,) = run(PRINT.format("results() | other_families()"), NUMBA_DISABLE_JIT="1")
    assert "NUMBA_DISABLE_JIT" in note and "plain Python" in note
    assert_same_results(printed, samples.results() | samples.other_families())


@pytest.mark.slow
def test_all_filters_run_under_plain_njit(tmp_path):
    printed, (note,) = run(REMOVED, PRINT.format("results()"), NUMBA_CACHE_DIR=str(tmp_path), NUMBA_OPT="0")
    assert "JITCodeLibrary" in note and "plain numba.njit" in note
    assert_same_results(printed, samples.results())


@pytest.mark.parametrize(
    ("damage", "fallbacks"),
    [(REMOVED, ["numba.njit"]), (CHANGED, ["numba.njit"]), (NO_EXTENSIONS, ["numba.njit", "Python"])],
    ids=["removed", "changed", "no extensions"],
)
def test_each_fallback_gives_one_note(damage, fallbacks, tmp_path):
    printed, notes = run(damage, ONE_ENTRY, NUMBA_CACHE_DIR=str(tmp_path))
    assert [float(line) for line in printed.split()] == pytest.approx(np.log([2, 1 / 2]))
    assert [re.search(r"plain ([\w.]+),", note)[1] for note in notes] == fallbacks


def test_numba_is_bounded_at_the_tested_release():
    tested = re.search(r"numba==0\.(\d+)", (ROOT / "constraints.txt").read_text())[1]
    assert re.search(rf'"numba>=[\d.]+,<0\.{int(tested) + 1}"', (ROOT / "pyproject.toml").read_text())
