"""Delay against false alarms: `auto` and `MeanRamp` beside FOCuS, ADWIN and PageHinkley.

python -m benchmarks.delay [PICTURE]. Every detector sees the same series, and only first alarms count.
"""

import math
import sys
from functools import partial

import numpy as np
import pandas as pd
import seaborn as sns
from changepoint_online import Focus, Gaussian
from joblib import Parallel, delayed
from river import drift

import cdm_smc
from cdm_smc.plots.style import Picture, save, styled

STEADY, QUIET, RATES = 500, 2500, (0.002, 0.005, 0.01, 0.02, 0.05, 0.1)
LOG_H, FOCUS = np.linspace(0, 7, 29), np.linspace(5, 16, 23)


def _first(statistics, thresholds, length):
    """For each threshold, the first position at which the statistic passes it; `length` if it never does."""
    seen = []
    for value in statistics:
        seen.append(value)
        if value > thresholds[-1]:
            break
    found = np.searchsorted(np.maximum.accumulate(seen), thresholds, "right")
    return np.where(found < len(seen), found, length)


def ours(x, model=None, thresholds=LOG_H):
    return _first(cdm_smc.detect(x, model, math.inf).log_z, thresholds, len(x))


def focus(x, thresholds=FOCUS, loc=None, side="both"):
    detector = Focus(Gaussian(loc=loc), side=side)
    return _first((detector.update(v) or detector.statistic() for v in x.tolist()), thresholds, len(x))


def page_hinkley(x, delta):
    detector = drift.PageHinkley(delta=delta, threshold=math.inf)

    def statistic(value):
        detector.update(value)
        return max(detector._sum_increase - detector._min_increase, detector._max_decrease - detector._sum_decrease)

    return _first(map(statistic, x.tolist()), np.geomspace(2, 8, 25) / delta**0.85, len(x))


def adwin(x, scale, clock):
    found = []
    for delta in (1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 1e-4):
        detector = drift.ADWIN(delta=delta, clock=clock)
        alarms = (t for t, v in enumerate((scale * x).tolist()) if detector.update(v) or detector.drift_detected)
        found.append(next(alarms, len(x)))
    return np.array(found)


DETECTORS = {
    ("auto", ""): ours,
    ("FOCuS", "true σ"): focus,
    **{("PageHinkley", f"delta {d}"): partial(page_hinkley, delta=d) for d in (0.025, 0.05, 0.1, 0.2, 0.4)},
    **{
        ("ADWIN", f"x times {s}, clock {c}"): partial(adwin, scale=s, clock=c)
        for s, c in ((1, 4), (100, 4), (10, 4), (100, 32))
    },
}


def curve(detector, quiet_runs=400, ramp_runs=200):
    """By threshold: false alarms per 10,000 quiet values, and the mean delay at each rate."""
    rng = np.random.default_rng(0)
    first = np.array([detector(rng.standard_normal(QUIET)) for _ in range(quiet_runs)])
    table = {"false": 1e4 * (first < QUIET).sum(axis=0) / first.sum(axis=0)}
    for rate in RATES:
        ramp = rate * np.maximum(np.arange(STEADY + int(15 * rate ** (-2 / 3))) - STEADY + 1, 0)
        delays = np.array([detector(ramp + rng.standard_normal(len(ramp))) for _ in range(ramp_runs)]) - STEADY
        table[rate] = np.ma.masked_less(delays, 0).mean(axis=0).filled(np.nan)
    return pd.DataFrame(table).query("0.05 < false < 20")


def at(table, false):
    table = table.groupby("false").mean()
    return {rate: np.interp(np.log(false), np.log(table.index), table[rate], np.nan, np.nan) for rate in RATES}


def paper_ramp(runs=4000):
    """Mean delay on the paper's ramp, at thresholds that alarm in the first 25 points in 5% and 1% of runs."""
    mean = 1 - 0.002 * np.maximum(np.arange(1, 101) - 25, 0)
    series = mean + 0.05 * np.random.default_rng(0).standard_normal((runs, 100))
    model, grid = cdm_smc.load_model("models/mean_ramp.py:MeanRamp"), tuple(np.linspace(0, 10, 501))
    detectors = {
        "MeanRamp": lambda x: ours(x, model, grid),
        "FOCuS, true σ": lambda x: focus(x / 0.05, grid),
        "FOCuS, true σ and level": lambda x: focus((x - 1) / 0.05, grid, loc=0.0),
        "FOCuS, true σ, level and side": lambda x: focus((x - 1) / 0.05, grid, loc=0.0, side="left"),
    }
    rows = {}
    for name, detector in detectors.items():
        first = np.array([detector(x) for x in series])
        chosen = {share: first[:, np.argmax((first < 25).mean(axis=0) <= share)] for share in (0.05, 0.01)}
        rows[name] = {f"{share:.0%}": np.mean(t[t >= 25] - 24) for share, t in chosen.items()}
    return pd.DataFrame(rows).T


def main(picture=None):
    curves = dict(zip(DETECTORS, Parallel(-1)(delayed(curve)(d) for d in DETECTORS.values()), strict=True))
    for false in (0.3, 2.0, 1.0):
        table = pd.DataFrame({key: at(one, false) for key, one in curves.items()}).T
        table["mean"] = table.mean(axis=1)
        table["mean ratio to FOCuS"] = (table / table.loc["FOCuS"].iloc[0])[list(RATES)].mean(axis=1)
        print(f"\nMean delay by rate, at {false} false alarms per 10,000:\n{table.round(2).to_string()}")
    print(f"\nMean delay on the paper's ramp:\n{paper_ramp().round(2).to_string()}")
    if picture:
        best = table["mean"].dropna().groupby(level=0, sort=False).idxmin()
        tidy = pd.concat({key[0]: curves[key] for key in best}, names=["detector"]).reset_index(level=0)
        with styled():
            figure = Picture(figsize=(9, 5), layout="constrained")
            for axes, rate in zip(figure.subplots(2, 3, sharex=True).ravel(), RATES, strict=True):
                sns.lineplot(
                    tidy,
                    x="false",
                    y=tidy[rate],
                    hue="detector",
                    palette="colorblind",
                    ax=axes,
                    legend=rate == RATES[0],
                    errorbar=None,
                )
                axes.set(xscale="log", title=f"{rate} σ a step", xlabel="false alarms per 10,000", ylabel="mean delay")
        save(figure, picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
