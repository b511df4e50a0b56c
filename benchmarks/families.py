"""`auto` on simulated families: false alarms on quiet series, and the ends and intervals of ramps.

python -m benchmarks.families
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cdm_smc

QUIET = {
    "Gaussian": lambda rng, n: rng.normal(size=n),
    "Student-t, 3 dof": lambda rng, n: rng.standard_t(3, n),
    "AR(1), 0.8": lambda rng, n: lfilter([1], [1, -0.8], rng.normal(size=n)),
    "Poisson, 0.2": lambda rng, n: rng.poisson(0.2, n),
    "Poisson, 1": lambda rng, n: rng.poisson(1, n),
    "Poisson, 5": lambda rng, n: rng.poisson(5, n),
    "rounded to 1 σ": lambda rng, n: np.round(rng.normal(size=n)),
    "rounded to 3 σ": lambda rng, n: np.round(rng.normal(0.2, 1 / 3, n)),
}
HARDER = {"log-normal": lambda rng, n: rng.lognormal(size=n), "random walk": lambda rng, n: rng.normal(size=n).cumsum()}


_T = np.arange(600)
_AFTER = _T >= 300
#: From 600 values of white noise: a series, and the regimes of its alarms.
KINDS = {
    "ramp": (lambda e: e + 0.05 * np.clip(_T - 200, 0, 200), ["rising", "steady"]),
    "steep ramp": (lambda e: e + 0.5 * np.clip(_T - 300, 0, 40), ["rising", "steady"]),
    "very steep ramp": (lambda e: e + 5 * np.clip(_T - 300, 0, 60), ["rising", "steady"]),
    "fall": (lambda e: e - 0.05 * np.maximum(_T - 300, 0), ["falling"]),
    "small jump": (lambda e: e + 3 * _AFTER, ["jump"]),
    "jump": (lambda e: e + 8 * _AFTER, ["jump"]),
    "vast jump": (lambda e: e + 1e9 * _AFTER, ["jump"]),
    "jump, then ramp": (lambda e: e + 50 * (_T >= 150) + 0.05 * np.maximum(_T - 350, 0), ["jump", "rising"]),
    "more noise": (lambda e: e * (1 + 2 * _AFTER), ["noisier"]),
    "less noise": (lambda e: e / (1 + 2 * _AFTER), ["quieter"]),
    "trend": (lambda e: e + 0.1 * _T, ["rising"]),
    "trend that ends": (lambda e: e + 0.1 * np.minimum(_T, 300), ["rising", "steady"]),
    "trend that steepens": (lambda e: e + 50 * _T + 20 * np.maximum(_T - 300, 0), ["rising", "rising"]),
    "outlier": (lambda e: np.where(_T == 100, 1e15, e) + 8 * _AFTER, ["jump"]),
    "early outlier": (lambda e: np.where(_T == 1, 1e15, e) + 8 * _AFTER, ["jump"]),
    "rounded": (lambda e: np.round(e / 6) + _AFTER, ["jump"]),
    "short": (lambda e: e[:30] + 20 * (_T[:30] >= 18), ["jump"]),
}


def last_word(alarms):
    """The regimes of the alarms that no later one revises."""
    return [alarm.regime for alarm in alarms if alarm.index not in [later.revises for later in alarms]]


def quiet(length, runs):
    """Alarms per 10,000 values."""
    rates = {}
    for name, make in (QUIET | HARDER).items():
        results = cdm_smc.detect_many({s: make(np.random.default_rng(1000 + s), length) for s in range(runs)}, jobs=-1)
        rates[name] = 1e4 * len(results.alarm_frame()) / (length * runs)
    return pd.Series(rates)


def ramps(rates=(0.002, 0.005, 0.01, 0.02, 0.05, 0.1), runs=400):
    """Shares of runs, for ramps of 5 σ after 500 steady values and before as many as the ramp has."""
    rows = []
    for rate in rates:
        length, rng = round(5 / rate), np.random.default_rng(1000)
        mean = rate * np.clip(np.arange(500 + 2 * length) - 499, 0, length)
        for result in cdm_smc.detect_many({s: rng.normal(mean) for s in range(runs)}, jobs=-1).values():
            first, *later = [alarm for alarm in result.alarms if alarm.index >= 500]
            rows.append(
                {
                    "rate": rate,
                    "delay": first.index - 500,
                    "called rising": first.regime == "rising",
                    "end reported": any(a.regime == "steady" and a.index >= 500 + length for a in later),
                    "onset covered": first.onset_interval[0] <= 500 <= first.onset_interval[1],
                    "rate covered": first.rate_interval[0] <= rate <= first.rate_interval[1],
                }
            )
    return pd.DataFrame(rows).groupby("rate").mean()


def textbook(quiet, runs=200):
    """The mean delay on a ramp of 0.02 σ a step, after `quiet` steady values."""
    mean, rng = 0.02 * np.maximum(np.arange(quiet + 300) - quiet + 1, 0), np.random.default_rng(1000)
    results = cdm_smc.detect_many({s: rng.normal(mean) for s in range(runs)}, jobs=-1).values()
    return np.mean([next(a.index for a in result.alarms if a.index >= quiet) - quiet for result in results])


if __name__ == "__main__":
    print(pd.DataFrame({"50 series of 10,000": quiet(10_000, 50), "500 series of 250": quiet(250, 500)}).round(2))
    print({f"delay after {quiet:,}": textbook(quiet) for quiet in (500, 20_000)})
    print(ramps().round(2).to_string())
