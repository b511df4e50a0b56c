"""The paper's synthetic experiment: its whole table.

python -m benchmarks.paper [TRIALS]
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import cdm_smc
from cdm_smc.support.parallel import run_or_raise

MODELS = Path(__file__).parent.parent / "models"
T = np.arange(1, 226)
MEAN = 1 - 0.002 * np.clip(T - 25, 0, 100)
RATE = np.where((T > 25) & (T <= 125), -0.002, 0.0)
REGIMES = np.where(RATE < 0, "falling", "steady")
RAMP, POINT = (cdm_smc.load_model(MODELS / name) for name in ("mean_ramp.py", "change_point.py:MeanChangePoint"))

METHODS = {
    "change-dynamic": partial(cdm_smc.detect, model=RAMP),
    "change-point": partial(cdm_smc.detect, model=POINT),
    # The conjugate prior whose variance of the mean is 0.03 at the true σ.
    "BOCD": partial(cdm_smc.bocd, hazard=2 / 125, mean=1.0, strength=0.05**2 / 0.03),
}


def ramps(trials):
    return MEAN + 0.05 * np.random.default_rng(0).standard_normal((trials, len(T)))


def trial(method, threshold, task):
    """The alarms, the one-step forecasts, and the smoothed ν if the method has one."""
    seed, x = task
    if method == "BOCD":
        found = METHODS[method](x, threshold=threshold)
        return found.alarms, found.forecast, None
    found = METHODS[method](x, threshold=threshold, seed=seed)
    rate = found.smooth(30).to_frame(quantiles=())["mean_rate"] if method == "change-dynamic" else None
    return found.alarms, found.to_frame()["forecast"], rate


def table(trials, methods=tuple(METHODS), jobs=-1):
    series, rows = ramps(trials), {}
    for method in methods:
        for threshold in (19, 99):
            alarms, forecasts, rates = zip(
                *run_or_raise(partial(trial, method, threshold), list(enumerate(series)), jobs), strict=True
            )
            scores = {"RMSFE(x)": cdm_smc.rmse(forecasts, series), "RMSFE(μ)": cdm_smc.rmse(forecasts, MEAN)}
            scores["RMSE(ν)"] = (np.nan, np.nan) if rates[0] is None else cdm_smc.rmse(rates, RATE)
            scores |= {name: tuple(row) for name, row in cdm_smc.score_alarms(alarms, REGIMES).iterrows()}
            rows[method, threshold] = {
                name: "" if np.isnan(v) else f"{v:.3g} ± {se:.1g}" for name, (v, se) in scores.items()
            }
    return pd.DataFrame(rows).T.rename_axis(["method", "h"])


if __name__ == "__main__":
    print(table(int(sys.argv[1]) if sys.argv[1:] else 1000).to_string())
