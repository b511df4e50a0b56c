"""Squared error × time of `marginal` against the plain bootstrap filter.

python -m benchmarks.efficiency. The error is that of log Z, at the step where the exact Z first passes 99.
"""

import time

import numpy as np
import particles

import cdm_smc
from benchmarks.paper import RAMP
from tests.exact import exact_filter, paper_ramp


def bootstrap(x, seed):
    np.random.seed(seed)
    options = {"N": 2000, "resampling": "multinomial", "ESSrmin": 1, "collect": "off"}
    smc = particles.SMC(fk=cdm_smc.Bootstrap(RAMP, x), **options)
    smc.run()
    return cdm_smc.Shiryaev(np.inf).read(smc, len(x) - 1).log_z


def marginal(x, seed):
    return cdm_smc.detect(x, RAMP, np.inf, seed=seed).log_z[-1]


def main(series=100, seeds=5):
    errors, seconds = {bootstrap: [], marginal: []}, dict.fromkeys((bootstrap, marginal), 0.0)
    for method in errors:
        method(paper_ramp(0, 10), 0)  # Compile first.
    for number in range(series):
        x = paper_ramp(number, 90)
        exact = exact_filter(x)["log_z"]
        end = np.argmax(exact > np.log(99))
        for method in errors:
            start = time.perf_counter()
            errors[method] += [
                method(x[: end + 1], seed) - exact[end] for seed in range(number * seeds, (number + 1) * seeds)
            ]
            seconds[method] += (time.perf_counter() - start) / (series * seeds)
    costs = {}
    for method, found in errors.items():
        finite = np.array(found)[np.isfinite(found)]  # Leaving out an infinite Z flatters the bootstrap filter.
        costs[method] = np.mean(finite**2) * seconds[method]
        print(
            f"{method.__name__}: RMSE {np.mean(finite**2) ** 0.5:.4f} in {len(finite)} runs, "
            f"{1e3 * seconds[method]:.2f} ms a run"
        )
    print(f"marginal has {costs[bootstrap] / costs[marginal]:,.0f} times less squared error × time")


if __name__ == "__main__":
    main()
