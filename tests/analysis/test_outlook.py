"""The time to a limit, from a series' own past."""

import runpy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdm_smc import Detector, InputError, detect
from cdm_smc.analysis.outlook import prior
from cdm_smc.analysis.outlook.course import Course, fit_course
from cdm_smc.analysis.outlook.futures import passages
from cdm_smc.analysis.outlook.readings import Readings
from tests.conftest import alarms_of, command, model, noise, ramp

T = np.arange(1500)
HOURS = pd.date_range("2025-01-01", periods=1500, freq="h", name="time")


def coverage(cases):
    """Return the shares that are covered and within 1.5×, and the median of late/early, for (outlook, truth) pairs."""
    early, median, late, truth = np.array([(o.interval[0], o.steps, o.interval[1], left) for o, left in cases]).T
    covered = (early <= truth) & (truth <= late)
    return covered.mean(), np.mean(np.abs(np.log(median / truth)) < np.log(1.5)), np.median(late / early)


@pytest.mark.slow
def test_a_straight_ramp_keeps_a_sharp_answer():
    rng, cases = np.random.default_rng(0), []
    for seed in range(200):
        rate = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, -0.7)
        length, ahead = round(rng.uniform(8, 15) / abs(rate)), rng.integers(50, 500)
        cases.append((detect(ramp(300 + length, 300, 9999, rate, seed)).time_to(rate * (length + ahead)), ahead))
    covered, near, width = coverage(cases)
    assert covered >= 0.9 - 2 * 0.021 and near >= 0.9 and width < 2
    assert np.mean([found.course is None for found, _ in cases]) > 0.95


@pytest.mark.slow
def test_the_real_families_meet_their_targets(data, monkeypatch):
    monkeypatch.syspath_prepend(data.parent)
    table = runpy.run_path(str(data.parent / "answers.py"))["score_outlooks"](data)
    # The least covered, the least within 1.5×, and the most late/early: by itself, and then taught.
    targets = {
        "straight": [0.85, 0.95, 2],
        "engines": [0.82, 0.5, 7, 0.85, 0.8, 3.5],
        "filters": [0.75, 0.5, 5, 0.85, 0.72, 3.1],
        "batteries": [0.8, 0.58, 4, 0.85, 0.95, 2.5],
        "cracks": [0.85, 0.9, 4, 0.85, 0.95, 1.5],
    }
    for family, bounds in targets.items():
        for suffix, (covered, near, width) in zip(("", ", taught"), np.reshape(bounds, (-1, 3)), strict=False):
            got = [table[family][f"time{line}{suffix}"] for line in (" covered", " within 1.5×", "'s late/early")]
            assert got[0] >= covered and got[1] >= near and got[2] <= width, (family, suffix, got)


def test_the_fit_finds_the_level_the_rate_and_its_growth():
    t, truth, errors = np.arange(-199.0, 1), np.array([30, 30 * 3 / 200, 3 / 200]), []
    for seed in range(40):
        readings = Readings.of_values(t, 30 * np.exp(3 * t / 200) + 0.3 * noise(200, seed))
        draws = np.array(fit_course(readings, [], 199, 500, np.random.default_rng(seed))[:3])
        errors.append((draws.mean(axis=1) - truth)[:2] / draws[:2].std(axis=1))
        assert np.median(draws, axis=1) == pytest.approx(truth, rel=0.3)
    assert np.mean(np.abs(errors) < 1.645, axis=0).min() >= 0.9 - 2 * 0.047


def test_without_changes_the_futures_follow_the_closed_form(monkeypatch):
    for name in ("GROWTH_DOUBT", "BENT_RENEWALS", "STRAIGHT_RENEWALS", "RENEWALS_BY_GROWTH", "LEAST_WANDER"):
        monkeypatch.setattr(prior, name, 0.0)
    growth, none, levels = np.array([-0.002, 0.0, 0.01, 0.03]), np.zeros(4), np.array([-50.0, -100.0])
    steps = passages(Course(none, none - 1, growth, none, none, 100.0), levels, -1, True, np.random.default_rng(0))
    exact = [[np.log1p(g * gap) / g if g else gap for gap in (50, 100)] for g in growth]
    assert steps == pytest.approx(np.array(exact), rel=0.01)


@pytest.mark.parametrize(
    ("level", "course"),
    [
        (lambda u: np.expm1(4 * u) / np.expm1(4), "speeding up"),
        (lambda u: -np.expm1(-2.5 * u) / -np.expm1(-2.5), "slowing down"),
        (lambda u: 0.25 * -np.expm1(-u / 0.05) + 0.25 * u + 0.5 * u**5, "speeding up"),  # Fast, slow, and fast again.
    ],
)
def test_a_rate_that_changes_is_allowed_for_and_named(level, course):
    found = [detect(level(T[:320] / 399) + 0.004 * noise(320, seed)).time_to(1) for seed in range(10)]
    covered, near, _ = coverage([(one, 80) for one in found])
    assert covered >= 0.8 and near >= 0.7
    assert sum(one.course == course and str(one).endswith(f"and {course}") for one in found) >= 8


def test_a_few_readings_are_enough_or_are_said_to_be_too_few():
    crack = 10 * np.exp(0.06 * T[:12] + 0.008 * T[:12] ** 2)
    found = detect(crack[:7]).time_to(crack[9])
    assert found.verdict == "heading" and found.interval[0] < 3 < found.interval[1] < 6
    assert detect(crack[:7]).time_to(crack[6] - 0.5).verdict == "passed"
    for few in (crack[:1], crack[:3], np.ones(8), [np.nan] * 30, [1, np.nan, 2] + [np.nan] * 20):
        found = detect(few).time_to(99)
        assert found.verdict == "too few" and "too few values" in str(found) and "not heading" not in str(found)
    assert detect(np.ones(12)).time_to(99).verdict == "not heading"


def test_repeated_steps_are_a_course_and_a_steeper_present_drift_comes_first():
    stairs = 16.0 * (T // 100) + noise(1500)
    assert detect(stairs).time_to(stairs[-1] + 160).steps == pytest.approx(1000, rel=0.2)
    assert detect(16.0 * (T // 100)).time_to(5000).steps == pytest.approx(30_000, rel=0.3)
    sudden = detect(0.01 * T + noise(1500) + 0.5 * np.maximum(T - 1459, 0)).time_to(55)
    assert sudden.steps == pytest.approx(20 / 0.51, rel=0.3)
    cleaned_up = detect(20 + 0.2 * (T[:1400] % 250) + 0.3 * noise(1400)).time_to(90)
    assert cleaned_up.steps == pytest.approx((90 - 49.8) / 0.2, rel=0.2)


@pytest.mark.parametrize("name", [None, "mean_ramp.py"])
def test_a_level_beyond_its_side_has_passed_whatever_it_does_now(name):
    scale, declared = (0.01, model(name)) if name else (1.0, None)
    x = 1 + scale * (np.interp(T[:600], [0, 100, 300, 400, 600], [0, 0, 20, 20, 17]) + 0.3 * noise(600))
    result, limit = detect(x, declared), 1 + 10 * scale
    for side in ("upper", None):
        found = result.time_to(limit, side=side)
        assert (found.verdict, found.steps, found.side, bool(found.notes)) == ("passed", 0, "upper", not side)
    assert result.time_to(limit, side="lower").verdict != "passed"
    assert result.time_to(1 + 30 * scale, side="lower").verdict == "passed"


def test_without_a_side_the_sentence_gives_the_level():
    full = detect(96 + 0.01 * noise(300))
    assert str(full.time_to(95, "upper")) == "it has reached 95; it is now at 96, above that limit"
    assert str(full.time_to(95)).endswith("it is now at 96, above that limit")
    assert detect(np.minimum(90 + T[:300] / 25, 100)).time_to(100, "upper").verdict == "passed"
    with pytest.raises(InputError, match='"upper" or "lower", not \'up\''):
        full.time_to(95, side="up")


def test_a_drain_after_a_recharge_goes_by_its_own_rate():
    rounds = [np.append(100 - 0.1 * T[:rows], np.linspace(100 - 0.1 * rows, 100, 20)) for rows in (640, 770, 700)]
    x = np.concatenate([*rounds, 100 - 0.1 * T[:150]])
    found = [detect((x + 0.3 * noise(len(x), seed)).round()).time_to(0) for seed in range(8)]
    assert min(coverage([(one, 851) for one in found])[:2]) >= 0.85


def test_a_young_drift_gets_later_answers_for_further_limits():
    young = [detect(np.append(np.zeros(100), 0.1 * T[:10]) + 0.1 * noise(110, seed)) for seed in range(12)]
    medians = np.array([[result.time_to(limit).steps for limit in (5, 20, 120)] for result in young])
    assert (np.diff(medians) > 0).all() and np.median(medians, axis=0) == pytest.approx([41, 191, 1191], rel=0.4)


def test_a_cycle_that_has_not_been_found_heads_nowhere():
    cycles = [50 + 10 * np.sin(T[:length] * np.pi / 12) + 0.3 * noise(length) for length in range(72, 168, 3)]
    assert np.mean([detect(x).time_to(70).verdict == "heading" for x in cycles]) <= 0.1


def test_a_level_that_lags_or_is_old_is_allowed_for_and_noted():
    found = detect(1.0 * T[:510], downsample=20).time_to(700)
    assert found.steps == pytest.approx(191, rel=0.05) and found.notes == ("That level is the one of 90 steps ago.",)
    silent = detect(np.append(0.1 * T[:200], np.full(50, np.nan))).time_to(30)
    assert silent.steps == pytest.approx(51, rel=0.1) and "50 steps ago" in str(silent)


def test_a_runaway_is_no_outlier_and_an_impossible_level_is_never_reached():
    assert detect([1, 1.1, 1.2, 1.4, 1.6, 2, 2.6, 3.5, 5, 8, 14, 30]).time_to(25).verdict == "passed"
    counts = np.random.default_rng(0).poisson(14, 200)
    assert detect(counts, model("event_rate.py")).time_to(0, "lower").verdict == "not heading"
    assert "reaches 1000000200 in" in str(detect(1e9 + T[:100]).time_to(1e9 + 200))


def test_the_first_values_are_remembered_through_a_checkpoint(here):
    detector = Detector()
    for value in (94 + 0.1 * T + 0.05 * noise(1500)).tolist():
        detector.update(value)
    detector.save("state")
    assert Detector.load("state").time_to(95).verdict == "passed"
    assert Detector.load("state").time_to(300) == detector.time_to(300)


@pytest.mark.parametrize(("scale", "offset"), [(1e-12, 0), (-3, 1e9), (1e40, 0)])
def test_the_answer_does_not_depend_on_the_unit(scale, offset):
    x = ramp(500, 200, 999)
    assert detect(offset + scale * x).time_to(offset + scale * 30).steps == pytest.approx(
        detect(x).time_to(30).steps, rel=0.02
    )


@pytest.mark.parametrize("length", [14, 60, 700])
def test_outliers_and_gaps_change_little(length):
    x = 30 * T[:length] / length + 0.2 * noise(length)
    x[[length // 2, -1]], x[length // 4 : length // 3 + 1] = (1e6, -1e6), np.nan
    assert detect(x).time_to(60, "upper").steps == pytest.approx(length, rel=0.35)


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([0.0, 1.0, 2.5, -7.0, 1e9, 1e-9, np.nan]), min_size=1, max_size=60),
    st.sampled_from([1, 9]),
    st.sampled_from([-1e12, -1.0, 0.0, 3.0]),
)
def test_any_series_gets_a_consistent_answer(values, repeats, limit):
    with np.errstate(divide="raise", invalid="raise"):
        found = detect(np.repeat(values, repeats)).time_to(limit)
    assert 0 <= found.interval[0] <= found.steps <= found.interval[1] and 0 <= found.probability <= 1
    assert (found.probability >= 0.5) == (found.verdict in ("heading", "passed")) and str(found)


def test_a_limit_that_lies_elsewhere_or_behind():
    result = detect(ramp(500, 200, 999))
    assert result.time_to(-20).probability < 0.01 and result.time_to(-20).steps == np.inf
    assert (result.time_to(10).steps, result.time_to(10).probability) == (0, 1)
    assert detect(noise(500)).time_to(20).probability < 0.3


def test_a_jump_heads_nowhere_and_a_drift_that_it_interrupts_goes_on(here):
    step = 5.0 * (T[:900] >= 700)
    flat = [detect(noise(900, seed) + step) for seed in range(60)]
    assert max(one.time_to(60).probability for one in flat) < 0.5
    assert min(detect(ramp(900, 200, 999, 0.01, seed) + step).time_to(60).probability for seed in range(20)) > 0.85
    np.savetxt("x.csv", np.column_stack([noise(900, seed) + step for seed in range(20)]), delimiter=",")
    jumps = [a for a in alarms_of("x.csv", "--all-columns", "--limit", 60) if a["regime"] == "jump"]
    assert len(jumps) >= 19 and not any(alarm["time_to"] for alarm in jumps)


@pytest.mark.parametrize("name", ["mean_ramp.py", "saturation.py"])
def test_a_declared_model_says_what_its_forecast_says(name):
    declared = model(name)
    for seed in range(50):
        result = detect(declared.simulate(300, seed, max_changes=1).x, declared)
        if result.alarms and (x := result.series.recording.values[: result.alarms[0].index + 4, 0]) is not None:
            result = detect(x, declared)
            break
    limit = result.forecast(6)["mean"].iloc[-1]
    assert result.time_to(limit).interval[0] < 6 < result.time_to(limit).interval[1]


def test_the_limit_has_a_time_in_python_and_in_the_command(here):
    x = pd.Series(50 + ramp(500, 200, 999), HOURS[:500], name="disk")
    x.to_csv("x.csv")
    found = detect(x, time=True).time_to(80)
    assert abs(found.time - HOURS[799]) < pd.Timedelta(hours=30) and found.time_interval[0] < found.time
    done = command("detect", "x.csv", "--limit", 80, "--plot", "x.svg")
    assert f"at {found.time}" in done.stdout and f"limit 80: {found.time}" in (here / "x.svg").read_text()
    first = alarms_of("x.csv", "--limit", 80)[0]
    assert first["time_to"]["steps"] == detect(x[: first["index"] + 1], time=True).time_to(80).steps > 100


def test_a_stuck_series_is_not_heading_anywhere():
    """Its equal values have no noise, so the small step to them would pass for the start of a curve."""
    x = np.where(np.arange(2000) < 1600, 100 + 2 * noise(2000), 101)
    outlook = detect(x).time_to(900)
    assert (outlook.verdict, outlook.level) == ("not heading", 101) and "stuck" in str(outlook)
