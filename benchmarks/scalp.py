"""`ScalpSeizure` on seizure-free EEG: its forecast errors, and made-up seizures and disturbances that are added to it.

python -m benchmarks.scalp FOLDER. The recordings, the rule and the scores are those of seizures.py beside FOLDER.
"""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cdm_smc

#: Each made-up seizure's frequency, its final size over the background's, and the seconds that it takes to grow.
#: Without a frequency, the whole signal grows.
SEIZURES = [(3, 2, 10), (6, 2, 10), (10, 1, 10), (20, 0.7, 10), (20, 0.4, 10), (None, 4, 2), (None, 4, 30)]


def current(hertz):
    return cdm_smc.load_model("ScalpSeizure", hertz=hertz)


def earlier(hertz):
    return current(hertz).predecessor()


def detector(make):
    return lambda x, hertz: [a.index / hertz for a in cdm_smc.detect(x, make(hertz)).alarms if a.regime == "rising"]


def forecast_errors(make, recordings):
    """The sd and the autocorrelations of the one-step errors, in units of the forecasts' sd."""
    errors = []
    for x, hertz in recordings:
        model = make(hertz)
        length, stride = model.window
        windows = np.lib.stride_tricks.sliding_window_view(x, length)[::stride]
        frame = cdm_smc.detect(values := model.measure(windows), model.replace(window=None)).to_frame()
        errors.append(((values - frame["forecast"]) / frame["forecast_sd"])[20:])
    joined = pd.concat(errors, ignore_index=True)
    return {"sd": joined.std()} | {f"lag {lag}": joined.autocorr(lag) for lag in (1, 2, 3, 5, 10)}


def rhythm(x, hertz, frequency):
    """A rhythm of wavering frequency, with the sd of the signal's median second."""
    t, size = np.arange(len(x)) / hertz, np.median(x.reshape(-1, hertz).std(axis=1))
    return size * np.sqrt(2) * np.sin(2 * np.pi * frequency * t + 2 * np.sin(t))


def with_seizures(recordings, frequency, size, growth):
    """Each stretch of three minutes, with a seizure in its last."""
    for whole, hertz in recordings:
        share = np.clip((np.arange(180 * hertz) / hertz - 120) / growth, 0, 1)
        for x in whole[: len(whole) // len(share) * len(share)].reshape(-1, len(share)):
            yield x + share * size * rhythm(x, hertz, frequency) if frequency else x * size**share, hertz, (120, 180)


def with_bursts(x, hertz, rng):
    """A rhythm of 1 to 4 s, once a minute on average."""
    t, bursts = np.arange(len(x)) / hertz, np.zeros(len(x))
    for middle in rng.uniform(0, t[-1], len(x) // hertz // 60):
        bursts += (abs(t - middle) < rng.uniform(0.5, 2)) * rng.uniform(1, 4) * rhythm(x, hertz, rng.uniform(3, 14))
    return x + bursts


def with_wander(x, hertz, rng):
    """A gain whose log has an sd of 0.35 and a memory of 40 s."""
    log_gain = lfilter([0.35 * np.sqrt(2 / 40)], [1, 1 / 40 - 1], rng.standard_normal(len(x) // hertz))
    return x * np.exp(np.interp(np.arange(len(x)) / hertz, np.arange(len(log_gain)), log_gain))


if __name__ == "__main__":
    shared = runpy.run_path(str(Path(sys.argv[1]).parent / "seizures.py"))
    quiet = {name: [(x[: (s[0] - 5) * h], h) for x, h, s in shared[name]()] for name in ("siena", "paper")}
    errors = {
        (make.__name__, name): forecast_errors(make, quiet[name]) for make in (current, earlier) for name in quiet
    }
    print(pd.DataFrame(errors).T.round(2))
    both, table = quiet["siena"] + quiet["paper"], {}
    for name, detect in {"current": detector(current), "earlier": detector(earlier), "rule": shared["rule"]}.items():
        column = table[name] = {}
        for seizure in SEIZURES:
            score = shared["score"](detect, cases := list(with_seizures(both, *seizure)))
            found = round(score["share found"] * len(cases))
            column[str(seizure)] = f"{found} of {len(cases)}, {score['median delay, s']:.1f} s"
        for disturb in (with_bursts, with_wander):
            rng = np.random.default_rng(1)
            alarms = sum(len(detect(disturb(x, hertz, rng), hertz)) for x, hertz in both)
            column[disturb.__name__] = f"{3600 * alarms / sum(len(x) / hertz for x, hertz in both):.1f} an hour"
    print(pd.DataFrame(table).to_string())
