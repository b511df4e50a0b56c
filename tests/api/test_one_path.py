"""Python and the command give one answer for one table."""

import pickle
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cdm_smc
from cdm_smc import Alarm, Detector, InputError, detect, detect_many, read
from cdm_smc.prepare.chain import StageChain
from cdm_smc.prepare.stage import Stage, Steps
from cdm_smc.prepare.timeline import Timeline
from tests.conftest import MEAN_RAMP, alarms_of, command, noise, ramp

HOURS = pd.date_range("2025-01-01", periods=600, freq="30min")
TIMES = {
    "dates": HOURS,
    "zoned": HOURS.tz_localize("Asia/Kolkata"),
    "epoch": 1_700_000_000_000 + 250 * np.arange(600),
    "clock": pd.date_range("2025-01-01 23:00", periods=600, freq="20s").strftime("%H:%M:%S"),
    "numbers": 0.1 * np.arange(600),
    "jitter": np.cumsum(np.random.default_rng(0).uniform(5, 15, 600)).round(2),
}
KEPT = np.setdiff1d(np.arange(600), [*range(50, 60), *range(205, 220), 300])
ORDERS = {"gaps": KEPT, "newest first": KEPT[::-1], "swapped": np.roll(KEPT, 200), "repeats": np.repeat(KEPT, 2)[:900]}
PLAIN = [field.name for field in fields(Alarm) if field.name not in ("time", "onset_time", "rates")]


def plain(alarms):
    records = [asdict(alarm) if isinstance(alarm, Alarm) else alarm for alarm in alarms]
    return [
        [tuple(one[name]) if "interval" in name or name == "channels" else one[name] for name in PLAIN]
        for one in records
    ]


def write(times, rows):
    pd.DataFrame({"time": TIMES[times], "v": 1 - 0.05 * ramp().round(3)}).iloc[rows].to_csv("log.csv", index=False)


@pytest.mark.parametrize(("times", "order"), [*((t, "gaps") for t in TIMES), *(("dates", o) for o in list(ORDERS)[1:])])
def test_read_and_detect_give_the_commands_alarms(times, order, here):
    write(times, ORDERS[order])
    table, expected = read("log.csv"), alarms_of("log.csv", "--output", "out.csv")
    result = detect(table["v"], time=True)
    assert len(expected) >= 2 and plain(result.alarms) == plain(expected)
    assert plain(detect_many(["log.csv"])["log.csv"].alarms) == plain(expected)
    assert plain(detect_many(table, time=True)["v"].alarms) == plain(expected)
    assert set(expected[0]) == {"file", "key", "column", *asdict(result.alarms[0])}
    assert result.log_z == pytest.approx(pd.read_csv("out.csv").sort_values("index")["log_z"].to_numpy())
    assert [alarm.time for alarm in result.alarms] == [table.index[record["index"]] for record in expected]
    if times in ("dates", "zoned"):
        assert [str(alarm.onset_time) for alarm in result.alarms] == [record["onset_time"] for record in expected]
    assert len(result.notes) == command("detect", "log.csv").stderr.count("Note")


@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize("options", [{}, {"model": MEAN_RAMP, "train": 100, "downsample": 2}])
def test_a_detector_with_times_gives_the_commands_alarms_through_restarts(times, options, here):
    write(times, KEPT)
    expected = alarms_of("log.csv", *(part for name, value in options.items() for part in (f"--{name}", value)))
    table, detector, alarms = read("log.csv"), Detector(time=True, **options), []
    for row, (stamp, value) in enumerate(zip(TIMES[times][KEPT].tolist(), table["v"], strict=True)):
        if row in (0, 1, 20, 101, 230):
            detector.save("state")
            detector = pickle.loads(pickle.dumps(Detector.load("state")))
        alarms += detector.update(value, time=stamp).alarms
    assert expected and plain(alarms) == plain(expected)
    stamps = TIMES[times][KEPT]
    for alarm in alarms:
        assert alarm.onset_time == (pytest.approx if times == "numbers" else lambda x: x)(stamps[alarm.onset])


def test_a_period_may_be_a_time_in_python():
    x = pd.Series(ramp() + 20 * (HOURS.hour > 8), HOURS)
    detector = Detector(time=True, period="1d")
    alarms = [alarm for stamp, value in x.items() for alarm in detector.update(value, stamp).alarms]
    assert alarms == detect(x, time=True, period="1d").alarms == detect(x, time=True, period=48).alarms != []


def test_posteriors_and_smoothing_follow_gaps_and_order():
    full = pd.Series(1 - 0.05 * ramp(), HOURS)
    spread, given = (
        detect(full.iloc[KEPT].reindex(HOURS), MEAN_RAMP),
        detect(full.iloc[KEPT[::-1]], MEAN_RAMP, time=True),
    )
    assert given.forecast(3).equals(spread.forecast(3))
    assert given.posterior(100).samples.equals(spread.posterior(KEPT[::-1][100]).samples)
    assert np.allclose(given.smooth(50).to_frame(), spread.smooth(50).to_frame().loc[given.to_frame().index])
    assert np.all(np.diff(given.plot().axes[0].lines[0].get_xdata()) >= 0)


def test_without_time_an_index_only_labels():
    x = pd.Series(ramp(), HOURS).iloc[KEPT[::-1]]
    assert plain(detect(x).alarms) == plain(detect(x.to_numpy()).alarms)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: detect([1.0, 2.0], time=True), "pandas index"),
        (lambda: detect(pd.Series([1.0, 2.0], ["a", "b"]), time=True), "Position 0"),
        (lambda: detect(pd.Series([1.0, 2.0], [HOURS[0], pd.NaT]), time=True), "Position 1"),
        (lambda: detect(noise(99), period="1d"), "needs times"),
        (lambda: detect(noise(9), time="date"), "names a column of a table"),
        (lambda: Detector().update(1.0, time=HOURS[0]), "time=True"),
        (lambda: Detector(time=True).update(1.0), "not a time"),
        (lambda: read("nowhere.csv"), "no such file"),
    ],
)
def test_times_that_cannot_be_used_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_read_takes_the_commands_options(here):
    Path("odd.txt").write_bytes("Tag|Größe|b\n01/02/2025|1,234|x\n02/02/2025|-9|y\n".encode("cp1252"))
    table = cdm_smc.read("odd.txt", "größe", delimiter="|", decimal="comma", date_order="dmy", missing=-9)
    assert list(table.index) == list(pd.date_range("2025-02-01", periods=2))
    assert table["Größe"].tolist() == pytest.approx([1.234, np.nan], nan_ok=True)


@pytest.mark.parametrize("jitter", [0.0, 1.0])
def test_the_timeline_is_bounded_and_leads_back_to_rows(jitter):
    timeline = Timeline()
    times = 10.0 * np.arange(2_000_000) + jitter * np.random.default_rng(0).random(2_000_000)
    for part in times.reshape(-1, 50_000):
        list(timeline.push(Steps.of(part[:, None], part)))
    assert timeline.origin(12_345, 1_999_999) == 12_345
    assert timeline.time_of(12_345, 1_999_999) == pytest.approx(times[12_345], abs=jitter)
    assert len(timeline.knots) < (100_000 if jitter else 2)


def test_a_new_stage_is_saved_without_further_work(monkeypatch, tmp_path):
    class Total(Stage):
        def __init__(self):
            self.total = np.zeros(1)

        def push(self, steps):
            values = self.total + np.cumsum(steps.values, axis=0)
            self.total = values[-1]
            yield steps._replace(values=values)

    usual = StageChain.__init__
    monkeypatch.setattr(StageChain, "__init__", lambda *a, **k: usual(*a, **k) or setattr(a[0], "total", Total()))
    x, detector = np.diff(ramp(), prepend=0), Detector()
    for value in x[:150]:
        detector.update(value)
    detector.save(tmp_path / "state")
    detector = Detector.load(tmp_path / "state")
    assert [step.index for step in map(detector.update, x[150:]) if step.alarm] == [a.index for a in detect(x).alarms]
    assert [alarm.regime for alarm in detect(x).alarms] == ["rising", "steady"]
