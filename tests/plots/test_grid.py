import re
import struct

import numpy as np
import pandas as pd
import pytest

from cdm_smc.api import views
from tests.conftest import command, noise, ramp

CALM = {f"calm{number}": 10 + noise(200, number) for number in range(47)}
MOVED = {
    "stepped": 10 + noise(200) + 8 * (np.arange(200) > 99),
    "late": ramp(200, 50, 200, 0.1),
    "soon": ramp(200, 50, 200, 0.3),
}


def test_fifty_series_are_one_page(here):
    pd.DataFrame(CALM | MOVED).to_csv("x.csv", index=False)
    assert command("segments", "x.csv", "--all-columns", "--plot", "x.png").exit_code == 0
    width, height = struct.unpack(">II", (here / "x.png").read_bytes()[16:24])
    assert width <= 2500 and height < 1.4 * width


@pytest.mark.parametrize(("flags", "order"), [(["--upper-limit", 60], ["soon", "late", "stepped"]), ([], ["stepped"])])
def test_the_most_important_come_first_and_the_rest_are_left_out(flags, order, here, monkeypatch):
    monkeypatch.setattr(views, "MOST_PLOTTED", 4)
    series = dict(list(CALM.items())[:4]) | {"$void^$": np.nan} | {name: MOVED[name] for name in order[::-1]}
    pd.DataFrame(series).to_csv("x.csv", index=False)
    done = command("detect", "x.csv", "--all-columns", "--plot", "x.svg", *flags)
    drawn = re.findall(r"<!-- (soon|late|stepped|calm\d) -->", (here / "x.svg").read_text())
    assert drawn[: len(order)] == order and len(drawn) <= 4 and "--plot draws 4 of the" in done.stderr
