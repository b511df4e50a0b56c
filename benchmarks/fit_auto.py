"""Fit the constants of `auto` by CMA-ES (Hansen 2016), starting from those that it has.

python -m benchmarks.fit_auto FOLDER MINUTES [--all]

Every third real series is left out of the fit, unless --all is given. Each generation has a fresh random trial.
It prints the constants, and the mean figures of 12 further trials on the fitted and the left-out series.
"""

import functools
import sys
import time

import cma
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from particles.distributions import Normal

from benchmarks.trials import Data, trial
from cdm_smc import Auto, Drift, Jump, LogUniform, Regime
from cdm_smc.model.adaptive import CONSTANTS
from cdm_smc.model.regimes import Event

_STEADY, _RISING, _, _JUMP, *_NOISE = Auto.regimes
_RATE = _RISING.dynamic("mean").rate.declared
#: Each constant's start and bounds.
START = CONSTANTS | {
    "hazard": (_STEADY.hazard, 1e-4, 0.02),
    "hazard_in_ramp": (_RISING.hazard, 1e-4, 0.02),
    "fastest": (_RATE.high, 0.5, 10),
    "tilt": (_RATE.tilt, 1, 10),
    "jump_sd": (_JUMP.dynamic("mean").shift.declared.scale, 1, 6),
    "to_jump": (Auto.transitions[0][3], 0.01, 0.5),
    "to_noisier": (Auto.transitions[0][4], 0.002, 0.05),
    "ramp_to_ramp": (Auto.transitions[1][1], 0.01, 0.25),
    "ramp_to_jump": (Auto.transitions[1][3], 0.01, 0.3),
    "first_rising": (Auto.initial["rising"], 0.01, 0.25),
}
#: Each figure's aim, and what a unit beyond it costs. The cost is negative where more is better.
AIMS = {
    "faults": (0.99, -20),
    "calm": (1.4, 0.7),
    "named": (0.96, -8),
    "delay": (0.37, 7),
    "worn": (0.99, -15),
    "lead": (41, -0.08),
    "wrong": (0.008, 20),
    "heard": (0.7, -6),
    "backed": (0.76, -5),
    "normal": (4, 0.12),
    "F1": (0.78, -6),
    "quiet": (0.5, 0.3),
    "kinds": (1, -3),
    "textbook": (58, 0.08),
    "ended": (1, -2),
    "ramps": (0.9, -2),
    "covered": (0.92, -2),
}
#: All other figures are the shares of a shape that come out right.
_SHAPE = (1, -0.9)
_data = functools.cache(Data)


def declare(c):
    ramps = [
        Regime(
            name, c["hazard_in_ramp"], mean=Drift(LogUniform(*sorted((way * _RATE.low, way * c["fastest"])), c["tilt"]))
        )
        for name, way in (("rising", 1), ("falling", -1))
    ]
    noise, again, first = [c["to_noisier"]] * 2, [c["ramp_to_ramp"]] * 2, c["first_rising"]
    onward, ramp = (1 - c["to_jump"] - sum(noise)) / 2, [*again, c["ramp_to_jump"], *noise]
    return Auto(
        regimes=(
            Regime("steady", c["hazard"]),
            *ramps,
            Event("jump", mean=Jump(by=Normal(0.0, c["jump_sd"]))),
            *_NOISE,
        ),
        transitions=([0, onward, onward, c["to_jump"], *noise], *[[1 - sum(ramp), *ramp]] * 2),
        initial={"steady": 1 - 2 * first, "rising": first, "falling": first},
        **{name: c[name] for name in CONSTANTS},
    )


def _measure(constants, folder, part, seed):
    return trial(declare(constants), _data(folder, part), seed)


def loss(figures):
    return sum(
        max((value - aim) * cost, 0) for name, value in figures.items() for aim, cost in [AIMS.get(name, _SHAPE)]
    )


def fit(folder, minutes, part):
    start, least, most = np.array(list(START.values())).T
    scale = np.where(most <= 1, np.where(most == 1, 0.5, 1.3), 1.0)
    search = cma.CMAEvolutionStrategy(
        np.zeros(len(start)), 0.3, {"popsize": 20, "CMA_diagonal": True, "seed": 1, "verbose": -9}
    )

    def constants(z):
        return dict(zip(START, np.clip(start * np.exp(scale * z), least, most).tolist(), strict=True))

    end, means = time.monotonic() + 60 * minutes, [search.mean.copy()]
    with Parallel(-1) as parallel:
        while time.monotonic() < end:
            points = search.ask()
            found = parallel(delayed(_measure)(constants(z), folder, part, 100 + search.countiter) for z in points)
            # The penalty keeps a constant that does not matter where it was.
            search.tell(points, [loss(figures) + 0.01 * z @ z for figures, z in zip(found, points, strict=True)])
            means.append(search.mean.copy())
        best = constants(np.mean(means[-8:], axis=0))
        trials = {
            name: pd.DataFrame(parallel(delayed(_measure)(best, folder, name, seed) for seed in range(12))).mean()
            for name in ([part] if part == "all" else [part, "left out"])
        }
    return best, pd.DataFrame(trials)


if __name__ == "__main__":
    from benchmarks import fit_auto  # Workers keep the data only if they import this module by name.

    best, table = fit_auto.fit(sys.argv[1], float(sys.argv[2]), "all" if "--all" in sys.argv else "fitted")
    print({name: float(f"{value:.2g}") for name, value in best.items()}, table.round(3).to_string(), sep="\n")
