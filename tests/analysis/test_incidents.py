import pickle

import numpy as np
import pandas as pd
import pytest

from cdm_smc import detect, detect_many
from cdm_smc.analysis.incidents.incident import incidents_of
from cdm_smc.analysis.incidents.moves import Points, measure, points_of, size_of
from cdm_smc.analysis.incidents.recorder import MoveRecorder
from cdm_smc.detection.alarms.alarm import Alarm
from cdm_smc.detection.trace import Trace
from tests.conftest import noise, ramp

T = np.arange(1000)
DATES = pd.date_range("2025-01-01", periods=len(T), freq="min")


def step(at, size, seed):
    return noise(len(T), seed) + size * (at <= T)


def alarm(onset, raised, interval=None, regime="jump", revises=None):
    return Alarm(
        raised, onset, interval or (onset - 1, onset + 1), regime, 0.9, "mean", 0, 0, (0, 0), {}, None, None, revises
    )


def move(name, onset, raised, size=4.0, **fields):
    """An alarm in a series that steps at its onset."""
    points = Points(1.0 * T, step(onset, size, 0))
    return measure(name, alarm(onset, raised, **fields), points, onset, raised, 1.0)


def test_one_cause_in_30_series_is_one_incident_led_by_the_largest_against_its_own_past():
    series = {number: 1000 * ramp(1000, 400 + number % 7, 500, 0.08, number) for number in range(29)}
    series["late, tiny", 1] = 0.001 * ramp(1000, 412, 500, 0.3, 29)
    results = detect_many(series)
    incident = max(results.incidents(), key=lambda one: len(one.series))
    assert set(incident.series) == set(series) and incident.series[0] == ("late, tiny", 1)
    assert abs(incident.onset - 400) < 12 and incident.sizes == sorted(incident.sizes, reverse=True)
    raised = [one.index for one in incident.alarms]
    assert raised == sorted(raised) and len(raised) >= 58 and raised[-1] > 500
    assert all(one in results[name].alarms for name, one in zip(incident.alarm_series, incident.alarms, strict=True))


def test_the_sentence_gives_the_true_size():
    (incident,) = detect_many({"a": 50 + 2 * step(600, -12, 1), "b": step(600, 6, 2)}).incidents()
    assert incident.changes == pytest.approx([-24, 6], rel=0.15) and incident.sizes == pytest.approx([12, 6], rel=0.2)
    assert str(incident).startswith(
        "At row 600, 2 series began to change (2 alarms). At first a moved most: it fell by 2"
    )


@pytest.mark.parametrize("end", [300, 600, 999])
def test_a_jump_stays_apart_from_an_earlier_ramp_however_long(end):
    incidents = detect_many({"jump": step(600, 8, 1), "ramp": ramp(1000, 200, end)}).incidents()
    assert [incident.series for incident in incidents] == [["ramp"], ["jump"]]


def test_two_changes_of_one_series_stay_two():
    incidents = detect_many({"a": step(300, 30, 1) + 8 * (T >= 800)}).incidents()
    assert [one.onset for one in incidents] == [300, 800] and incidents[1].sizes == pytest.approx([8], rel=0.25)


def test_changes_of_the_noise_and_series_that_are_constant_or_stuck():
    series = {"stuck": noise(1000, 1) * (T < 500), "noisy": noise(1000, 2) * np.where(T < 500, 1, 8)}
    series |= {"flag": 1.0 * (T >= 500), "huge": step(500, 100, 3), "small": step(500, 3, 4)}
    (incident,) = detect_many(series).incidents()
    assert incident.series == ["huge", "flag", "noisy", "small", "stuck"]
    for name, words in {"stuck": "got stuck", "noisy": "times as noisy", "flag": "after being constant"}.items():
        assert words in str(detect_many({name: series[name]}).incidents()[0])


@pytest.mark.parametrize("seed", range(2, 6))
def test_more_noise_is_not_taken_for_a_move_of_the_level(seed):
    incident = detect_many({"a": noise(1000, seed) * np.where(T < 500, 1, 8)}).incidents()[0]
    assert "times as noisy" in str(incident) and incident.sizes == pytest.approx([7], rel=0.4)


def test_series_are_compared_by_their_times_and_not_by_their_rows():
    series = {
        "reversed": pd.Series(step(600, 20, 1), DATES)[::-1],
        "coarse": pd.Series(step(600, 9, 2), DATES)[::5],
        "next day": pd.Series(step(600, 9, 3), DATES + pd.Timedelta(days=1)),
        "no times": pd.Series(step(600, 9, 4)),
    }
    incidents = detect_many(series, time=True).incidents()
    assert [one.series for one in incidents] == [["reversed", "coarse"], ["next day"], ["no times"]]
    assert incidents[0].onset_time == DATES[600] and incidents[0].changes[0] == pytest.approx(20, rel=0.1)


def test_a_daily_cycle_is_no_incident_though_it_raises_alarms_until_it_is_found():
    index, day = pd.date_range("2025-01-01", periods=1000, freq="10min"), 4 * np.sin(T * 2 * np.pi / 144)
    results = detect_many({n: pd.Series(50 + day + step(800, 10, n), index)[:900] for n in range(3)}, time=True)
    (incident,) = results.incidents()
    assert results.alarm_frame()["index"].min() < 200 and incident.onset == 800
    assert incident.sizes == pytest.approx([10] * 3, rel=0.3)


def test_nothing_to_group():
    assert detect_many({"calm": noise(300), "empty": [], "void": [np.nan] * 50}).incidents() == []


def test_a_vague_alarm_neither_dates_an_incident_nor_joins_two():
    vague = move("vague", 0, 900, regime="rising", interval=(0, 880))
    first, second = incidents_of([vague, move("a", 300, 303, 20), move("b", 302, 306), move("c", 700, 703)])
    assert (first.onset, first.series[0], second.onset, second.series) == (300, "a", 700, ["c"])


def test_revised_alarms():
    taken_back = [move("a", 100, 120, 1, regime="rising"), move("a", 0, 400, regime="steady", revises=120)]
    redated = [move("b", 200, 510, regime="rising"), move("b", 500, 520, 9, revises=510)]
    plain = [move("c", 800, 803, 30), move("c", 0, 900, regime="steady", revises=803)]
    found = [(one.onset, one.series, len(one.alarms)) for one in incidents_of(taken_back + redated + plain)]
    assert found == [(500, ["b"], 2), (800, ["c"], 2)]


def test_a_series_that_is_steady_since_a_jump_keeps_that_jump():
    moves = [move("a", 300, 310), move("a", 500, 560, 0, regime="rising")]
    moves.append(move("a", 298, 700, regime="steady", revises=560))
    assert [one.onset for one in incidents_of(moves)] == [300]


@pytest.mark.parametrize("false_alarms", [100, 1000])
def test_the_false_alarms_of_a_fleet_do_not_link_two_faults(false_alarms):
    rng = np.random.default_rng(0)
    onsets, delays = rng.integers(30, 900, false_alarms).tolist(), rng.integers(5, 60, false_alarms).tolist()
    moves = [
        move(number, at, at + delay, 2, interval=(at - delay // 2, at + delay // 2))
        for number, (at, delay) in enumerate(zip(onsets, delays, strict=True))
    ]
    moves += [move(f"{at}.{n}", at + n % 5, at + 9, 20) for at in (300, 600) for n in range(30)]
    incidents = incidents_of(moves)
    for at in (300, 600):
        (fault,) = [one for one in incidents if any(str(name).startswith(f"{at}.") for name in one.series)]
        assert fault.onset == at and len(fault.series) < 35 + false_alarms / 10


def test_a_recorder_is_bounded_and_does_not_depend_on_its_blocks():
    values, detector = (noise(200_000) + 7 * (np.arange(200_000) >= 9000))[:, None], detect([0.0]).series.detector
    alarms, found = [alarm(9000, 9004), alarm(5000, 9010, regime="rising"), alarm(199_990, 199_995)], []
    for size in (200_000, 137):
        recorder, moves, sizes = MoveRecorder("a", detector), [], []
        for first in range(0, len(values), size):
            block, own = values[first : first + size], [one for one in alarms if first <= one.index < first + size]
            moves += recorder.add(None, Trace(first, block, block, block, None, own, []))
            sizes += [len(pickle.dumps(recorder))] if first % 10 == 0 else []
        found.append([(one.alarm, one.variation, one.course.tolist()) for one in moves + recorder.unfinished()])
    assert found[0] == found[1] and [one[0] for one in found[0]] == alarms and max(sizes) < 100_000


def test_the_summary_of_a_detector_gives_the_size_without_the_rows():
    result = detect(3 * step(900, 10, 1))
    (raised,), points = result.alarms, points_of(result.series.detector)
    size = size_of(measure("a", raised, points, raised.onset, raised.index, 1.0), 930)
    assert len(points.times) < 350 and size[:2] == pytest.approx((10, 30), rel=0.2)


@pytest.mark.parametrize(("fault", "leaders"), [("d04", {"xmv10"}), ("d06", {"xmeas1", "xmv3"}), ("d07", None)])
def test_the_plant(fault, leaders, data):
    incidents = detect_many(pd.read_csv(data / "plant" / f"{fault}.csv")).incidents()
    later = [one for one in incidents if one.alarms[-1].index >= 160]
    assert len(incidents) <= 5 and any(abs(one.onset - 160) <= 3 for one in later)
    assert leaders is None or later[0].series[0] in leaders
