import html
import re

import numpy as np
import pytest

from cdm_smc.serve import page
from tests.browser import dom, probe
from tests.conftest import noise, ramp
from tests.serve.conftest import table

NAME = '<img src=x onerror="document.title=1"></script>&'
T = np.arange(3000)
COLUMNS = {
    "calm": 20 + noise(3000),
    "leak": 50 + ramp(3000, 2000, 9999, 0.02, seed=1),
    NAME: 40 + noise(3000, 2) + 12 * (T >= 600),
    "follower": 400 + 10 * noise(3000, 3) + 50 * (T >= 603),
    "gone": 20 + noise(2900, 4),
}


def text_of(markup):
    return html.unescape(re.sub("<[^>]*>", " ", markup))


def test_the_live_page_in_a_browser(rig):
    rig.queries["q"] = table(COLUMNS)
    with rig.started({"history": "7d", "upper_limit": 450}, {"name": "mem", "history": "7d", "upper_limit": 95}):
        assert "still reading its history" in dom(rig.url)
        rig.at(2999)
        seen = dom(rig.url + "?search=mem+host=")
        (rig.folder / "page.html").write_text(rig.get(), encoding="utf-8")
    assert "<img" not in seen and "watch.toml" in re.search("<title>(.*)</title>", seen)[1]
    assert re.findall('<h2 class="part">(.*?)</h2>', seen) == [
        "Incidents",
        "Moving now",
        "Nearest to a limit",
        "Silent or stuck",
        "All series",
    ]
    assert seen.count("<svg") == 5 and seen.count('class="fan"') == 1 and 'http-equiv="refresh"' in seen
    assert "mem{host=gone} is silent, with no value after 2025-06-17 15:26." in text_of(seen)
    script = "return [page.images.length, page.documentElement.scrollWidth, page.querySelectorAll('tbody tr').length]"
    assert probe(rig.folder / "page.html", script, width=360) in ([0, width, 10] for width in range(361))


@pytest.mark.parametrize("rows", [[2999], [590, *range(598, 612), 640, 700, 2999]], ids=["history", "live"])
def test_incidents_and_changes_are_true_and_outlast_a_restart(rows, rig):
    rig.queries["q"] = table(COLUMNS)
    with rig.started({"history": "7d"}):
        for row in rows:
            rig.at(row)
        rig.exporter.followers[0].store.save(rig.exporter.followers[0]._state)
    with rig.started({"history": "7d"}):
        text = text_of(rig.get())
    # Row 600 is at 01:07.
    found = re.search(r"At 2025-06-16 01:0\d, 2 series began .*? w{host=<img.*? moved most: it rose by ([\d.]+)", text)
    assert float(found[1]) == pytest.approx(12, abs=1.5)
    changes = dict(
        re.findall(r"host=(calm|leak|follower)} +\w+ [^a-z]*?(no change|\(\+\d+%\))", text.split("All series")[1])
    )
    assert changes["calm"] == "no change" and changes["leak"] in ("(+39%)", "(+40%)", "(+41%)")
    assert changes["follower"] in ("(+12%)", "(+13%)")


def test_a_failure_is_on_the_page(rig):
    rig.queries |= {"q": table({"a": noise(99)}), "none": table({})}
    with rig.started({}, {"name": "e", "query": "none"}):
        rig.at(50)
        assert 'The query of the watch "e" matches no series.' in text_of(rig.get())
        rig.server.fault = lambda request, reply: (503, "<b>down")
        rig.at(60)
        markup = rig.get()
    assert re.search(
        '"w" is failing: .* HTTP 503 with "<b>down". Its results are those of 2025-06-15 15:57', text_of(markup)
    )
    assert "incomplete" in re.search("<h1>(.*)</h1>", markup)[1]


def test_only_the_first_series_have_plots_and_a_search_finds_the_others(rig, monkeypatch):
    monkeypatch.setattr(page, "_MOST_PLOTS", 2)
    rig.queries["q"] = table(
        {name: x[2000:] for name, x in COLUMNS.items()} | {"one value": np.r_[np.nan * T[:999], 1]}
    )
    with rig.started():
        rig.at(999)
        assert rig.get().count("<svg") == 2 and "?search=" in rig.get() and "host=one value" in rig.get()
        assert rig.get("?search=calm").count("<svg") == 1 and "<i>" not in rig.get("?search=<i>")
        assert "host=one value" in rig.get("?search=value")


def test_the_swings_before_a_cycle_was_found_are_no_incidents(rig):
    t = np.arange(8 * 1440)
    rig.queries["q"] = table({"a": 50 + 8 * np.sin(2 * np.pi * t / 1440) + noise(len(t))})
    with rig.started({"history": "8d"}):
        rig.at(len(t) - 1)
        assert "No change in 1 series" in rig.get() and rig.exporter.followers[0].findings.series[0].alarm_count > 0
