"""The code in the README, the docs and the notebooks runs, and the reference is complete."""

import re

import nbclient
import nbformat
import pytest

import cdm_smc
from cdm_smc.cli import main
from tests.conftest import ROOT
from tests.manual import PAGES, escapes, run_examples


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_the_links_lead_somewhere(page, here):
    text = page.read_text(encoding="utf-8")
    run_examples(text)
    for link in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / link).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_example_escapes_the_tests(page):
    assert list(escapes(page.read_text(encoding="utf-8"))) == []


def test_the_reference_has_every_name_and_flag():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    flags = {flag for sub in main.commands.values() for p in sub.params for flag in p.opts if flag.startswith("--")}
    assert [name for name in [*cdm_smc.__all__, *flags] if f"`{name}" not in text] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_runs_at_a_small_size(path, monkeypatch):
    monkeypatch.setenv("CDM_SMC_SMALL", "1")
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=str(path.parent))
    assert any("image/png" in out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", []))
