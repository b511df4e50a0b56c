"""Whether alarms are grouped into the right incidents, and whether the series that a fault struck comes first.

python -m benchmarks.incidents [RUNS] [FIRST_SEED]. A system has 40 metrics of 600 rows, on scales that differ
a thousandfold: a third each with white, correlated and skewed noise. A fault moves one of them by 10 to 40 sd, and
up to five rows later 5 to 15 others by 15% to 70% of that. So the culprit is the largest mover by construction, and
what is measured is whether that can be told from the alarms. A real culprit need not be the largest mover.

A fleet has 300 such metrics of 2,000 rows, with their false alarms, and two faults in 30 of them each. The first is a
ramp that still goes on when the second begins. The plant is in `plant/` of the folder CDM_SMC_DATA, if that exists.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cdm_smc

#: The share of a fault's size that has shown, so many rows after its start.
SHAPES = {
    "jump": lambda age: 1.0 * (age >= 0),
    "saturating": lambda age: 1 - np.exp(-np.maximum(age, 0) / 10),
    "ramp of 60 rows": lambda age: np.clip(age / 60, 0, 1),
    "leak": lambda age: np.maximum(age, 0) / 200,
}


def calm(rng, count, length):
    """Return [metric, row] with a standard deviation of 1."""
    values = rng.normal(size=(count, length))
    values[1::3] = lfilter([0.6], [1, -0.8], values[1::3])
    values[2::3] = np.exp(0.5 * values[2::3]) / 0.604
    return values


def inject(rng, values, metrics, start, shape):
    """Add a fault whose culprit is the first of these metrics."""
    size, rows = rng.uniform(10, 40), np.arange(values.shape[1])
    values[metrics[0]] += size * shape(rows - start)
    for metric in metrics[1:]:
        values[metric] += rng.choice([-1, 1]) * rng.uniform(0.15, 0.7) * size * shape(rows - start - rng.integers(6))


def detected(rng, values):
    return cdm_smc.detect_many(pd.DataFrame((values * 10 ** rng.uniform(-1, 2, (len(values), 1))).T))


def best_match(incidents, metrics):
    return max(incidents, key=lambda incident: len(set(incident.series) & set(metrics)))


def system(seed, shape):
    rng = np.random.default_rng(seed)
    values, metrics, start = calm(rng, 40, 600), rng.permutation(40)[: rng.integers(6, 17)], rng.integers(300, 400)
    inject(rng, values, metrics, start, shape)
    results = detected(rng, values)
    incidents, alarms = results.incidents(), results.alarm_frame()
    found, later = best_match(incidents, metrics), alarms[alarms["index"] >= start]
    alarmed = set(later["series"]) & set(metrics)
    earliest = later["series"][later["index"] == later["index"].min()]
    return {
        "first by size": found.series[0] == metrics[0],
        "first by time": np.mean(earliest == metrics[0]),  # A tie is shared.
        "in one incident": len(alarmed & set(found.series)) / len(alarmed),
        "onset error": abs(found.onset - start),
        "alarms": len(alarms),
        "incidents": len(incidents),
    }


def fleet(seed):
    rng = np.random.default_rng(seed)
    values, faults = calm(rng, 300, 2000), rng.permutation(300)[:60].reshape(2, 30)
    inject(rng, values, faults[0], 700, lambda age: np.clip(age / 200, 0, 5))
    inject(rng, values, faults[1], 1300, SHAPES["saturating"])
    results = detected(rng, values)
    incidents = results.incidents()
    found = [best_match(incidents, metrics) for metrics in faults]
    pairs = list(zip(found, faults, strict=True))
    return {
        "kept apart": found[0] is not found[1],
        "first by size": np.mean([one.series[0] == metrics[0] for one, metrics in pairs]),
        "in one incident": np.mean([np.isin(metrics, one.series).mean() for one, metrics in pairs]),
        "strangers": np.mean([len(set(one.series) - set(metrics)) for one, metrics in pairs]),
        "largest other": max((len(one.series) for one in incidents if one not in found), default=0),
        "alarms": len(results.alarm_frame()),
        "incidents": len(incidents),
    }


def plant(path):
    results = cdm_smc.detect_many(pd.read_csv(path))
    incidents = results.incidents()
    later = [incident for incident in incidents if incident.alarms[-1].index >= 160]
    return {
        "alarms": len(results.alarm_frame()),
        "incidents": len(incidents),
        "with alarms from row 160": len(later),
        "their onsets and leaders": ", ".join(f"{one.onset} {one.series[0]}" for one in later),
    }


def main(runs=50, first_seed=1000):
    seeds = range(first_seed, first_seed + runs)
    systems = {name: pd.DataFrame([system(seed, shape) for seed in seeds]).mean() for name, shape in SHAPES.items()}
    print(f"Means of {runs} systems:\n{pd.DataFrame(systems).T.round(2).to_string()}\n")
    fleets = pd.DataFrame([fleet(seed) for seed in seeds[::10]])
    print(f"Means of {len(fleets)} fleets:\n{fleets.mean().round(2).to_string()}\n")
    folder = Path(os.environ.get("CDM_SMC_DATA", "../shared/data")) / "plant"
    if files := sorted(folder.glob("*.csv")):
        print(pd.DataFrame({path.stem: plant(path) for path in files}).T.to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
