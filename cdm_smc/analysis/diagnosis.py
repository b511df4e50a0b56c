"""Is the model wrong? Its one-step forecasts on the data, against the same on series that it has made itself."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cdm_smc.analysis.advice import sentences
from cdm_smc.detection.settings import Settings
from cdm_smc.detection.summaries import errors_of
from cdm_smc.detection.table_detector import TableDetector
from cdm_smc.io.sequences import as_rows
from cdm_smc.model.auto.observation import Adaptive
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.observations import Observation
from cdm_smc.model.simulation import simulate_many
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: So many series are simulated, of at most so many steps; and so many forecasts are needed.
_RUNS, _LONGEST, _FEWEST = 40, 2000, 30
#: A check fails so many standard deviations from the simulations' mean, and beyond all of them.
_FAR = 3.2
_CHECKS = ("bias", "spread", "autocorrelation", "tails")
#: By check: a smaller departure is of no consequence, however sure.
_SLIGHT = (0.1, 0.08, 0.06, 0.02)


class Diagnosis:
    """`problems` says in sentences what to change, and is empty if the model fits. `table` has each check."""

    def __init__(self, errors: Array, simulated: list[Array], observation: Observation) -> None:
        self._errors, self._simulated = errors, simulated
        found, others = _statistics(errors), np.array([_statistics(one) for one in simulated])
        expected, sd = others.mean(axis=0), others.std(axis=0, ddof=1)
        off = np.abs(found - expected) > np.maximum(_FAR * sd, _SLIGHT)
        off &= (found > others.max(axis=0)) | (found < others.min(axis=0))
        excess = found - expected
        # `auto` keeps a margin on purpose. And the larger the errors, the further their median strays by chance.
        off[1] &= not (isinstance(observation, Adaptive) and excess[1] < 0)
        off[0] &= abs(excess[0]) > max(_FAR * sd[0], _SLIGHT[0]) * np.exp(excess[1] * off[1])
        # Errors that all but vanish have no shape to speak of.
        off[2:] &= not (off[1] and excess[1] < np.log(0.2))
        self.table = pd.DataFrame({"measured": found, "expected": expected, "sd": sd, "ok": ~off}, _CHECKS)
        self.problems = sentences(observation, {_CHECKS[i]: excess[i] for i in np.flatnonzero(off)}, found[2])

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(float_format="{:.3f}".format), *(self.problems or ["The model fits."])])

    def plot(self) -> "Figure":
        """The forecasts' errors, their quantiles and their autocorrelation, each against the model's own."""
        from cdm_smc.plots.studies import plot_diagnosis

        return plot_diagnosis(self._errors, self._simulated)


def diagnose(model: ChangeDynamicModel, settings: Settings, errors: Array, quick: bool = False) -> Diagnosis:
    """`model` is as trained, and `settings` are for steps that need no preparing. `quick` sees only gross faults."""
    if len(errors) < _FEWEST:
        raise InputError(f"A diagnosis takes {_FEWEST} forecasts, and there are {len(errors)}.")
    width, simulated = len(model.process.observations), []
    cautious = isinstance(model.process.observations[0], Adaptive)
    length = min(len(errors) // width + model.process.order, 150 if quick else _LONGEST)
    for truth in simulate_many(
        model.process, _RUNS // (4 if quick else 1), length, settings.seed + 1_000_003, 0 if cautious else None
    ):
        found = TableDetector(model, settings, [width]).advance(values := as_rows(truth.x))
        simulated.append(errors_of(model, values, found.summaries[0]))
    return Diagnosis(errors, simulated, model.process.observations[0])


def autocorrelation(errors: Array, lags: int) -> Array:
    tame = np.clip(errors, *np.quantile(errors, [0.02, 0.98]))
    tame = tame - tame.mean()
    return np.array([tame[lag:] @ tame[:-lag] for lag in range(1, lags + 1)]) / (tame @ tame or 1.0)


def _statistics(errors: Array) -> Array:
    """The typical error, the log of their size, their correlation at lag 1, and how much the largest stand out."""
    sizes = np.sort(np.abs(errors - np.median(errors)))
    body = sizes[: int(0.9 * len(sizes))].mean() + 1e-9
    tails = np.log(sizes[int(0.97 * len(sizes)) :].mean() / body + 1e-9)
    return np.array([np.median(errors), np.log(body / 0.657), autocorrelation(errors, 1)[0], tails])
