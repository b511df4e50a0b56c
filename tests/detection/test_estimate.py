"""The trend estimate of `auto`: its arithmetic against exact values, and what it says against a known truth."""

import copy
import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from benchmarks import estimates
from cdm_smc import Auto, Detector, Drift, Regime, detect
from cdm_smc.detection.trend.summary import Trend
from cdm_smc.kernel.lanes import WIDTH, aligned
from cdm_smc.kernel.trend import fit, model, step, summary
from tests.conftest import noise, ramp

T = np.arange(4000)


def test_the_blocks_hold_the_exact_means_and_grow_with_their_age():
    x, trend = np.random.default_rng(0).uniform(size=100_000), Trend()
    x[::7] = x[50_000:50_300] = np.nan
    trend.take(x)
    record = trend.state()["summary"][0]
    blocks = record["blocks"][: int(record["used"])]
    ends = np.cumsum(blocks[:, summary.LENGTH]).astype(int)
    parts = np.split(x[: ends[-1]], ends[:-1])
    latest = x[ends[-1] :]
    assert len(blocks) == summary.BLOCKS
    assert np.array_equal(record["recent"][summary.CHUNK :][: len(latest)], latest, equal_nan=True)
    assert blocks[:, summary.MEAN] == pytest.approx([np.nanmean(part) for part in parts], abs=1e-12)
    assert blocks[:, summary.POSITION] == pytest.approx([np.flatnonzero(part == part).mean() + 1 for part in parts])
    assert np.all(blocks[:, summary.LENGTH] <= 0.5 * (len(x) - ends))
    # Uniform noise has the variance 1/12. Lowering the two largest terms of a window takes about 7% off it.
    assert blocks[0, summary.ROUGHNESS] == pytest.approx(0.93 / 12, rel=0.05)


def test_the_blocks_hold_the_exact_times_and_their_roughness_ignores_a_slope():
    rng, trend = np.random.default_rng(0), Trend()
    durations = rng.uniform(0, 1.5, 20_000)
    times = durations.cumsum()
    x = np.where(rng.random(len(times)) < 0.3, np.nan, rng.normal(50 * times))
    trend.take(x, durations)
    blocks, extra = trend.state()["summary"]["blocks"][0], trend.snapshot.timing["blocks"][0]
    blocks, extra = blocks[: summary.BLOCKS], extra[: summary.BLOCKS]
    ends = np.cumsum(blocks[:, summary.LENGTH]).astype(int)
    assert np.cumsum(blocks[:, summary.LENGTH] + extra[:, summary.EXTRA_LENGTH]) == pytest.approx(times[ends - 1])
    mean_times = np.append(0, times[ends[:-1] - 1]) + blocks[:, summary.POSITION] + extra[:, summary.EXTRA_POSITION]
    parts = np.split((times + 0 * x)[: ends[-1]], ends[:-1])
    assert mean_times == pytest.approx([np.nanmean(part) for part in parts], abs=1e-8)
    assert blocks[0, summary.ROUGHNESS] == pytest.approx(0.9, abs=0.15)


@pytest.mark.parametrize("unevenness", [0, 0.9])
def test_without_changes_and_outliers_the_filter_is_generalised_least_squares(unevenness, monkeypatch):
    """The series is so long, by its scales, that no change has any weight. The step runs as plain Python here."""
    monkeypatch.setattr(model, "OUTLIERS", 1e-30)
    lengths, rhos = np.array([37.0, 20, 12, 7, 4, 4, 1, 1, 1]), np.array([0, 0.3, 0.6, 0.9, 0.97, 0.999, 1, 1])
    innovations, n = np.linspace(0.05, 1, WIDTH), int(lengths.sum())
    averaging = np.repeat(np.eye(len(lengths)) / lengths, lengths.astype(int), axis=1)
    means = averaging @ (0.05 * T[:n] + noise(n))
    mixture, hypotheses = aligned(step.KINDS, 4, step.FIELDS, WIDTH), aligned(5, WIDTH)
    hypotheses[[model.WHITE, model.INNOVATION, model.CORRELATION]] = np.full(WIDTH, 0.7), innovations, rhos
    mixture[:, :, step.WEIGHT] = step.NEGLIGIBLE
    mixture[step.GENTLE, 0, [step.WEIGHT, step.P_LL, step.P_SS]] = [[1.0], [9.0], [0.01]]
    elapsed = np.append(0, np.cumsum(1 + unevenness * np.sin(T[:n])))
    times = averaging @ elapsed[1:]
    for start, length, mean, time in zip(lengths.cumsum() - lengths, lengths, means, times, strict=True):
        began, ended = elapsed[[int(start), int(start + length)]]
        block = step.Block(start, length, ended - began, length, mean, time - began, 1.0)
        step.step(mixture, hypotheses, block, step.Scales(1e15, 1.0, 1.0))
    for lane, (rho, innovation) in enumerate(zip(rhos, innovations, strict=True)):
        response = np.tril(toeplitz(rho ** T[:n]))
        noisy = averaging @ (innovation * response @ response.T + 0.7 * np.eye(n)) @ averaging.T
        covariance = 9 + 0.01 * np.outer(times, times) + noisy
        gain = 0.01 * np.linalg.solve(covariance, times)
        found = mixture[step.GENTLE, 0, :, lane]
        assert hypotheses[model.LOG_WEIGHT, lane] == pytest.approx(multivariate_normal(cov=covariance).logpdf(means))
        assert (found[step.SLOPE], found[step.P_SS]) == pytest.approx((gain @ means, 0.01 * (1 - gain @ times)), 1e-5)


@pytest.mark.parametrize("steps", [10, 1000, 10**7])
def test_the_prior_of_the_noise_sums_to_one(steps):
    assert np.exp(model.noise_hypotheses(steps)[:, model.LOG_WEIGHT]).sum() == pytest.approx(1)


def test_a_plain_ramp_gets_about_the_least_squares_slope():
    for seed in range(10):
        x = ramp(1400, 800, 9999, 0.01, seed)
        now = detect(x).status()
        assert now.rate == pytest.approx(np.polyfit(T[:600], x[800:], 1)[0], abs=3 * np.sqrt(12 / 600**3))


@pytest.mark.parametrize("name", estimates.NOISES)
@pytest.mark.slow
def test_intervals_cover_and_probabilities_are_calibrated(name):
    rows, alarms, statuses = estimates.simulate(estimates.NOISES[name], 80, seed=1)
    found = estimates.coverage(rows, alarms, statuses)
    # 80 series give about 150 alarms and 50 slopes, so a share of 0.9 has a standard error of up to 0.04.
    assert min(share for line, share in found.items() if "covered" in line) > 0.78
    assert abs(found["alarms: mean probability"] - found["alarms: kind right"]) < 0.15
    for regime in estimates.REGIMES:
        sure = rows[rows[f"p_{regime}"] > 0.9]
        assert len(sure) > 0.6 * (rows["regime"] == regime).sum() and (sure["regime"] == regime).mean() > 0.9


def test_the_demo():
    row = T[:1200]
    frame = detect(0.01 * np.clip(row - 400, 0, 300) - 2.5 * (row >= 1000) + 0.5 * noise(1200, 1)).to_frame()
    assert frame["mean_rate"][[550, 610, 690]].tolist() == pytest.approx([0.01] * 3, rel=0.12)
    # Two values of -3 σ just before row 600 leave a chance of a tenth that the ramp has ended.
    assert frame["mean_rate"][600] == pytest.approx(0.01, rel=0.3)
    assert frame["p_steady"][100:400].min() > 0.9 and frame["p_rising"][550:700].mean() > 0.95
    assert frame["alarm"][frame["alarm"] != ""].tolist() == ["rising", "steady", "jump"]
    assert frame[["p_steady", "p_rising", "p_falling"]].sum(axis=1).to_numpy() == pytest.approx(1)


def test_a_drift_that_repeats_is_still_estimated():
    """A battery drains and is charged three times. It is falling in each round, whatever the alarms say."""
    x = np.tile(np.r_[100 - 0.1 * T[:600], np.linspace(40, 100, 20)], 4) + 0.3 * noise(2480)
    frame = detect(x.round()).to_frame().iloc[np.add.outer(620 * T[:4], [150, 300, 590]).ravel()]
    assert frame["p_falling"].min() > 0.9 and frame["mean_rate"].tolist() == pytest.approx([-0.1] * 12, rel=0.1)


def test_a_slope_that_grows_is_followed():
    for seed in range(5):
        x = -3e-6 * np.maximum(T[:600] - 400, 0) ** 2 + lfilter([1], [1, -1.6, 0.63], 2e-5 * noise(600, seed))
        frame = detect(x - 1e-4 * T[:600]).to_frame()[480:]
        assert frame["mean_rate"].to_numpy() == pytest.approx(-1e-4 - 6e-6 * (T[480:600] - 400), rel=0.25)


@pytest.mark.parametrize("rate", [0.003, 0.3, 30.0])
def test_a_slope_of_any_steepness_after_a_long_calm(rate):
    length = max(round(12 * rate ** (-2 / 3)) * 2, 40)
    rates = [detect(ramp(3000 + length, 3000, 9999, rate, seed)).status().rate for seed in range(5)]
    assert rates == pytest.approx([rate] * 5, rel=0.25)


def test_it_depends_on_neither_the_threshold_nor_the_filter_nor_the_order_of_asking():
    x, columns = ramp(700, 200, 500), ["p_rising", "mean", "mean_sd", "mean_rate", "mean_rate_sd"]
    x[[5, 300, 301]], detector = np.nan, Detector()
    expected = detect(x).to_frame()[columns]
    assert detect(x, threshold=np.inf).to_frame()[columns].equals(expected)
    assert detect(x[:60], filter="bootstrap", n_particles=50).to_frame()[columns].equals(expected[:60])
    steps = [detector.update(value) for value in x]
    for row in np.random.default_rng(0).permutation(700)[:150]:
        assert [steps[row].to_dict()[name] for name in columns] == expected.iloc[row].tolist()
    for other in (copy.deepcopy(detector), pickle.loads(pickle.dumps(detector))):
        assert other.update(3.0).rates == detect(np.append(x, 3)).to_frame().pipe(last_rates)


def last_rates(frame):
    last = frame.iloc[-1]
    return {name: (last[f"{name}_rate"], last[f"{name}_rate_sd"]) for name in ("mean", "log_sigma")}


@pytest.mark.parametrize("before", [np.nan, 0.0, 7.0])
def test_a_series_that_begins_empty_or_constant_gets_its_scale_at_once(before):
    x = np.r_[np.full(1100, before), 50 + noise(200)]
    frame = detect(x).to_frame()
    assert frame["mean"][1120:].to_numpy() == pytest.approx(50, abs=1.2) and frame["mean_sd"][1120:].min() > 0.03
    assert detect(x[:1107]).to_frame().equals(frame[:1107])


@pytest.mark.parametrize("outlier", [1e6, -1e300])
def test_outliers_leave_the_rate_alone(outlier):
    x = np.where(np.isin(T[:900], [0, 350, 700, 701, 890]), outlier, ramp(900, 300, 999))
    frame = detect(x).to_frame()
    assert np.isfinite(frame.iloc[:, :-1]).all(axis=None) and frame["mean_rate"].iloc[-1] == pytest.approx(0.05, 0.05)


@pytest.mark.slow
def test_the_posterior_and_the_forecast_are_the_estimates():
    result = detect(ramp(500, 200, 999))
    row, posterior = result.to_frame().iloc[400], result.posterior(400, size=20_000)
    assert posterior.probabilities["rising"] == pytest.approx(row["p_rising"], abs=0.005)
    assert posterior.summary()["mean"][["mean", "mean_rate"]].tolist() == pytest.approx(
        row[["mean", "mean_rate"]], 0.01
    )
    inside = []
    for seed in range(150):
        x = lfilter([0.6], [1, -0.8], noise(610, seed)) + 0.02 * T[:610]
        ahead = detect(x[:600]).forecast(10, size=1000).iloc[[0, 9]]
        inside += list((ahead["value_low"] < x[[600, 609]]) & (x[[600, 609]] < ahead["value_high"]))
    assert 0.84 < np.mean(inside) < 0.98


def test_a_variant_with_other_regimes_reports_from_its_filter():
    regimes = Regime("calm", hazard=0.002), Regime("leak", hazard=0.002, mean=Drift(rate=(0.01, 0.1)))
    result = detect(ramp(500, 200, 999), Auto(regimes=regimes, transitions=None, initial=None))
    assert result.alarms[0].regime == result.status().regime == "leak"
    assert result.to_frame()["mean_rate"].iloc[-1] == pytest.approx(0.05, rel=0.2)


def last_estimate(x):
    """The rate, its sd and the regimes' probabilities in the last row, without the cost of all the rows before it."""
    trend = Trend()
    trend.take(x)
    (row,) = trend.snapshot.estimates(len(x) - 1, len(x))
    probabilities = {"steady": row[fit.STEADY], "rising": row[fit.RISING], "falling": row[fit.FALLING]}
    return row[fit.RATE], row[fit.RATE_SD], probabilities


def test_the_answers_on_real_data(data, monkeypatch):
    monkeypatch.syspath_prepend(data.parent)
    answers = runpy.run_path(str(data.parent / "answers.py"))
    families = dict(answers["backgrounds"](data, 0))
    for first, *_ in families.values():
        assert last_estimate(first) == answers["state"](first)
    table = pd.DataFrame({name: answers["score_states"](last_estimate, series) for name, series in families.items()})
    assert (table.loc["rate within 20%"] >= [0.95, 0.8, 0.88]).all() and (table.loc["rate covered"] >= 0.85).all()
    assert (table.loc["rate's sd"] <= [0.15, 0.25, 0.25]).all()
    assert (table.filter(like="p(", axis=0) >= 0.9).all(axis=None)
