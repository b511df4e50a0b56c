"""The time to a limit, learnt from earlier units."""

import numpy as np
import pandas as pd
import pytest

from cdm_smc import Detector, InputError, Lifetimes, detect
from tests.conftest import MEAN_RAMP, noise


def knee(life, seed=0, length=None):
    """A slow rise that turns steep at 85% of its life, which nothing before foretells. It reaches 1 at `life`."""
    share = np.arange(length or life + 1) / life
    return 0.3 * share + 0.7 * np.maximum(share - 0.85, 0) / 0.15 + 0.01 * noise(len(share), seed)


LIVES = np.round(200 * np.exp(0.2 * noise(12, 5))).astype(int)
PATHS = [knee(life, seed) for seed, life in enumerate(LIVES)]


@pytest.fixture(scope="module")
def like():
    return Lifetimes(PATHS, limit=1.0)


def width(found):
    return found.interval[1] / found.interval[0]


def test_the_lives_are_found(like):
    assert like.lives == pytest.approx(LIVES, rel=0.02) and like.side == "upper" and len(like) == 12
    beyond, short = Lifetimes([-knee(200, length=230)], -1), Lifetimes([knee(200, length=195)], 1)
    assert (*beyond.lives, *short.lives) == pytest.approx((200, 200), rel=0.02) and beyond.side == "lower"


@pytest.mark.parametrize(
    "path",
    [
        np.exp((np.arange(101) - 100) / 2),
        np.r_[np.arange(101), np.arange(30)] / 100,
        np.r_[np.arange(101), np.zeros(3)] / 100,
        np.tile(np.arange(105), 3) / 100,
    ],
    ids=["sudden", "replaced", "switched off", "three lives"],
)
def test_a_life_ends_where_the_limit_is_first_reached(path):
    assert Lifetimes([path], np.array(1.0)).lives == pytest.approx([100], abs=1.5)


def test_examples_foretell_a_turn_that_the_series_has_not_shown(like):
    rng, cases = np.random.default_rng(1), []
    for seed in range(60):
        life = round(200 * np.exp(0.2 * rng.normal()))
        now = round(life * rng.uniform(0.2, 0.95))
        cases.append((detect(knee(life, 100 + seed)[: now + 1]).time_to(1.0, like=like), life - now))
    assert np.mean([found.interval[0] <= left <= found.interval[1] for found, left in cases]) >= 0.9 - 2 * 0.039
    assert np.median([width(found) for found, _ in cases]) < 2.5 and sum(bool(f.notes) for f, _ in cases) <= 3
    assert detect(knee(200)[:140]).time_to(1.0).steps > 4 * 61


def test_few_examples_or_an_unlike_unit_widen_the_interval_and_say_why(like):
    usual = detect(knee(200, 77)[:140])
    taught, few = usual.time_to(1.0, like=like), usual.time_to(1.0, like=Lifetimes(PATHS[:2], 1.0))
    assert not taught.notes and "only 2 earlier units" in str(few) and width(few) > 1.3 * width(taught)
    assert "only 1 earlier unit " in usual.time_to(1.0, like=Lifetimes(PATHS[:1], 1.0)).notes[0]
    concave = 0.9 * np.sqrt(np.arange(140) / 140) + 0.01 * noise(140)
    for x, why in ((knee(2000)[:1400], "more slowly"), (concave, "unlike all")):
        found = detect(x).time_to(1.0, like=like)
        assert why in found.notes[0] and width(found) > 1.5 * width(taught)
    assert detect(knee(2000)[:1400]).time_to(1.0, like=like).interval[0] < 601


def test_a_new_unit_a_late_record_and_a_live_detector(like):
    new = detect(knee(200)[:2]).time_to(1.0, like=like)
    assert new.interval[0] < 199 < new.interval[1] and width(new) < 6
    rng, covered = np.random.default_rng(2), []
    for seed in range(50):
        life = round(200 * np.exp(0.2 * rng.normal()))
        first, now = np.sort(rng.integers(life // 5, life - 10, 2)) + np.array([0, 5])
        late = detect(knee(life, seed)[first : now + 1]).time_to(1.0, like=like)
        covered.append(late.interval[0] <= life - now <= late.interval[1])
    assert np.mean(covered) >= 0.9 - 2 * 0.042
    detector = Detector()
    for value in (x := knee(210, 9)[:170]).tolist():
        detector.update(value)
    assert detector.time_to(1.0, like=like) == detect(x).time_to(1.0, like=like)


def test_another_limit_is_read_from_the_paths_and_own_limits_count_by_distance(like):
    result = detect(knee(200, 77)[:140])
    assert result.time_to(0.24, like=like).steps == pytest.approx(160 - 139, rel=0.4)
    shifted = Lifetimes({number: path + number for number, path in enumerate(PATHS)}, {n: 1 + n for n in range(12)})
    assert result.time_to(1.0, like=shifted).steps == pytest.approx(result.time_to(1.0, like=like).steps, rel=0.01)


def test_examples_with_times_need_not_have_the_rows_of_the_series(like):
    def dated(x, step):
        return pd.Series(x, pd.date_range("2025", periods=len(x), freq=step))

    daily = Lifetimes([dated(path, "D") for path in PATHS], 1.0)
    found = detect(dated(knee(800, 77)[:560], "6h"), time=True, period=None).time_to(1.0, like=daily)
    assert found.steps == pytest.approx(241, rel=0.25) and not found.notes
    table = Lifetimes(pd.DataFrame({number: pd.Series(path) for number, path in enumerate(PATHS)}), 1.0)
    assert table.lives == pytest.approx(like.lives) and daily.lives == pytest.approx(86_400 * like.lives)


@pytest.mark.parametrize(
    ("paths", "limit", "message"),
    [
        ([], 1, "There are no examples"),
        (None, 1, "must be a list of series or a DataFrame, not NoneType"),
        ("old.csv", 1, "cdm_smc.read"),
        (PATHS[0], 1, r"For one unit, give \[series\]"),
        ([PATHS[0], []], 1, "Example 1 is empty"),
        ({"a": [np.nan] * 9}, 1, 'The example "a" is empty'),
        ([[0, 1]], 1, "too short"),
        ([PATHS[0], -PATHS[1]], 1, "Example 1 heads away from the limit 1"),
        ([PATHS[0], 2 - PATHS[1]], 1, "head both ways. Example 0 rises to its limit, and example 1 falls"),
        ([PATHS[0][:100]], 1, "never comes near the limit 1"),
        ([np.ones(20)], 1, "begins at the limit"),
        ([[0, "x", 1]], 1, "Example 0: Position 1"),
        ([np.ones((9, 2))], 1, "has 2 columns"),
        (PATHS, [1, 1], "2 limits for 12 examples"),
        ([np.arange(99)], 1, "within its first values"),
        (PATHS[:2], {0: 1, 1: 1}, "Give a list of limits"),
        (PATHS, np.nan, "finite number"),
    ],
)
def test_bad_examples_are_refused(paths, limit, message):
    with pytest.raises(InputError, match=message):
        Lifetimes(paths, limit)


def test_examples_that_do_not_suit_the_question_are_refused(like):
    with pytest.raises(InputError, match="head the other way"):
        detect(2 - knee(200)[:140]).time_to(1.0, like=like)
    with pytest.raises(InputError, match="never comes near the limit 5"):
        detect(knee(200)[:140]).time_to(5, like=like)
    with pytest.raises(InputError, match="its own dynamics"):
        detect(knee(200)[:140], MEAN_RAMP).time_to(1.0, like=like)
    with pytest.raises(InputError, match="like takes Lifetimes"):
        detect(knee(200)[:140]).time_to(1.0, like=PATHS)
