"""On irregular times, a drift moves by the time that has passed."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.irregular import INTERVALS, declared_coverage, declared_model, measure
from cdm_smc import Detector, detect
from cdm_smc.prepare.chain import StageChain
from cdm_smc.prepare.stage import Steps
from cdm_smc.prepare.timeline import LONGEST_GAP, Timeline
from tests.conftest import alarms_of
from tests.fleet.tables import same_checkpoints

IRREGULAR = [name for name in INTERVALS if name != "regular"]


def times_of(kind, count, seed=0):
    return INTERVALS[kind](np.random.default_rng(seed), count).cumsum()


def noisy(level, times, seed=0):
    return pd.Series(level + np.random.default_rng(seed).normal(size=len(times)), times)


def chain(**options):
    usual = {"time": True, "hold": False, "counter": False, "period": None, "downsample": 1, "restarts": True}
    return StageChain(1, **usual | options)


def pushed(stage, values, times, size=10**9):
    """Return the blocks that a stage makes of rows which come `size` at a time."""
    parts = [slice(start, start + size) for start in range(0, len(times), size)]
    return [block for part in parts for block in stage.push(Steps.of(values[part, None], times[part]))]


def durations_of(blocks):
    return np.concatenate([np.ones(len(b.rows)) if b.durations is None else b.durations for b in blocks])


def last_durations(moves):
    """Return the durations of the steps for rows that come so many minutes apart, after an irregular one."""
    times = 60.0 * np.cumsum([*np.ones(40), 0.5, *moves])
    return durations_of(pushed(Timeline(), times, times))[41:].tolist()


@pytest.mark.parametrize(
    "times",
    [
        10 * np.arange(300) + np.random.default_rng(0).uniform(-0.4, 0.4, 300),
        pd.date_range("2000", periods=300, freq="MS").to_numpy("M8[s]").astype(float),
        pd.bdate_range("2000", periods=300).to_numpy("M8[s]").astype(float),
        np.repeat(np.arange(100.0), 3),
    ],
)
def test_regular_times_have_no_durations(times):
    assert all(block.durations is None for block in pushed(Timeline(), times, times))


@pytest.mark.parametrize("kind", IRREGULAR)
def test_the_durations_add_up_to_the_time_between_rows(kind):
    times, timeline, revised = times_of(kind, 300), Timeline(), np.empty(0)
    blocks = pushed(timeline, times, times)
    for block in blocks:
        revised = revised if block.earlier_durations is None else block.earlier_durations
        revised = np.append(revised, durations_of([block]))
    has_row = ~np.isnan(np.concatenate([block.values[:, 0] for block in blocks]))
    assert np.diff(revised.cumsum()[has_row]) * timeline.interval == pytest.approx(np.diff(times))
    assert 0 <= durations_of(blocks).min() < durations_of(blocks).max() <= 1.5


def test_no_time_passes_before_a_repeated_or_late_row_and_a_long_gap_is_cut():
    assert last_durations([1, 0, 2.5]) == pytest.approx([1, 0, 2.5 / 3, 2.5 / 3, 2.5 / 3])
    assert last_durations([1, -0.25, 1]) == pytest.approx([1, 0, 0.75])
    assert last_durations([1e6]) == [1.0] * (LONGEST_GAP + 1)


def test_the_hour_that_comes_twice_takes_two_hours():
    true = pd.Timestamp("2024-10-26 20:00", tz="UTC") + pd.to_timedelta(300 * times_of("uniform", 120), "s")
    local, timeline = true.tz_convert("Europe/Berlin").tz_localize(None).to_numpy("M8[ms]").astype(float), Timeline()
    durations = durations_of(pushed(timeline, local, local / 1000)[-1:])
    assert np.diff(local).min() < 0
    assert durations.sum() * timeline.interval == pytest.approx((true[-1] - true[25]).total_seconds())


@pytest.mark.parametrize("options", [{"counter": True}, {"downsample": 3}, {"period": 6}, {"hold": True}])
@pytest.mark.parametrize("regular_rows", [0, 60])
def test_the_stages_do_not_depend_on_blocks(options, regular_rows):
    times = np.append(np.arange(-regular_rows, 0), times_of("exponential", 200))
    values, results = noisy(9 * times, times).to_numpy(), []
    for size in (1, 7, 1000):
        blocks = pushed(stages := chain(**options), values, times, size)
        steps = np.concatenate([block.values for block in blocks])
        restarts = [restart[2:] for block in blocks for restart in block.restarts]
        results.append([steps, durations_of(blocks), restarts, stages.state()])
    np.testing.assert_equal(results[1:], [results[0]] * 2)


@pytest.mark.parametrize("kind", IRREGULAR)
def test_downsampled_steps_of_a_ramp_rise_by_their_durations(kind):
    times = times_of(kind, 1500)
    blocks = pushed(stages := chain(downsample=4), times, times)
    values, elapsed = np.concatenate([block.values[:, 0] for block in blocks]), durations_of(blocks).cumsum()
    errors = (values / (4 * stages.timeline.interval) - elapsed)[len(values) // 4 :]
    assert np.nanquantile(np.abs(errors - np.nanmedian(errors)), 0.8) < 1e-6


def test_a_counter_gives_the_gain_per_interval():
    times = times_of("exponential", 400)
    result = detect(pd.Series(7 * times, times), time=True, counter=True)
    gains = result.to_frame()["value"].iloc[26:].dropna()
    assert len(gains) > 250 and gains.to_numpy() == pytest.approx(7 * np.median(np.diff(times[:26])))


def test_a_counter_raises_no_alarm_while_its_interval_is_learnt():
    alarms = 0
    for seed in range(20):
        times = times_of("exponential", 100, seed)
        alarms += len(detect(noisy(100 * times, times, seed), time=True, counter=True).alarms)
    assert alarms <= 2


@pytest.mark.parametrize("counter", [False, True])
def test_one_stray_row_does_no_harm(counter):
    regular = np.arange(3000) + np.random.default_rng(3).uniform(-0.04, 0.04, 3000)
    times = np.sort(np.append(regular, 1500.4))
    x = noisy((1000 if counter else 1) * times, times)
    with_it, without = (detect(rows, time=True, counter=counter) for rows in (x, x.drop(1500.4)))
    assert [alarm.index for alarm in with_it.alarms] == [alarm.index for alarm in without.alarms]
    assert with_it.status().level == pytest.approx(without.status().level, abs=0.5)
    assert with_it.status().rate_per_time == pytest.approx(0 if counter else 1, abs=2e-4)


@pytest.mark.parametrize(("kind", "long"), [("uniform", True), ("exponential", False), ("bursty", False)])
def test_the_interval_of_the_rate_covers_the_slope(kind, long):
    runs = 60
    found = measure(kind, long, 2.0 if long else 5.0, runs)
    least = 0.85 - 2 * np.sqrt(0.85 * 0.15 / runs)
    assert min(found["alarms"], found["status"], found["segments"]) > least and found["rising"] > 0.95
    assert found["status sd"] < (0.01 if long else 0.06)  # Rounding the intervals at least doubles it.


@pytest.mark.parametrize("slope", [1, 20])
def test_a_steep_ramp_is_announced_once(slope):
    later = 0
    for seed in range(20):
        times = times_of("uniform", 700, seed)
        alarms = detect(noisy(slope * np.maximum(times - times[200], 0), times, seed), time=True).alarms
        later += sum(alarm.index > 230 for alarm in alarms)
    assert later <= 4  # With full trust in the alarm filter there are over 10.


def test_change_forecast_and_time_to_a_limit_go_by_time():
    times = times_of("log-normal", 800)
    level = 3 * np.maximum(times - times[300], 0)
    result, interval = detect(noisy(level, times), time=True), np.median(np.diff(times[:26]))
    assert result.status().change == pytest.approx(level[-1], abs=4)
    assert result.segments()["change"].sum() == pytest.approx(level[-1], abs=1)
    assert result.segments()["rate"].iloc[-1] == pytest.approx(3 * interval, rel=1e-3)
    assert result.forecast(50)["value"].iloc[-1] == pytest.approx(level[-1] + 3 * 50 * interval, abs=2)
    assert result.time_to(level[-1] + 300).time == pytest.approx(times[-1] + 100, abs=1.5)


def test_a_silent_series_keeps_its_last_level():
    times = np.append(times_of("uniform", 300), 320 + 0.3 * np.arange(50))
    status = detect(noisy(3 * times, times).mask(times > 321), time=True).status()
    assert status.condition == "silent" and status.level == pytest.approx(3 * 320.9, abs=3)


def test_a_cycle_keeps_the_rate_and_the_forecast():
    hours = times_of("uniform", 600)

    def level(hours):
        return 0.5 * hours + 20 * np.sin(2 * np.pi * hours / 24)

    x = noisy(level(hours), pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h"))
    result, interval = detect(x, time=True, period="1d"), np.median(np.diff(hours[:26]))
    assert result.status().rate == pytest.approx(0.5 * interval, rel=0.02)
    expected = level(hours[-1] + interval * np.arange(1, 25))
    assert result.forecast(24)["value"].to_numpy() == pytest.approx(expected, abs=4)


def test_a_restart_for_a_cycle_has_the_durations_of_its_steps():
    times = times_of("uniform", 300)
    blocks = pushed(chain(period=40), np.sin(times), times)
    (restart,) = blocks[-1].restarts
    before = durations_of(blocks)[: restart.position - len(blocks[-1].rows)]
    assert len(restart.durations) == len(restart.past) and (restart.durations[-30:] == before[-30:]).all()


@pytest.mark.parametrize("regular_rows", [0, 150])
def test_blocks_updates_and_checkpoints_give_the_same(regular_rows, here):
    times = np.append(np.arange(-regular_rows, 0), times_of("exponential", 400)).round(3)
    x = noisy(np.abs(times - 200), pd.Index(times, name="time")).round(3)
    whole, detector, alarms, rates = detect(x, time=True), Detector(time=True), [], []
    for row, (time, value) in enumerate(x.items()):
        if row in (2, 9, 26, 151, 300):
            detector.save("state")
            detector = Detector.load("state")
        step = detector.update(value, time=time)
        alarms += step.alarms
        rates.append(step.rates["mean"].mean)
    assert len(alarms) > 1 and alarms == whole.alarms and detector.status() == whole.status()
    assert rates == whole.to_frame()["mean_rate"].tolist()
    x.to_csv("x.csv")
    printed = [alarm["rate_per_time"] for alarm in alarms_of("x.csv")]
    assert printed == pytest.approx([alarm.rate_per_time for alarm in alarms])


@pytest.mark.parametrize("flags", [[], ["--model", "MeanRamp"]])
def test_batching_changes_nothing(flags, small_blocks, here):
    rng, tables = np.random.default_rng(0), []
    for host in range(12):
        moves = np.ones(400) + (host % 2) * rng.uniform(-0.05, 0.05, 400)
        odd = slice(10 * host, None if host % 3 == 0 else 10 * host + 2)
        moves[odd] = rng.integers(0, 9, len(moves[odd])) / 4
        times = moves.cumsum()
        values = 1 - 0.004 * np.maximum(times - 250, 0) + rng.normal(0, 0.05, 400)
        tables.append(pd.DataFrame({"time": 64 * times, "host": host, "v": values}))
    pd.concat(tables).sort_values("time", kind="stable").to_csv("long.csv", index=False)
    together = alarms_of("long.csv", "--by", "host", *flags, "--checkpoint", "together")
    assert sum(small_blocks) > 100
    visited = alarms_of("long.csv", "--by", "host", *flags, "--checkpoint", "visited", "--output", "rows.csv")
    assert len(visited) > 5 and together == visited and same_checkpoints("together", "visited")


@pytest.mark.parametrize("long", [False, True])
def test_a_declared_models_interval_covers_the_slope(long):
    """The share among 50 series has a standard error of 0.042."""
    assert declared_coverage("exponential", long, 2.0, 50) > 0.9 - 3 * 0.042


@pytest.mark.parametrize("filter", ["marginal", "guided"])
def test_an_alarm_stands_while_the_interval_is_learnt_also_through_restarts(filter, here):
    times, model = times_of("uniform", 40), declared_model(True, 1.0)
    x = noisy(1.5 * np.maximum(times - times[6], 0), times)
    options = {"time": True, "filter": filter, "n_particles": None if filter == "marginal" else 300}
    result, detector, log_z = detect(x, model, **options), Detector(model, **options), []
    assert [alarm.index < 14 for alarm in result.alarms] == [True]
    for time, value in x.items():
        detector.save("state")
        detector = Detector.load("state")
        log_z.append(detector.update(value, time).log_z)
    assert log_z == list(result.log_z)
    if filter == "marginal":
        now = result.status()
        assert now.rate_per_time == pytest.approx(1.5, abs=0.05)
        assert result.smooth(200).to_frame()["mean_rate"].iloc[-1] == pytest.approx(now.rate, rel=0.01)


def test_auto_trains_on_the_durations_too():
    times = times_of("exponential", 200)
    now = detect(noisy(2 * times, times), time=True, train=150).status()
    assert now.rate_per_time == pytest.approx(2, abs=0.03) and now.rate_per_time_sd < 0.03
