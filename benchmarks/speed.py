"""Time for each observation beside the peers, and the command's start.

python -m benchmarks.speed. The contestants take turns, and the best of each one's times counts.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import fast_bocpd
import numpy as np
from changepoint_online import Focus, Gaussian
from river.drift import ADWIN

import cdm_smc
from benchmarks.paper import RAMP, ramps
from cdm_smc.kernel.choice import particles_for


def race(contestants, rounds=5):
    best = dict.fromkeys(contestants, np.inf)
    for _ in range(rounds + 1):  # The first round may compile.
        for name, run in contestants.items():
            start = time.perf_counter()
            run()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def observations(count=20_000):
    x = 1 + 0.05 * np.random.default_rng(0).standard_normal(count)
    listed, standard, block = x.tolist(), ((x - 1) / 0.05).tolist(), x[:512].copy()

    def update():
        detector = cdm_smc.Detector()
        for value in listed:
            detector.update(value)

    def focus():
        detector = Focus(Gaussian())
        for value in standard:
            detector.update(value)
            detector.statistic()

    def adwin():
        detector = ADWIN()
        for value in standard:
            detector.update(value)

    def bocd():
        prior = fast_bocpd.GaussianNIG(1.0, 1.0, 1.0, 0.0025)
        fast_bocpd.BOCPD(prior, fast_bocpd.ConstantHazard(100), max_run_length=200).batch_update(x)

    seconds = race(
        {
            "detect, MeanRamp": lambda: cdm_smc.detect(x, RAMP),
            "detect, auto": lambda: cdm_smc.detect(x),
            "detect and to_frame, auto": lambda: cdm_smc.detect(x).to_frame(),
            "fast-bocpd": bocd,
            "update, auto": update,
            "FOCuS": focus,
            "ADWIN": adwin,
            "np.exp": lambda: [np.exp(block) for _ in range(count // 512)],
        },
        rounds=20,
    )
    for name, taken in seconds.items():
        print(f"{name}: {1e6 * taken / count:.4g} µs a value")
    every_row = seconds["detect and to_frame, auto"] / seconds["detect, auto"]
    for ours, peer in (("detect, MeanRamp", "fast-bocpd"), ("detect, auto", "fast-bocpd"), ("update, auto", "FOCuS")):
        print(f"{ours} is {seconds[peer] / seconds[ours]:.1f} times as fast as {peer}")
    print(f"with every row's estimates, auto takes {every_row:.1f} times as long")
    for ours in ("detect, auto", "update, auto"):
        print(f"{ours} takes {seconds[ours] / seconds['ADWIN']:.1f} times as long as ADWIN")
    for name, model in (("MeanRamp", RAMP), ("auto", cdm_smc.load_model())):
        each = seconds[f"detect, {name}"] / len(particles_for(model.process).state.order)
        print(
            f"{name}: {1e9 * each / count:.0f} ns a particle and step, "
            f"{each / 8 / seconds['np.exp']:.1f} exps a node; {live_bytes(model, listed[:1000]) / 1e3:.1f} kB a stream"
        )


def live_bytes(model, values, count=100):
    """What each of many `Detector`s with one model holds after these values."""
    tracemalloc.start()
    detectors = [cdm_smc.Detector(model) for _ in range(count)]
    for value in values:
        for detector in detectors:
            detector.update(value)
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return size / count


def start():
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "small.csv"), ramps(1)[0])
        commands = {
            "--help": ["-m", "cdm_smc", "--help"],
            "import numpy, pandas": ["-c", "import numpy, pandas"],
            "detect": ["-m", "cdm_smc", "detect", str(path)],
            "import particles, pandas": ["-c", "import particles, pandas"],
        }

        def run(arguments, **settings):
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=os.environ | settings)

        contestants = {name: lambda a=a: run(a) for name, a in commands.items()}
        contestants["first detect"] = lambda: run(commands["detect"], NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))
        seconds = race(contestants, rounds=3)
    pairs = ("--help", "import numpy, pandas"), ("detect", "import particles, pandas"), ("first detect", "detect")
    for ours, floor in pairs:
        print(f"{ours}: {seconds[ours]:.2f} s, {seconds[ours] / seconds[floor]:.2f} times as long as {floor}")


if __name__ == "__main__":
    observations()
    start()
