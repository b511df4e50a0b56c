"""Whether a threshold that was calibrated on a quiet stretch gives its rate of false alarms on the values that follow.

python -m benchmarks.thresholds. Each cell has the alarms raised as a multiple of those wanted: the mean over
independent stretches, and in brackets the least and the most.
"""

import numpy as np

import cdm_smc
from benchmarks.young import autoregression
from cdm_smc import ChangeDynamicModel, Drift, Gaussian, Regime

EVERY, LENGTHS, STRETCHES, FRESH, ALARMS = 1000, (50, 300, 3000), 10, 20_000, 40
NOISES = {
    "white": lambda rng, n: rng.normal(size=n),
    "correlated": lambda rng, n: autoregression(rng, n, 0.8),
    "spiky": lambda rng, n: rng.standard_t(3, size=n),
}
#: It expects white Gaussian noise, whose level and size it takes from the stretch.
DECLARED = ChangeDynamicModel(
    observation=Gaussian(mean=0.0, sigma=1.0),
    regimes=[
        Regime("steady", 1 / 500, mean=Drift(noise=0.002)),
        Regime("rising", 1 / 100, mean=Drift(rate=(0.01, 0.05))),
        Regime("falling", 1 / 100, mean=Drift(rate=(-0.05, -0.01))),
    ],
)
MODELS = {"declared": DECLARED, "auto": "auto"}


def ratio(model, noise, length, seed, calibrate=cdm_smc.calibrate_threshold):
    """Calibrate on the start of a series, and return the alarms on the rest as a multiple of those wanted."""
    x = noise(np.random.default_rng([length, seed]), length + FRESH)
    threshold = calibrate(model, EVERY, quiet=x[:length], train=length, alarms=ALARMS, seed=seed)
    return len(cdm_smc.detect(x, model, threshold, train=length).alarms) * EVERY / FRESH


def cell(*case, **options):
    ratios = [ratio(*case, seed, **options) for seed in range(STRETCHES)]
    return f"{np.mean(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def report(models=MODELS, lengths=LENGTHS, **options):
    print("| model | noise |", " | ".join(f"{length:,} rows" for length in lengths), "|")
    for name, model in models.items():
        for kind, noise in NOISES.items():
            cells = [cell(model, noise, length, **options) for length in lengths]
            print("|", " | ".join([name, kind, *cells]), "|", flush=True)


if __name__ == "__main__":
    report()
