"""Fit the constants of `auto` by response surfaces, starting from those that it has.

python -m benchmarks.fit_auto FOLDER ROUNDS [--all]

Every third real series is left out of the fit, unless --all is given. A round has 50 fresh random trials.
It prints the constants, and the mean figures of 30 further trials on the fitted and the left-out series.
"""

import functools
import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from particles.distributions import Normal
from scipy.optimize import minimize

from benchmarks.trials import Data, trial
from cdm_smc import Auto, Drift, Jump, LogUniform, Regime
from cdm_smc.model.auto.observation import CONSTANTS
from cdm_smc.model.regimes import Event

_STEADY, _RISING, _, _JUMP, *_NOISE = Auto.regimes
_RATE = _RISING.dynamic("mean").rate.declared
#: Each constant's start and bounds.
START = CONSTANTS | {
    "hazard": (_STEADY.hazard, 1e-4, 0.02),
    "hazard_in_ramp": (_RISING.hazard, 1e-4, 0.02),
    "fastest": (_RATE.high, 0.5, 20),
    "tilt": (_RATE.tilt, 1, 6),
    "jump_sd": (_JUMP.dynamic("mean").shift.declared.scale, 1, 6),
    "to_jump": (Auto.transitions[0][3], 0.01, 0.5),
    "to_noisier": (Auto.transitions[0][4], 0.004, 0.05),
    "ramp_to_ramp": (Auto.transitions[1][1], 0.01, 0.25),
    "ramp_to_jump": (Auto.transitions[1][3], 0.01, 0.3),
    "first_rising": (Auto.initial["rising"], 0.01, 0.3),
}
#: Each figure's aim, and what a unit beyond it costs. The cost is negative where more is better.
AIMS = {
    "faults": (0.97, -20),
    "calm": (1.6, 1.0),
    "named": (0.96, -8),
    "delay": (0.37, 7),
    "worn": (0.985, -15),
    "lead": (39.5, -0.08),
    "wrong": (0.008, 20),
    "heard": (0.65, -6),
    "backed": (0.73, -4),
    "normal": (4, 0.12),
    "F1": (0.76, -4),
    "quiet": (0.5, 0.3),
    "kinds": (0.97, -4),
    "textbook": (58, 0.1),
    "ended": (0.96, -4),
    "ramps": (0.9, -2),
    "covered": (0.9, -4),
    "trends": (0.9, -0.6),
}
#: All other figures are the shares of a shape that come out right.
_SHAPE = (0.9, -1.5)
_data = functools.cache(Data)
#: The search runs over scaled logarithms, in which the start is 0.
_START, _LEAST, _MOST = np.array(list(START.values())).T
_SCALE = np.where(_MOST <= 1, np.where(_MOST == 1, 0.7, 1.5), 1.0)
_LOW, _HIGH = (np.log(np.maximum(bound, 1e-9) / _START) / _SCALE for bound in (_LEAST * 1.001, _MOST * 0.999))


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


def constants_at(z):
    return dict(zip(START, (_START * np.exp(_SCALE * z)).tolist(), strict=True))


def surface(points, figures, centre):
    """Each figure as a sum of parabolas, one for each constant, fitted to the trials near `centre`."""

    def terms(z):
        return np.concatenate([z - centre, (z - centre) ** 2 / 2], axis=-1)

    x, y = terms(points), figures.to_numpy().reshape(*points.shape[:2], -1)
    weights = np.exp(-((points.mean(axis=1) - centre) ** 2).sum(axis=1) / 2)
    # The slopes come from differences within a trial, which cancel most of its luck.
    dx, dy = (np.vstack((a - a.mean(axis=1, keepdims=True)) * weights[:, None, None] ** 0.5) for a in (x, y))
    slopes = np.linalg.solve(dx.T @ dx + np.diag(np.repeat([3.0, 1.0], len(centre))), dx.T @ dy)
    level = np.average((y - x @ slopes).mean(axis=1), axis=0, weights=weights)
    return lambda z: level + terms(z) @ slopes


def improve(points, figures, centre):
    """The best constants by the surface, a short step from `centre`."""
    expected = surface(points, figures, centre)
    aims, costs = np.transpose([AIMS.get(name, _SHAPE) for name in figures])

    def loss(z):
        shortfall = np.logaddexp(0, 10 * (expected(z) - aims) * costs).sum() / 10
        return shortfall + 0.5 * (z - centre) @ (z - centre) + 0.02 * z @ z

    return minimize(loss, centre, bounds=np.column_stack([_LOW, _HIGH])).x


def explore(parallel, folder, part, centre, seeds):
    """Try four random neighbours of `centre` in each trial."""
    steps = np.random.default_rng(seeds[0]).normal(0, 0.2, (len(seeds), 2, len(centre)))
    points = np.clip(centre + np.hstack([steps, -steps]), _LOW, _HIGH)
    tasks = [(constants_at(z), folder, part, seed) for seed, four in zip(seeds, points, strict=True) for z in four]
    return points, pd.DataFrame(parallel(delayed(_measure)(*task) for task in tasks))


def fit(folder, rounds, part):
    centre, points, figures = np.zeros(len(START)), [], []
    with Parallel(-1) as parallel:
        for number in range(1, rounds + 1):
            tried, found = explore(parallel, folder, part, centre, range(100 * number, 100 * number + 50))
            points, figures = [*points, tried], [*figures, found]
            centre = improve(np.vstack(points), pd.concat(figures), centre)
        best = constants_at(centre)
        trials = {
            name: pd.DataFrame(parallel(delayed(_measure)(best, folder, name, seed) for seed in range(30))).mean()
            for name in ([part] if part == "all" else [part, "left out"])
        }
    return best, pd.DataFrame(trials)


if __name__ == "__main__":
    from benchmarks import fit_auto  # Workers keep the data only if they import this module by name.

    best, table = fit_auto.fit(sys.argv[1], int(sys.argv[2]), "all" if "--all" in sys.argv else "fitted")
    print({name: float(f"{value:.2g}") for name, value in best.items()}, table.round(3).to_string(), sep="\n")
