"""The seizure recording: the paper's experiment, the models for the raw signal, and the spread between seeds.

python -m benchmarks.seizure FILE. The file has time_s and a column for each channel, at 100 Hz.
"""

import sys

import numpy as np
import pandas as pd

import cdm_smc
from benchmarks.paper import MODELS
from cdm_smc.model.regression import autoregression
from cdm_smc.prepare.downsample import Downsampler
from cdm_smc.prepare.stage import Steps
from cdm_smc.support.parallel import run_or_raise

ONSET = 35_000


def ours(name, train, downsample=1, **options):
    model = cdm_smc.load_model(f"{MODELS}/{name}")
    return lambda x: [
        (a.index, a.regime) for a in cdm_smc.detect(x, model, train=train, downsample=downsample, **options).alarms
    ]


def bocd(train, downsample=1):
    """On the residuals of the paper's AR(2), with the paper's hazard per second."""

    def alarms(x):
        x = np.asarray(x)[:, None]
        x = (next(Downsampler(downsample, 1).push(Steps.of(x))).values if downsample > 1 else x)[:, 0]
        first = train // downsample
        fit = autoregression(x[:first], 2)
        residuals = x[first:] - fit["mean"] - fit["ar1"] * x[first - 1 : -1] - fit["ar2"] * x[first - 2 : -2]
        found = cdm_smc.bocd(residuals, downsample / 100_000, runs=100).alarms
        return [((first + a.index + 1) * downsample - 1, a.regime) for a in found]

    return alarms


def outcome(alarms):
    """Alarms before the onset, seconds from it to the first rising alarm, and the time of the next falling one."""
    rise = next((row for row, regime in alarms if row >= ONSET and regime == "rising"), np.inf)
    fall = next((row for row, regime in alarms if row > rise and regime == "falling"), np.nan)
    return sum(row < ONSET for row, _ in alarms), (rise - ONSET) / 100, fall / 100


def detection(eeg):
    methods = {
        "Seizure, 10 Hz, from 300 s": ours("seizure.py:Seizure", 30_000, 10),
        "change-point, 10 Hz, from 300 s": ours("change_point.py:SeizureChangePoint", 30_000, 10),
        "BOCD, 10 Hz, from 300 s": bocd(30_000, 10),
        "Seizure, 10 Hz": ours("seizure.py:Seizure", 10_000, 10),
        "BOCD, 10 Hz": bocd(10_000, 10),
        "Seizure": ours("seizure.py:Seizure", 10_000),
        "BOCD": bocd(10_000),
        "RobustSeizure": ours("seizure.py:RobustSeizure", 10_000),
    }
    for name, method in methods.items():
        false, delay, fall = np.array([outcome(one) for one in run_or_raise(method, [eeg[c] for c in eeg], -1)]).T
        print(
            f"{name}: quiet on {sum(false == 0)}, median {np.median(false)} early alarms, "
            f"median delay {np.median(delay):.1f} s"
        )
        print(f"  delays {delay.round(1).tolist()}, falling at {fall.round().tolist()}")
    print(
        "JointSeizure: {} early alarms, delay {:.1f} s, falling at {:.0f} s".format(
            *outcome(ours("seizure.py:JointSeizure", 10_000)(eeg))
        )
    )
    for name, x in (("RobustSeizure", eeg["T5"]), ("JointSeizure", eeg)):
        delays = run_or_raise(
            lambda seed, n=name, x=x: outcome(ours(f"seizure.py:{n}", 10_000, seed=seed)(x.iloc[:36_000]))[1],
            range(10),
            -1,
        )
        print(f"{name}: over ten seeds the first rising alarm moves by {np.ptp(delays):.2f} s")


def spread(x):
    """The sd of log Z between seeds, up to the first alarm. The bootstrap filter gets at least as much time."""
    options = {"model": cdm_smc.load_model(f"{MODELS}/seizure.py:Seizure"), "train": 30_000, "downsample": 10}
    x = x.iloc[: cdm_smc.detect(x, **options).alarms[0].index + 1]
    for name, count in (("guided", 2000), ("bootstrap", 2000), ("bootstrap", 5000)):
        log_z = [
            cdm_smc.detect(x, threshold=np.inf, filter=name, n_particles=count, seed=s, **options).log_z
            for s in range(10)
        ]
        sd = np.clip(log_z, -15, 15)[:, 30_009::10].std(axis=0, ddof=1).mean()
        seconds = cdm_smc.compare(x, filters=[name], n_particles=[count], seeds=5, **options).summary()["seconds"][0]
        print(f"{name}, {count} particles: sd of log Z {sd:.2f}, {seconds:.2f} s a run")


if __name__ == "__main__":
    recording = pd.read_csv(sys.argv[1], index_col=0)
    detection(recording)
    spread(recording["T5"])
