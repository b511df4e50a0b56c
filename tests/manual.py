"""Runs the manual's examples. As a script, it runs them in the current folder on the package that is installed."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from click.testing import CliRunner

from cdm_smc.cli import main

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(page for page in ROOT.glob("docs/*.md") if page.name != "recipes.md")]


def run_examples(text):
    names = {}
    Path("data.csv").write_bytes(subprocess.check_output([sys.executable, ROOT / "examples/demo_data.py"]))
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
