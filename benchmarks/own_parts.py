"""The cost and the error of observations that are written in Python, under the default filter and under `guided`.

python -m benchmarks.own_parts. The cost is that of `detect` on 2,000 values, over the same for `MeanRamp`. The error is
the RMSE of log Z where the reference lies within ±5, over series with one change.
"""

import math
import time

import numpy as np
import pandas as pd
from scipy import stats

import cdm_smc
from cdm_smc import LogNormal, Observation


class OwnPoisson(Observation):
    def log_density(self, x, theta, past):
        return x * theta["log_mean"] - np.exp(theta["log_mean"]) - math.lgamma(x + 1)

    def sample(self, theta, past, rng):
        return rng.poisson(np.exp(theta["log_mean"]))


class ScipyPoisson(OwnPoisson):
    def log_density(self, x, theta, past):
        return stats.poisson.logpmf(x, np.exp(theta["log_mean"]))


def seconds(x, model, **options):
    start = time.perf_counter()
    cdm_smc.detect(x, model, **options)
    return time.perf_counter() - start


def log_z_error(model, twin, series, **options):
    errors = []
    for seed in range(series):
        x = twin.simulate(600, seed=seed, max_changes=1).x
        exact = cdm_smc.detect(x, twin, np.inf).log_z
        errors += list((cdm_smc.detect(x, model, np.inf, **options).log_z - exact)[np.abs(exact) < 5])
    return np.sqrt(np.mean(np.square(errors)))


def main():
    ramp, twin = cdm_smc.load_model("MeanRamp"), cdm_smc.load_model("EventRate")
    start = cdm_smc.Poisson(LogNormal(1.5, 1.0)).start["log_mean"]
    ramp_values, counts = ramp.simulate(2000).x, twin.simulate(2000, max_changes=0).x
    table = {}
    for kind, filter in ((OwnPoisson, None), (ScipyPoisson, None), (OwnPoisson, "guided")):
        model = twin.replace(observation=kind(log_mean=start))
        pairs = [
            (seconds(counts, model, filter=filter), seconds(ramp_values, ramp)) for _ in range(3 if filter else 15)
        ]
        own, plain = np.min(pairs, axis=0)
        ran = cdm_smc.detect(counts[:1], model, filter=filter).filter
        table[kind.__name__, ran] = {"cost": own / plain, "error": log_z_error(model, twin, 10, filter=filter)}
    print(pd.DataFrame(table).T.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
