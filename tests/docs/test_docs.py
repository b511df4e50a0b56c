"""The code in the README, the docs and the notebooks runs, and the reference is complete."""

import re
import subprocess
import sys

import nbclient
import nbformat
import pytest

import cdm_smc
from cdm_smc.cli import main
from docs import flag_tables
from tests.conftest import ROOT
from tests.manual import PAGES, escapes, run_examples


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, here):
    run_examples(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_example_escapes_the_tests(page):
    assert list(escapes(page.read_text(encoding="utf-8"))) == []


def test_the_page_of_the_command_has_each_flag_as_the_help_describes_it():
    text = flag_tables.PAGE.read_text(encoding="utf-8")
    assert text == flag_tables.with_tables(text), "Run: python docs/flag_tables.py"
    assert [name for name, sub in main.commands.items() if sub.params and f"<!-- flags of {name} -->" not in text] == []


def test_the_reference_lists_each_public_name_once():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\| `(\w+)` \|", text, re.MULTILINE)) == sorted(cdm_smc.__all__)


@pytest.mark.slow
def test_a_broken_link_fails_the_build_of_the_site(here):
    good = ["docs/time.md", "docs/time.md#a-gap-or---hold", "#home", "LICENSE", "docs"]
    broken = ["docs/absent.md", "docs/time.md#no-heading", "#nowhere", "models/lost.py", "no-folder"]
    pictures = ["missing.png", "https://example.invalid/remote.png"]
    links = [f"[link]({target})" for target in good + broken] + [f"![picture]({target})" for target in pictures]
    (here / "docs").mkdir()
    (here / "LICENSE").write_text("MIT")
    (here / "docs/time.md").write_text("# Time\n\n## A gap, or `--hold`\n")
    (here / "README.md").write_text("\n\n".join(["# Home", *links]))
    flags = ["-q", "--fail-on-warning", "-c", ROOT / "docs", ".", "build/site"]
    done = subprocess.run([sys.executable, "-m", "sphinx", *flags], capture_output=True, text=True)
    names = [re.split("[#/]", target)[-1].removesuffix(".md") for target in broken + pictures]
    assert done.returncode == 1 and [name for name in names if name not in done.stderr] == []
    assert [line for line in done.stderr.splitlines() if not any(name in line for name in names)] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_runs_at_a_small_size(path, monkeypatch):
    monkeypatch.setenv("CDM_SMC_SMALL", "1")
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=str(path.parent))
    assert any("image/png" in out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", []))
