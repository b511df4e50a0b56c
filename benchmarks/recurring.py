"""Whether what a declared model says is true over whole series of its own, with and without `recurring=True`.

python -m benchmarks.recurring [series]
"""

import sys

import numpy as np
import pandas as pd

import cdm_smc
from cdm_smc import ChangeDynamicModel, Drift, Gaussian, Regime
from tests.recurring import recurring_filter

LENGTH = 700
#: For each model: the start, σ, and (hazard, bounds of ν, bounds of γ) for its two regimes.
MODELS = {
    "steady and up": (0.0, 1.0, [(0.01, (0, 0), (0, 0)), (0.01, (0.01, 0.06), (0, 0))]),
    "MeanRamp": (1.0, 0.05, [(1 / 25, (0, 0), (1e-4, 1e-3)), (1 / 100, (-0.0022, -0.0018), (1e-4, 1e-3))]),
    "ageing": (
        0.0,
        1.0,
        [(lambda age: 1e-4 * age, (0, 0), (0, 0)), (lambda age: np.where(age < 50, 0, 0.1), (0.02, 0.08), (0, 0))],
    ),
}


def build(start, sigma, regimes):
    named = zip(("steady", "moving"), regimes, strict=True)
    declared = [Regime(name, hazard, mean=Drift(rate, noise)) for name, (hazard, rate, noise) in named]
    return ChangeDynamicModel(observation=Gaussian(start, sigma), regimes=declared)


def calibration_error(probability, happened):
    """Return the largest gap between a probability and its share of cases, over five bins."""
    bins = pd.DataFrame({"said": probability, "happened": happened}).groupby(np.minimum(probability // 0.2, 4)).mean()
    return (bins["said"] - bins["happened"]).abs().max()


def claims(model, series, smooth=True, **options):
    """Return the calibration of the regime's probability, and the coverage of 90% intervals."""
    said, smoothed, moving, onsets, rates, bands = [], [], [], [], [], []
    for seed in range(series):
        truth = model.simulate(LENGTH, seed=seed)
        nu, moves = truth.nu["mean"], truth.regime == "moving"
        result = cdm_smc.detect(truth.x, model, **options)
        said.append(result.to_frame()["p_moving"].to_numpy())
        moving.append(moves)
        for alarm in result.alarms:
            onset = max((change for change in truth.changes if change <= alarm.index), default=-1)
            onsets.append(alarm.onset_interval[0] <= onset <= alarm.onset_interval[1])
        for row in [row for row in range(LENGTH - 1, 0, -100) if moves[row]]:
            if (posterior := result.posterior(row, 1000)).probabilities["moving"]:
                low, high = posterior.given("moving").summary().loc["mean_rate", ["5%", "95%"]]
                rates.append(low <= nu[row] <= high)
        if smooth:
            frame = result.smooth(200).to_frame()
            smoothed.append(frame["p_moving"].to_numpy())
            bands += list(((frame["mean_rate_5%"] <= nu) & (nu <= frame["mean_rate_95%"]))[moves])
    figures = {"error of p": calibration_error(np.concatenate(said), np.concatenate(moving))}
    figures |= {"onsets": np.mean(onsets), "ν": np.mean(rates)}
    if smooth:
        figures["error of smooth's p"] = calibration_error(np.concatenate(smoothed), np.concatenate(moving))
        figures["smooth's band"] = np.mean(bands)
    return figures


def evidence_errors(name, series, filter, n_particles=None):
    """Return the log evidence less that of an independent filter, by series and threshold."""
    start, sigma, regimes = MODELS[name]
    model, errors = build(*MODELS[name]), []
    for seed in range(series):
        x = model.simulate(LENGTH, seed=seed).x
        exact = recurring_filter(x, regimes, start, sigma)[0][-1]
        runs = (cdm_smc.detect(x, model, h, filter, n_particles, recurring=True) for h in (9, 99, 999, np.inf))
        errors.append([run.log_likelihood - exact for run in runs])
    return np.array(errors)


def main(series=200):
    table = {}
    for name, declaration in MODELS.items():
        table[name, "paper's rule"] = claims(build(*declaration), series, smooth=False)
        table[name, "recurring"] = claims(build(*declaration), series, recurring=True)
        errors = evidence_errors(name, 10, "marginal")
        table[name, "recurring"] |= {"evidence": np.abs(errors).max(), "by threshold": np.ptp(errors, axis=1).max()}
    print(pd.DataFrame(table).T.round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
