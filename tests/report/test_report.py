import re

import numpy as np
import pandas as pd
import pytest

from cdm_smc import detect, detect_many
from tests.browser import probe
from tests.conftest import command, noise, ramp

NAME = '<img src=x onerror="document.title=1"></script>&'
INDEX = pd.date_range("2025-01-01", periods=600, freq="h", name="time")
WIDE = pd.DataFrame({"calm": 5 + noise(600), NAME: 20 + ramp(), "leak": 100 + ramp(end=999), "void": np.nan}, INDEX)
#: Sorts by level, and says what it sees.
PROBE = """
    const names = () => [...page.querySelectorAll('tbody a')].map((a) => a.textContent);
    const first = names(), level = page.querySelectorAll('th button')[3];
    level.click(); const up = names(); level.click();
    return {
      first, up, down: names(), images: page.images.length, width: page.documentElement.scrollWidth,
      plot: page.querySelector('svg').getBoundingClientRect().width,
    }"""


@pytest.mark.parametrize("width", [1300, 360])
def test_the_page_in_a_browser(width, here):
    detect_many(WIDE, time=True).report("out.html", limit=150)
    seen = probe(here / "out.html", PROBE, width)
    assert seen["first"][:2] == ["leak", NAME] and not seen["images"]
    assert [name for name in seen["up"] if name != "void"] == ["calm", NAME, "leak"] and seen["down"][0] == "leak"
    assert seen["width"] <= width and seen["plot"] > 0.6 * width


def test_the_command_writes_a_page_that_needs_nothing_else(here):
    long = WIDE.drop(columns="void").melt(ignore_index=False, var_name="host").astype({"value": str})
    pd.concat([long, long[:5].assign(host="bad", value="x")]).to_csv("x.csv")
    assert command("detect", "x.csv", "--by", "host", "--report", "out.html", "--limit", 150).exit_code == 2
    page = (here / "out.html").read_text()
    assert "1 of 3 series is changing now" in page and "it rises by" in page and "it reaches 150" in page
    assert "Not read: x.csv, host=bad" in page and "<img" not in page
    assert re.findall(r'(?:href|src)="([^#])', page) == [] and "http" not in page.replace("http-equiv", "")


def test_a_page_of_500_busy_series_stays_under_20_mb(here):
    t = np.arange(30_000)
    x = pd.Series(noise(len(t)) + 9 * (t // 250 % 2), pd.date_range("2025", periods=len(t), freq="s"), name="x" * 80)
    detect(x, time=True).report("one.html")
    assert 500 * (here / "one.html").stat().st_size < 20e6
