"""`segments` beside ruptures: on the series that people marked, and against length.

python -m benchmarks.hindsight FOLDER
"""

import runpy
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import ruptures

import cdm_smc
from benchmarks.speed import race


def ours(x):
    return sorted(set(cdm_smc.detect(x).segments()["start"]))


def pelt(cost, factor, x):
    """On standardised values, with a penalty of `factor`·log n."""
    y = pd.Series(x).interpolate(limit_direction="both").to_numpy()
    y = (y - y.mean()) / y.std()
    signal = np.column_stack([y, np.ones(len(y)), np.arange(len(y))]) if cost == "linear" else y
    return ruptures.Pelt(cost, min_size=3, jump=2).fit(signal).predict(factor * np.log(len(y)))[:-1]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    score = runpy.run_path(str(folder.parent / "scoreboard.py"))["score_marked"]
    table = {"cdm-smc": score(ours, folder)}
    for cost in ("l2", "linear"):
        tried = {factor: score(partial(pelt, cost, factor), folder) for factor in (0.5, 1, 2, 4)}
        best = max(tried, key=lambda factor: tried[factor]["marked: F1"])
        table[f"PELT, {cost}, {best} log n"] = tried[best]
    print(pd.DataFrame(table).T.round(2))
    t = np.arange(10**6)
    x = np.random.default_rng(0).normal(size=len(t)) + 4 * (t // 3001 % 2)
    runs = {f"{n:,}": partial(ours, x[:n]) for n in (10**4, 10**5, 10**6)}
    seconds = race(runs | {"PELT": partial(pelt, "l2", 2, x[:2000]), "2,000": partial(ours, x[:2000])}, rounds=0)
    for long, short in (("100,000", "10,000"), ("1,000,000", "100,000"), ("PELT", "2,000")):
        print(f"{long}: {seconds[long]:.2f} s, {seconds[long] / seconds[short]:.1f} times as long as {short} rows")
