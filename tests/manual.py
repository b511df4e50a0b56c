"""Runs the manual's examples. As a script, it runs them in the current folder on the package that is installed."""

import re
import runpy
import shlex
import sys
from contextlib import redirect_stdout
from pathlib import Path

from click.testing import CliRunner

from cdm_smc.cli import main

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(page for page in ROOT.glob("docs/*.md") if page.name != "recipes.md")]


def run_examples(text):
    names = {}
    with open("data.csv", "w", encoding="utf-8", newline="") as file, redirect_stdout(file):
        runpy.run_path(str(ROOT / "examples/demo_data.py"), run_name="__main__")
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, names)
        for line in re.findall(r"^cdm-smc (.*)", code, re.MULTILINE):
            done = CliRunner().invoke(main, shlex.split(line, comments=True), catch_exceptions=False)
            assert done.exit_code == 0, done.output


if __name__ == "__main__":
    for page in PAGES:
        print(page.name, file=sys.stderr)
        run_examples(page.read_text(encoding="utf-8"))
