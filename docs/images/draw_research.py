"""Draws the pictures of docs/research.md by running that page's own code: `python docs/images/draw_research.py`."""

import os
import re
import tempfile
from pathlib import Path

import matplotlib as mpl
from PIL import Image

FOLDER = Path(__file__).resolve().parent


def main() -> None:
    page = (FOLDER.parent / "research.md").read_text(encoding="utf-8")
    mpl.use("agg")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), {"__name__": "__main__"})
        for name in re.findall(r"\(images/research-(\w+\.png)\)", page):
            with Image.open(name) as picture:  # A palette makes the file a third of the size.
                small = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
            small.save(FOLDER / f"research-{name}", optimize=True)
        os.chdir(FOLDER)


if __name__ == "__main__":
    main()
