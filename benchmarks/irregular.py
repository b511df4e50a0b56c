"""How often the 90% interval of `rate_per_time` holds the true slope, when rows come at irregular times.

python -m benchmarks.irregular [RUNS]. The noise is white with σ = 1, and rows come once a minute on average. A long
series has 600 rows and rises from halfway through its time. A short one has 20 to 60 rows and rises from the start.
The interval is the rate ± 1.645 sd, in each `rising` alarm, and in the status and the last segment if they are rising.
`auto` gives those, and "declared" is the status of a declared model with a wide Gaussian prior for the slope.
"""

import logging
import sys

import numpy as np
import pandas as pd
from particles.distributions import Normal

import cdm_smc
from cdm_smc import Drift, Regime

#: Each draws intervals between rows with a mean of 1.
INTERVALS = {
    "regular": lambda rng, n: np.ones(n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "uniform": lambda rng, n: rng.uniform(0.2, 1.8, n),
    "log-normal": lambda rng, n: rng.lognormal(-0.5, 1, n),
    "bursty": lambda rng, n: rng.exponential(np.where(rng.random(n) < 0.1, 9.1, 0.1)),
}
#: Whether the series is long, and its slope in σ per minute.
RAMPS = {
    "long, gentle": (True, 0.03),
    "long, steep": (True, 2.0),
    "short, gentle": (False, 0.3),
    "short, steep": (False, 5.0),
}


def ramp(rng, intervals, long, slope):
    """Return a series whose index counts minutes."""
    times = INTERVALS[intervals](rng, 600 if long else rng.integers(20, 61)).cumsum()
    level = slope * np.maximum(times - (times[-1] / 2 if long else 0), 0)
    return pd.Series(level + rng.normal(size=len(times)), times)


def declared_model(long, slope):
    regimes = Regime("steady", 0.005), Regime("rising", 0.0, mean=Drift(Normal(0, 2 * slope)))
    return cdm_smc.ChangeDynamicModel(
        observation=cdm_smc.Gaussian(Normal(0, 10 * slope)), regimes=regimes, initial=regimes[not long].name
    )


def declared_coverage(intervals, long, slope, runs):
    rng, model = np.random.default_rng(0), declared_model(long, slope)
    series = (ramp(rng, intervals, long, slope) for _ in range(runs))
    statuses = [cdm_smc.detect(x, model, time=True).status() for x in series]
    return np.mean([abs(now.rate_per_time - slope) <= 1.645 * now.rate_per_time_sd for now in statuses])


def rising_rates(result):
    """Return the rate per time and its sd wherever a result says that the series rises."""
    answers = {"alarms": result.alarms, "status": [result.status()], "segments": result.segments().tail(1).itertuples()}
    return {
        name: [(one.rate_per_time, one.rate_per_time_sd) for one in said if one.regime == "rising"]
        for name, said in answers.items()
    }


def measure(intervals, long, slope, runs):
    """Return each answer's coverage and median sd, the share of series said to rise, and the alarms per series."""
    rng = np.random.default_rng(0)
    results = [cdm_smc.detect(ramp(rng, intervals, long, slope), time=True) for _ in range(runs)]
    said, row = [rising_rates(result) for result in results], {}
    for name in said[0]:
        rates, sds = np.reshape([pair for one in said for pair in one[name]], (-1, 2)).T
        row[name] = np.mean(np.abs(rates - slope) <= 1.645 * sds)
        row[f"{name} sd"] = np.median(sds) / slope
    row["rising"] = np.mean([bool(one["status"]) for one in said])
    return row | {"alarms/series": np.mean([len(result.alarms) for result in results])}


if __name__ == "__main__":
    logging.getLogger("cdm_smc").setLevel(logging.ERROR)
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    table = {
        (name, kind): measure(kind, *shape, runs) | {"declared": declared_coverage(kind, *shape, runs)}
        for name, shape in RAMPS.items()
        for kind in INTERVALS
    }
    print(pd.DataFrame(table).T.to_string(float_format="{:.3f}".format))
