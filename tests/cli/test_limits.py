"""The command's limits: their sides, the deadline, earlier units, and the order of many series."""

import re

import numpy as np
import pandas as pd
import pytest

from cdm_smc import Lifetimes, detect
from tests.analysis.test_lifetimes import PATHS, knee
from tests.conftest import MEAN_RAMP, command, noise, piped, refusal

T, DAYS = np.arange(200), pd.date_range("2025-01-01", periods=200, name="date")
#: The limits are 0 and 100. `soon` gets to the upper one in 20 days, `low` to the lower in 50, and `late` in 300.
FLEET = pd.DataFrame(
    {"late": 0.2 * T + 0.2, "calm": 50 + 0 * T, "soon": 12.4 + 0.4 * T, "over": 104 + 0 * T, "low": 49.8 - 0.2 * T},
    DAYS,
) + 0.1 * noise(1000).reshape(200, 5)


def order_in(text):
    return re.findall(r'"(\w+)" (?:goes on|has reached)', text)


@pytest.mark.parametrize("layout", ["columns", "files"])
def test_many_series_are_listed_soonest_first(layout, here):
    FLEET.to_csv("fleet.csv")
    for name in FLEET:
        FLEET[name].to_csv(f"{name}.csv")
    given = ["fleet.csv", "--all-columns"] if layout == "columns" else [f"{name}.csv" for name in FLEET]
    done = command("detect", *given, "--upper-limit", 100, "--lower-limit", 0, "--report", "out.html")
    assert done.exit_code == 0 and order_in(done.stdout) == ["over", "soon", "low", "late"]
    assert "2 series are not heading for 100." in done.stdout and "4 series are not heading for 0." in done.stdout
    page = (here / "out.html").read_text()
    assert re.findall(r"<h2>.*?(\w+)</h2>", page) == ["over", "soon", "low", "late", "calm"]
    assert page.count('class="fan"') == 3


@pytest.mark.parametrize(
    ("column", "within", "status"),
    [("soon", "30d", 1), ("soon", "2w", 0), ("soon", "30", 1), ("soon", "10", 0), ("over", "0", 1), ("calm", "99y", 0)],
)
def test_the_deadline_sets_the_status(column, within, status, here):
    FLEET.to_csv("x.csv")
    done = command("detect", "x.csv", "--column", column, "--upper-limit", 100, "--fail-within", within, "--json")
    assert done.exit_code == status and "100" in done.stderr


def test_the_deadline_holds_for_a_stream_a_silent_key_and_an_empty_run(here):
    lines, flags = FLEET["soon"].to_csv().splitlines(keepends=True), ["--upper-limit", 100, "--fail-within"]
    assert [piped(lines, *flags, within, "--checkpoint", within).exit_code for within in ("30d", "2w")] == [1, 0]
    assert "cannot be checked" in piped([], *flags, "30d", "--checkpoint", "30d").stderr
    assert "in rows" in piped(["step,x\n", *(f"{t},{t / 3}\n" for t in T)], "--time", "step", *flags, "30d").stderr
    pd.concat([FLEET[["soon"]][:150].assign(part="a"), FLEET[["soon"]].div(9).assign(part="b")]).to_csv("x.csv")
    assert [command("detect", "x.csv", "--by", "part", *flags, d).exit_code for d in ("30d", "1w")] == [1, 0]


def test_earlier_units_with_other_columns_or_another_unit_are_refused(here):
    pd.DataFrame({"wear": [f"{x:.3f} s" for x in knee(200)[:140]]}).to_csv("x.csv", index=False)
    pd.DataFrame({"wear": [f"{x:.3f} ms" for x in PATHS[0]]}).to_csv("ms.csv", index=False)
    assert 'values in "ms" and "s"' in refusal("detect", "x.csv", "--limit", 1, "--like", "ms.csv")
    tables = [pd.DataFrame({"battery": n, "load": 0.01 * np.arange(len(x)), "wear": x}) for n, x in enumerate(PATHS)]
    pd.concat(tables).to_csv("old.csv", index=False)
    assert "with --column" in refusal("detect", "x.csv", "--limit", 1, "--like", "old.csv")
    assert (
        "12 earlier units" in command("detect", "x.csv", "--limit", 1, "--like", "old.csv", "--column", "wear").stderr
    )


def test_a_duration_counts_time_and_a_bare_number_rows(here):
    FLEET["soon"].set_axis(pd.date_range("2025", periods=200, freq="min", name="time")).to_csv("x.csv")
    statuses = [command("detect", "x.csv", "--limit", 100, "--fail-within", d).exit_code for d in ("1h", "10m", "10")]
    assert statuses == [1, 0, 0]


@pytest.mark.parametrize("layout", ["files", "columns", "keys", "unnamed keys"])
def test_earlier_units_come_from_files_columns_or_keys(layout, here):
    x, flags = knee(200, 77)[:140], ["--like", "old.csv"]
    pd.DataFrame({"unit": "new", "wear": x}).to_csv("x.csv", index=False)
    if layout == "files":
        for number, path in enumerate(PATHS):
            pd.DataFrame({"wear": path, "heat": 20.5}).to_csv(f"{number}.csv", index=False)
        flags = [word for number in range(len(PATHS)) for word in ("--like", f"{number}.csv")]
    elif layout == "columns":
        pd.DataFrame({f"u{number}": pd.Series(path) for number, path in enumerate(PATHS)}).to_csv(
            "old.csv", index=False
        )
    else:
        tables = [pd.DataFrame({"unit": number, "wear": path}) for number, path in enumerate(PATHS)]
        pd.concat(tables).to_csv("old.csv", index=False)
        flags += ["--by", "unit"] * (layout == "keys")
    done = command("detect", "x.csv", "--column", "wear", "--limit", 1, *flags)
    assert str(detect(x).time_to(1.0, like=Lifetimes(PATHS, 1.0))) in done.stdout
    assert "12 earlier units that reached 1" in done.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--fail-within", "30d"], "needs --upper-limit"),
        (["--like", "old.csv"], "needs --upper-limit"),
        (["--limit", 1, "--fail-within", "soon"], "--fail-within takes rows, or a time"),
        (["--limit", 1, "--fail-within", "30d"], "give --fail-within in rows"),
        (["--upper-limit", 1, "--lower-limit", 2], "must be below the upper"),
        (["--upper-limit", "nan"], "finite number"),
        (["--lower-limit", 1, "--like", "old.csv"], "head the other way"),
        (["--limit", -1, "--like", "old.csv"], '"old.csv: wear" heads away from the limit -1'),
        (["--limit", 1, "--like", "empty.csv"], "empty.csv: it is empty"),
        (["--limit", 1, "--like", "absent.csv"], "absent.csv"),
        (["--limit", 1, "--like", "old.csv", "--counter"], "neither with --counter"),
        (["--limit", 1, "--like", "old.csv", "--model", MEAN_RAMP], "its own dynamics"),
        (["--limit", 1, "--like", "old.csv", "--output", "old.csv"], "would replace an input"),
    ],
)
def test_bad_flags_are_refused(flags, message, here):
    pd.DataFrame({"wear": knee(200)[:140]}).to_csv("x.csv", index=False)
    pd.DataFrame({"wear": PATHS[0]}).to_csv("old.csv", index=False)
    (here / "empty.csv").touch()
    assert message in refusal("detect", "x.csv", *flags)


def test_the_fan_bends_with_the_futures_and_ends_at_the_interval():
    result = detect(np.expm1(T / 50) + 0.1 * noise(200))
    found, axes = result.time_to(200), result.plot(limit=(-100, 200)).axes[0]
    corners = next(c for c in axes.collections if len(c.get_paths()[0]) > 40).get_paths()[0].vertices
    assert np.unique(corners[corners[:, 1] == 200, 0]) - 199 == pytest.approx(found.interval)
    steps, levels = axes.lines[-2 if len(axes.lines[-1].get_xdata()) == 2 else -1].get_data()
    assert np.interp((levels[0] + 200) / 2, levels, steps) - 199 > 0.55 * found.steps
