"""Finds by simulation the threshold that gives a wanted rate of false alarms."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.settings import Settings
from cdm_smc.filters import choose_filter
from cdm_smc.fitting.continuations import continuations
from cdm_smc.io.sequences import as_rows
from cdm_smc.model.auto.observation import Adaptive
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.continuous import Gaussian
from cdm_smc.model.loading import ModelLike, load_model
from cdm_smc.model.simulation import quiet_values
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, ModelError, whole_number
from cdm_smc.support.parallel import run_or_raise

#: The most steps to simulate in all, and in one series.
_MAX_STEPS, _MAX_LENGTH = 30_000_000, 100_000
#: The search lowers log h by this much at first. Far too low a threshold alarms at every step, which is very slow.
_STEP_DOWN = 0.5
#: A quiet stretch needs this many steps to calibrate on.
FEWEST = 50
#: A stretch of n steps aims at 1 + _MARGIN / n times fewer alarms than are wanted. An error in the estimated noise adds
#: more alarms in one direction than it saves in the other, so without a margin short stretches tend to give too many.
_MARGIN = 100


def calibrate_threshold(
    model: ModelLike,
    false_alarm_every: int,
    *,
    quiet: Any = None,
    alarms: int = 150,
    jobs: int = 1,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> float:
    """Find by simulation the threshold that gives a wanted rate of false alarms.

    Series without change are simulated, each three to ten times as long as `false_alarm_every`. Every alarm on them
    counts as false, also one that takes back the one before.

    >>> 10 < calibrate_threshold("models/mean_ramp.py:MeanRamp", 200) < 99
    True

    Args:
        model: The model, in any form that `load_model` takes.
        false_alarm_every: The wanted number of steps for one false alarm, from 10 to 1,000,000.
        quiet: A stretch of your own data without change, of 50 steps or more. The series then have noise like
            its own. By default they are drawn from the model. A short stretch gives only a rough answer: it errs
            towards fewer alarms, but can give several times too many.
        alarms: Enough is simulated for about this many false alarms. More give a more precise answer, and take longer.
        jobs: How many cores to use, or -1 for all.
        client: A Dask client, to run on its cluster instead.
        progress: Whether to show a progress bar.
        **options: Further options of `Detector`. Give the same ones that you will detect with.

    Returns:
        The value to pass as `threshold`.
    """
    loaded, settings = load_model(model), Settings(**options)
    every = whole_number("false_alarm_every", false_alarm_every, 10, 1_000_000)
    total, length = min(whole_number("alarms", alarms, 1) * every, _MAX_STEPS), min(10 * every, _MAX_LENGTH)
    if quiet is None:
        count, training, aim = max(total // length, 1), 0, float(every)
        series = list(quiet_values(loaded.process, count, length, settings.seed))
    else:
        steps, rng = _prepared(loaded, settings, as_rows(quiet)), np.random.default_rng(settings.seed)
        if len(steps) < FEWEST:
            raise InputError(f"The quiet stretch gives {len(steps)} complete steps, and calibrating needs {FEWEST}.")
        training, aim = len(steps) if settings.train else 0, every * (1 + _MARGIN / len(steps))
        # Each series tries one guess at the noise, so they are many and short, unless training would dominate the cost.
        length = min(max(3 * every, training), length)
        count = max(total // length, 1)
        unbounded = all(isinstance(one, Gaussian | Adaptive) for one in loaded.process.observations)
        series = [np.vstack([steps[:training], x]) for x in islice(continuations(steps, length, rng, unbounded), count)]
        settings = replace(settings.unprepared(), train=training)
    chosen = choose_filter(settings.filter, loaded, settings.n_particles)
    run = partial(run_or_raise, jobs=jobs, client=client, filter=chosen, progress="series" if progress else None)

    def excess(log_h: float, share: float) -> float:
        """Return the log of the ratio of the alarms raised to those wanted, on a share of the simulated steps."""
        steps_each = max(int(length * min(share * count, 1)), 1)
        sample = [x[: training + steps_each] for x in series[: math.ceil(share * count)]]
        raised = sum(run(partial(_count, loaded, replace(settings, threshold=math.exp(log_h))), sample))
        return math.log((raised + 0.5) / (sum(len(x) - training for x in sample) / aim + 0.5))

    log_h = _find_root(excess)
    if log_h is None:
        cause = "" if quiet is None else " The quiet stretch may be constant, too short, or unlike the model's noise."
        raise ModelError(
            f"No threshold gives {loaded.name} one false alarm in {every:,} steps.{cause} Set the threshold itself."
        )
    return float(f"{math.exp(log_h):.3g}")


def _find_root(excess: Callable[[float, float], float]) -> float | None:
    """Return the log h at which `excess(log_h, share)` is about 0, or None if there is none.

    The rate of alarms falls about as 1/h, though for some models far more slowly or quickly. A few runs on a small
    share of the steps get near. Then the root is bracketed, and narrowed by false position.
    """
    log_h = math.log(10.0)
    for share in (0.15, 0.15, 0.3):
        log_h += max(excess(log_h, share), -_STEP_DOWN)
    low, high, low_error, high_error = -math.inf, math.inf, 0.0, 0.0
    for attempt in range(14):
        error = excess(log_h, 1.0)
        if abs(error) < 0.12 or high - low < 0.02:
            return log_h
        if error > 0:
            low, low_error = log_h, error
        else:
            high, high_error = log_h, error
        if math.isfinite(high - low):
            log_h = low + (high - low) * min(max(low_error / (low_error - high_error), 0.25), 0.75)
        else:
            log_h = min(max(log_h + max(error, -_STEP_DOWN) * 2**attempt, -20), 600)
    return high if math.isfinite(high - low) else None


def _prepared(model: ChangeDynamicModel, settings: Settings, values: Array) -> Array:
    """The steps that the model would see, without those that have a missing value."""
    detector = SeriesDetector(model, settings, values.shape[1])
    detector.check(values)
    steps = np.concatenate([values[:0], *(made.values for made in detector.prepare(values)[1])])
    return steps[~np.isnan(steps).any(axis=1)]


def _count(model: ChangeDynamicModel, settings: Settings, values: Array) -> int:
    return len(SeriesDetector(model, settings, values.shape[1]).advance(values).alarms)
