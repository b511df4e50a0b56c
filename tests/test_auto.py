import numpy as np
import pytest

from benchmarks import families, tcpd
from cdm_smc import detect
from tests.conftest import noise, ramp

T = np.arange(600)
AFTER = T >= 300


def regimes(x, **options):
    return [alarm.regime for alarm in detect(x, **options).alarms]


@pytest.mark.parametrize("name", families.QUIET)
def test_it_is_quiet(name):
    assert sum(len(regimes(families.QUIET[name](np.random.default_rng(s), 10_000))) for s in range(10)) <= 10


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda e: e + 0.05 * np.clip(T - 200, 0, 200), ["rising", "steady"]),
        (lambda e: e - 0.05 * np.maximum(T - 300, 0), ["falling"]),
        (lambda e: e + 8 * AFTER, ["jump"]),
        (lambda e: e + 1e9 * AFTER, ["jump"]),
        (lambda e: e * (1 + 2 * AFTER), ["noisier"]),
        (lambda e: e / (1 + 2 * AFTER), ["quieter"]),
        (lambda e: e + 0.1 * T, []),
        (lambda e: e + 0.1 * np.minimum(T, 300), ["steady"]),
        (lambda e: e + 50 * T + 20 * np.maximum(T - 300, 0), ["rising"]),
        (lambda e: np.where(T == 100, 1e15, e) + 8 * AFTER, ["jump"]),
        (lambda e: np.where(T == 1, 1e15, e) + 8 * AFTER, ["jump"]),
        (lambda e: np.round(e / 6) + AFTER, ["jump"]),
        (lambda e: e[:15] + 20 * (T[:15] >= 8), ["jump"]),
    ],
)
def test_it_tells_the_kinds_of_change_apart(make, expected):
    assert sum(regimes(make(noise(600, seed))) == expected for seed in range(20)) >= 15


def test_a_constant_series_is_quiet_and_a_step_after_it_is_found():
    result = detect(np.full(20_000, 3.3))
    assert not result.alarms and np.isfinite(result.to_frame().iloc[:, :-1]).all(axis=None)
    for x in (3.3 + AFTER, np.where(T == 50, 1e15, AFTER), 1.0 * AFTER + np.isin(T, (9, 56))):
        (alarm,) = detect(x).alarms
        assert alarm.regime == "jump" and abs(alarm.onset - 300) <= 1


def test_a_long_gap_alone_raises_no_alarm():
    assert not regimes(np.concatenate([noise(300), np.full(50_000, np.nan), noise(300, 1)]))


@pytest.mark.parametrize(("a", "b"), [(1e-9, 0), (1e-9, 1e-3), (1e9, -1e12), (3.0, 1e6)])
def test_units_do_not_matter(a, b):
    for seed in range(5):
        x = ramp(seed=seed) + 6 * (T > 520)
        plain, scaled = ([(n.index, n.onset, n.regime) for n in detect(y).alarms] for y in (x, a * x + b))
        assert plain and plain == scaled


def test_ends_are_reported_and_intervals_cover():
    found = families.ramps(rates=(0.01, 0.03, 0.1), runs=100).mean()
    assert found["end reported"] > 0.9 and found["onset covered"] > 0.85 and found["rate covered"] > 0.85


@pytest.mark.parametrize("period", [7, 24, 288])
def test_a_known_cycle_is_no_change(period):
    t = np.arange(max(12 * period, 1500))
    x, start = noise(len(t)) + 10 * (t % period < period / 3), 2 * len(t) // 3
    assert not regimes(x, period=period)
    first = detect(x + 0.02 * np.maximum(t - start, 0), period=period).alarms[0]
    assert first.regime == "rising" and start < first.index < start + 90


def test_f1_on_real_series(data):
    assert tcpd.scores(data / "tcpd").loc["mean", "auto"] >= 0.74
