import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cdm_smc import detect, detect_many
from cdm_smc.analysis.outlook.question import Limit
from cdm_smc.report.data import ReportEntry
from cdm_smc.report.page import render_page
from cdm_smc.report.ticks import TimeAxis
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


def test_series_that_have_risen_and_settled_do_not_read_as_calm(here):
    risen = {f"risen{n}": 50 + ramp(rate=0.075, seed=n) for n in range(5)}
    pd.DataFrame(risen | {f"calm{n}": 50 + noise(600, n) for n in range(5)}, INDEX).to_csv("fleet.csv")
    assert command("detect", "fleet.csv", "--all-columns", "--report", "out.html").exit_code == 0
    page = (here / "out.html").read_text()
    assert "<h1>1 incident. 5 of 10 series have changed over the whole period.</h1>" in page
    assert "<title>Changes in fleet.csv" in page and page.index("5 series began to change") < page.index("<table")
    shares = re.findall(r"<td[^>]*>\+1\d\S* \(\+(\d+)%\)", page)
    assert list(map(int, shares)) == pytest.approx([30] * 5, abs=1) and page.count(">no change") == 5


#: For the first plot: where its ticks, its data and its alarm stand, in pixels, and whether any two labels overlap.
TICKS = """
    const box = (element) => element.getBoundingClientRect(), figure = page.querySelector('figure');
    const shown = (axis) => [...figure.querySelectorAll(axis + ' span')].filter((span) => box(span).width);
    const data = box(figure.querySelector('.data')), x = shown('.x').map(box);
    return {
      x: shown('.x').map((span) => [span.textContent, box(span).left]),
      y: shown('.y').map((span) => [span.textContent, (box(span).top + box(span).bottom) / 2]),
      data: [data.left, data.right, data.top, data.bottom], alarm: box(figure.querySelector('.alarm')).left,
      overlap: x.some((one, i) => one.right > (x[i + 1] ? x[i + 1].left : data.right + 1)),
    }"""


@pytest.mark.parametrize("width", [1300, 360])
def test_ticks_and_alarms_are_in_place_on_uneven_steps(width, here):
    hours = np.append([0.0, 100, 170], np.arange(200, 241))
    index = pd.Timestamp("2025-03-01", tz="Asia/Tokyo") + pd.to_timedelta(hours, "h")
    alarm = replace(detect(ramp()).alarms[0], time=index[0] + pd.Timedelta(hours=60))
    entry = ReportEntry("a", index, alarms=[alarm], levels=(1000 + hours, 5000 + 60 * hours))
    (here / "out.html").write_text(render_page([entry]), encoding="utf-8")
    seen = probe(here / "out.html", TICKS, width)
    left, right, top, bottom = seen["data"]
    assert len(seen["x"]) >= 3 and len(seen["y"]) >= 3 and not seen["overlap"]
    for text, place in seen["x"]:
        assert place == pytest.approx(left + (right - left) * (int(text.removesuffix(" Mar")) - 1) / 10, abs=3)
    for text, place in seen["y"]:
        assert place == pytest.approx(bottom - (bottom - top) * (int(text.replace(",", "")) - 1000) / 240, abs=3)
    assert seen["alarm"] == pytest.approx(left + (right - left) / 4, abs=3)


@pytest.mark.parametrize("frequency", ["ms", "s", "7min", "D", "W", "MS", "QS"])
def test_dates_of_any_span_get_ticks(frequency):
    ticks = TimeAxis(pd.date_range("1950-02-03", periods=400, freq=frequency), np.arange(400.0), 0).ticks()
    assert 2 <= len({tick.text for tick in ticks}) <= len(ticks) <= 7


def test_a_live_page_of_many_series_with_limits_of_their_own():
    series = detect(100 + ramp(end=999)).series
    outlooks = [series.prospect(Limit(value, "upper")) for value in (200, 150)]
    entries = [ReportEntry(f"s{n}", status=series.status(), prospects=[outlooks[n % 2]]) for n in range(500)]
    page = render_page(entries, source="<b>", reload=30)
    assert "<section" not in page and "<a " not in page and "<b>" not in page and page.count("<tr") == 501
    assert 'http-equiv="refresh" content="30"' in page and page.count("490 more are left out") == 2
    assert "If s1 goes on as it has, it reaches 150" in page and "reaches 200" not in page and ">200" in page


def test_only_a_page_without_failures_says_that_nothing_has_changed():
    entries = [ReportEntry("calm", status=detect(noise(300)).status(), change=0.0)]
    assert "<h1>No change in 1 series." in render_page(entries) and "refresh" not in render_page(entries)
    page = render_page(entries, failures=["The server is down."])
    assert "No change" not in page and "<h1>1 failure" in page and "The server is down." in page


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
def test_the_ticks_follow_a_change_of_the_clocks(day):
    index = pd.date_range(day, periods=720, freq="min", tz="Europe/Berlin")
    ticks = TimeAxis(index, np.arange(720.0), 0).ticks()[1:]
    assert len(ticks) > 2 and [text for _, text in ticks] == [f"{index[round(step)]:%H:%M}" for step, _ in ticks]
