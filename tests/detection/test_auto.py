"""The alarms of `auto`, and its compiled filter against the plain model."""

import runpy
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from benchmarks import families
from cdm_smc import Auto, ModelError, compare, detect, load_model
from cdm_smc.model.auto import scales
from cdm_smc.model.regimes import Event
from tests.conftest import noise, ramp

T = np.arange(600)
AFTER = T >= 300
#: With a regime of another name there is no trend estimate, so the rows show the filter's own numbers.
NO_ESTIMATE = Auto(regimes=[*Auto.regimes[:-1], Event("calmer", **Auto.regimes[-1].dynamics)])


def regimes(x, **options):
    return [alarm.regime for alarm in detect(x, **options).alarms]


@pytest.mark.parametrize("name", families.QUIET)
def test_noise_alone_raises_few_alarms(name):
    assert sum(len(regimes(families.QUIET[name](np.random.default_rng(s), 10_000))) for s in range(10)) <= 10


@pytest.mark.parametrize("name", families.KINDS)
def test_it_tells_the_kinds_of_change_apart(name):
    make, expected = families.KINDS[name]
    assert sum(families.last_word(detect(make(noise(600, seed))).alarms) == expected for seed in range(20)) >= 15


def test_a_wrong_kind_is_revised():
    pairs = [pair for seed in range(40) for pair in pairwise(detect(noise(600, seed) + 1.5 * AFTER).alarms)]
    revised = [(first, second) for first, second in pairs if (first.regime, second.regime) == ("rising", "jump")]
    assert len(revised) >= 5 and all(second.revises == first.index for first, second in revised)
    assert [alarm.revises for alarm in detect(ramp(seed=1)).alarms] == [None, None]


@pytest.mark.parametrize("options", [{}, {"downsample": 2}, {"train": 100}])
def test_a_revision_names_the_row_of_the_alarm_before(options):
    results = [detect(noise(1200, seed) + 1.2 * (np.arange(1200) >= 600), **options) for seed in range(10)]
    pairs = [(a, b) for result in results for a, b in pairwise(result.alarms) if b.revises is not None]
    assert pairs and all(b.revises == a.index and b.regime != a.regime for a, b in pairs)


def shades(result):
    spans = [
        patch.get_path().get_extents(patch.get_patch_transform()).intervalx.tolist()
        for patch in result.plot().axes[0].patches
    ]
    return sorted(map(tuple, spans))


def test_the_plot_shades_what_was_announced_and_nothing_else():
    result = detect(ramp(seed=1))
    rising, steady = result.alarms
    assert shades(result) == [(rising.onset, steady.onset)]
    result.alarms = [rising, replace(steady, regime="jump", revises=rising.index)]
    assert not shades(result)
    silent = detect(ramp(seed=1), threshold=np.inf)
    assert silent.to_frame()["p_rising"].max() > 0.99 and not shades(silent)


@pytest.mark.parametrize("rate", [0.01, -0.1, 30.0])
def test_a_trend_from_the_first_row_has_onset_0(rate):
    firsts = [detect(noise(600, seed) + rate * T).alarms[0] for seed in range(20)]
    assert sum(a.onset == 0 and a.regime == ("rising" if rate > 0 else "falling") for a in firsts) >= 15


def test_a_rate_has_the_sign_of_its_regime():
    signs = {"rising": 1, "falling": -1}
    alarms = [a for seed in range(60) for a in detect(noise(1000, seed).cumsum(), threshold=9).alarms]
    moving = [a.rate * signs[a.regime] for a in alarms if a.regime in signs]
    assert len(moving) > 100 and min(moving) > 0


def test_flat_first_rows_show_no_large_rate():
    for seed in range(20):
        assert detect(1e6 + noise(40, seed)).to_frame()["mean_rate"].abs().max() < 0.2


@pytest.mark.parametrize("length", [30, 300, 3000])
@pytest.mark.slow
def test_the_sd_of_log_sigma_is_calibrated(length):
    last = pd.DataFrame([detect(3 * noise(length, seed), NO_ESTIMATE).to_frame().iloc[-1] for seed in range(150)])
    columns = ["log_sigma", "log_sigma_sd"]
    assert detect(3 * noise(length)).to_frame()[columns].iloc[-1].equals(last[columns].iloc[0])
    scores = (last["log_sigma"] - np.log(3)) / last["log_sigma_sd"]
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.25


@pytest.mark.parametrize(("quiet", "most"), [(500, 62), (20_000, 75)])
@pytest.mark.slow
def test_the_textbook_ramp_is_found_in_time(quiet, most):
    assert families.textbook(quiet, runs=40) < most


def test_the_scales_of_an_autoregression_are_the_exact_ones():
    x, record = lfilter([1], [1, -0.8], noise(10_000)), np.zeros(1, scales.SCALES)[0]
    past = SimpleNamespace(**{name: record[name] for name in scales.SCALES.names})  # A record's attributes are slow.
    constants = SimpleNamespace(onward=1.0, ceiling=1e300)
    for value in x:
        scales.sample(past, constants, value)
    for k in range(5):
        pattern = np.repeat([1.0, -2.0, 1.0], 2**k)
        exact = pattern @ toeplitz(0.8 ** np.arange(len(pattern)) / 0.36) @ pattern / (6 * 2**k)
        samples = past.count[0, k]
        assert past.total[0, k] / samples == pytest.approx(exact, rel=4 * np.sqrt(4 / samples))


@pytest.mark.slow
@pytest.mark.parametrize(
    "x",
    [
        ramp(150, 110, 150, 0.1),
        0.05 * T[:90] + noise(90),
        np.where(T[:130] % 101 == 20, 1e9, np.where(T[:130] % 17 == 3, np.nan, noise(130) + 3.5 * (T[:130] > 105))),
        lfilter([1], [1, -0.8], noise(140)) * np.where(T[:140] < 120, 1, 4),
    ],
    ids=["ramp", "trend", "outlier, missing, jump", "noisier"],
)
def test_the_compiled_filter_agrees_with_the_plain_model(x):
    compiled = detect(x, NO_ESTIMATE, threshold=np.inf, n_particles=160)
    runs = [detect(x, NO_ESTIMATE, threshold=np.inf, filter="guided", n_particles=4000, seed=seed) for seed in range(3)]
    frames, rows = [run.to_frame() for run in runs], np.flatnonzero(compiled.log_z < 6)[8:]
    # The tolerances allow four standard errors, and a little for the slices of the priors.
    for name, slack in (("log_z", 0.15), ("mean", 0.05), ("mean_rate", 0.005), ("p_rising", 0.03)):
        sampled = np.array([frame[name].to_numpy()[rows] for frame in frames])
        error = sampled.mean(axis=0) - compiled.to_frame()[name].to_numpy()[rows]
        assert np.sqrt(np.mean(error**2)) < slack + 4 * np.sqrt(sampled.var(axis=0, ddof=1).mean() / 3)
    assert np.ptp(compiled.log_z[rows]) > 2
    assert detect(x, threshold=np.inf).log_z[rows] == pytest.approx(compiled.log_z[rows], abs=0.35)


def test_the_plain_model_raises_the_same_alarms():
    x = ramp(260, 100, 180, 0.1, seed=1)
    compiled, plain = (detect(x, filter=name).alarms for name in ("marginal", "guided"))
    assert [a.regime for a in compiled] == [a.regime for a in plain] == ["rising", "steady"]
    # Between seeds, the plain filter detects the end anywhere from 9 rows sooner to 10 later.
    assert abs(plain[0].index - compiled[0].index) <= 6 and abs(plain[1].index - compiled[1].index) <= 12


def test_all_filters_can_be_compared_on_it():
    table = compare(ramp(90, 60, 90, 0.3), Auto, n_particles=[400], seeds=1).summary().set_index("filter")
    assert len(table) == 5 and table["log_z_rmse"].max() < 1 and table["alarms"].min() >= 1


def test_its_constants_can_be_changed(tmp_path):
    x = noise(600) + 8 * AFTER
    impatient = Auto(patience=2).replace(caution=9)
    assert detect(x, impatient).alarms[0].index < detect(x).alarms[0].index
    impatient.save(tmp_path / "model.json")
    assert load_model(tmp_path / "model.json").observation.arguments() == {"patience": 2, "caution": 9}
    with pytest.raises(ModelError, match="patience must be a number from 2 to 25"):
        Auto(patience=100)


def test_a_constant_series_is_quiet_and_a_step_after_it_is_found():
    result = detect(np.full(20_000, 3.3))
    assert not result.alarms and np.isfinite(result.to_frame().iloc[:, :-1]).all(axis=None)
    for x in (3.3 + AFTER, np.where(T == 50, 1e15, AFTER), 1.0 * AFTER + np.isin(T, (9, 56))):
        alarms = detect(x).alarms
        assert families.last_word(alarms) == ["jump"] and alarms[-1].onset == 300 <= alarms[0].index < 340


def test_a_long_gap_alone_raises_no_alarm():
    assert not regimes(np.concatenate([noise(300), np.full(50_000, np.nan), noise(300, 1)]))


@pytest.mark.parametrize(("a", "b"), [(1e-9, 0), (1e-9, 1e-3), (1e9, -1e12), (3.0, 1e6)])
def test_units_do_not_matter(a, b):
    for seed in range(5):
        x = ramp(seed=seed) + 6 * (T > 520)
        plain, scaled = ([(n.index, n.onset, n.regime) for n in detect(y).alarms] for y in (x, a * x + b))
        assert plain and plain == scaled


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_scoreboard(data):
    board = runpy.run_path(str(data.parent / "scoreboard.py"))
    figures = board["score"](board["ours"], data)
    assert figures["faults: heard"] >= 0.93 and figures["calm: alarms per 10,000"] <= 2
    assert figures["calm: ramps named"] >= 0.9 and figures["wear: named"] >= 0.97


@pytest.mark.slow
def test_troublesome_shapes(data):
    shapes = runpy.run_path(str(data.parent / "cases/shapes.py"))
    assert min(shapes["seeds_right"](case) for case in shapes["CASES"][:6]) >= 16
