"""`auto` on young series: its false alarms in correlated noise, and how soon it tells a real change.

python -m benchmarks.young [FOLDER]. All noise has an sd of about 1. With the folder of real data, it also counts the
alarms on the plant's 52 variables, in stretches of 160 rows without a fault that each start afresh.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cdm_smc

ROWS, RUNS = 160, 100
_T = np.arange(300)


def autoregression(rng, length, *coefficients):
    """A stationary autoregression with the variance 1."""
    polynomial = np.r_[1, -np.array(coefficients)]
    sd = np.linalg.norm(lfilter([1], polynomial, np.arange(500) == 0))
    return lfilter([1 / sd], polynomial, rng.normal(size=length + 200))[200:]


NOISES = {
    "white": lambda rng, n: rng.normal(size=n),
    "AR(1), 0.8": lambda rng, n: autoregression(rng, n, 0.8),
    "AR(1), 0.95, and white": lambda rng, n: autoregression(rng, n, 0.95) + 0.4 * rng.normal(size=n),
    "smooth swings": lambda rng, n: autoregression(rng, n, 1.6, -0.64) + 0.2 * rng.normal(size=n),
    "the same without white noise": lambda rng, n: autoregression(rng, n, 1.6, -0.64),
}
#: The level, the row of the change, and the regimes that count as telling it.
CHANGES = {
    "jump of 6 at row 40": (6.0 * (_T >= 40), 40, ("jump", "rising")),
    "0.2 a row from the start": (0.2 * _T, 0, ("rising",)),
    "0.2 a row from row 40": (0.2 * np.maximum(_T - 40, 0), 40, ("rising",)),
    "its end at row 100": (0.2 * np.clip(_T - 40, 0, 60), 100, ("steady",)),
}


def simulated(noise):
    """The false alarms per 10,000 values, and the median rows until each change is told."""
    series = [noise(np.random.default_rng([1, run]), len(_T)) for run in range(RUNS)]
    figures = {"false alarms": 1e4 * sum(len(cdm_smc.detect(x[:ROWS]).alarms) for x in series) / (ROWS * RUNS)}
    for name, (level, row, regimes) in CHANGES.items():
        told = [[a.index for a in cdm_smc.detect(x + level).alarms if a.regime in regimes] for x in series]
        figures[name] = np.median([min((i - row for i in rows if i >= row), default=np.inf) for rows in told])
    return figures


def plant(folder, name, start=0):
    """The number of alarms in one stretch of a file."""
    return len(cdm_smc.detect_many(pd.read_csv(folder / f"plant/{name}.csv")[start : start + ROWS]).alarm_frame())


if __name__ == "__main__":
    print(pd.DataFrame({name: simulated(noise) for name, noise in NOISES.items()}).round(1).to_string())
    for folder in map(Path, sys.argv[1:]):
        print("first rows:", {name: plant(folder, name) for name in ("d00", "d04", "d06", "d07")})
        print("later stretches of d00:", [plant(folder, "d00", start) for start in range(ROWS, 6 * ROWS, ROWS)])
