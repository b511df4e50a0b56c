"""Draw the pictures of the walk-through and the README, by running the examples that the pages show.

Run it in a clone, with Chromium installed: python -m examples.walkthrough_pictures
"""

import tempfile
from pathlib import Path

from PIL import Image

from tests.browser import dom
from tests.manual import ROOT, bash, inside, run_examples

#: Each picture that the examples write, and its place in the manual.
PICTURES = {
    "db.png": "images/walkthrough-alarm.png",
    "limit.png": "images/walkthrough-limit.png",
    "report.png": "images/walkthrough-report.png",
    "demo.png": "demo.png",
}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, inside(folder):
        run_examples((ROOT / "docs/walkthrough.md").read_text(encoding="utf-8"), compare=False)
        bash("cdm-smc detect data.csv --plot demo.png")
        screenshot = "--window-size=1300,1040", "--hide-scrollbars", f"--screenshot={Path('report.png').resolve()}"
        dom(Path("disks.html").resolve().as_uri(), *screenshot)
        for drawn, place in PICTURES.items():
            with Image.open(drawn) as picture:
                small = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
            small.save(ROOT / "docs" / place, optimize=True)


if __name__ == "__main__":
    main()
