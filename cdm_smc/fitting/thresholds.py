"""Finds by simulation the threshold that gives a wanted rate of false alarms."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.settings import Settings
from cdm_smc.filters import choose_filter
from cdm_smc.io.sequences import as_rows
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.loading import ModelLike, load_model
from cdm_smc.model.simulation import quiet_values
from cdm_smc.support.arrays import Array
from cdm_smc.support.errors import InputError, ModelError, whole_number
from cdm_smc.support.parallel import run_or_raise

#: The most steps to simulate in all, and in one series.
_MAX_STEPS, _MAX_LENGTH = 30_000_000, 100_000
#: A quiet stretch needs this many steps to be resampled.
FEWEST = 50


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

    Series without change are simulated, each ten times as long as `false_alarm_every`. Every alarm on them counts as
    false, also one that takes back the one before.

    >>> 10 < calibrate_threshold("models/mean_ramp.py:MeanRamp", 200) < 99
    True

    Args:
        model: The model, in any form that `load_model` takes.
        false_alarm_every: The wanted number of steps for one false alarm, from 10 to 1,000,000.
        quiet: A stretch of your own data without change, of 50 steps or more. The series are then put together from
            blocks of it. By default they are drawn from the model.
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
    length = min(10 * every, _MAX_LENGTH)
    count = max(min(whole_number("alarms", alarms, 1) * every, _MAX_STEPS) // length, 1)
    if quiet is None:
        series, training = list(quiet_values(loaded.process, count, length, settings.seed)), 0
    else:
        steps, rng = _prepared(loaded, settings, as_rows(quiet)), np.random.default_rng(settings.seed)
        if len(steps) < FEWEST:
            raise InputError(f"The quiet stretch gives {len(steps)} complete steps, and resampling needs {FEWEST}.")
        training = len(steps) if settings.train else 0
        series = [np.vstack([steps[:training], _resample_blocks(steps, length, rng)]) for _ in range(count)]
        settings = replace(settings.unprepared(), train=training)
    chosen = choose_filter(settings.filter, loaded, settings.n_particles)
    run = partial(run_or_raise, jobs=jobs, client=client, filter=chosen, progress="series" if progress else None)

    def excess(log_h: float, share: float) -> float:
        """Return the log of the ratio of the alarms raised to those wanted, on a share of the simulated steps."""
        steps_each = max(int(length * min(share * count, 1)), 1)
        sample = [x[: training + steps_each] for x in series[: math.ceil(share * count)]]
        raised = sum(run(partial(_count, loaded, replace(settings, threshold=math.exp(log_h))), sample))
        return math.log((raised + 0.5) / (sum(len(x) - training for x in sample) / every + 0.5))

    log_h = _find_root(excess)
    if log_h is None:
        raise ModelError(
            f"No threshold gives {loaded.name} one false alarm in {every:,} steps. Set the threshold itself."
        )
    return float(f"{math.exp(log_h):.3g}")


def _find_root(excess: Callable[[float, float], float]) -> float | None:
    """Return the log h at which `excess(log_h, share)` is about 0, or None if there is none.

    The rate of alarms falls about as 1/h, though for some models far more slowly or quickly. A few runs on a small
    share of the steps get near. Then the root is bracketed, and narrowed by false position.
    """
    log_h = math.log(10.0)
    for share in (0.15, 0.15, 0.3):
        log_h += excess(log_h, share)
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
            log_h = min(max(log_h + error * 2**attempt, -20), 600)
    return None


def _prepared(model: ChangeDynamicModel, settings: Settings, values: Array) -> Array:
    """The steps that the model would see, without those that have a missing value."""
    detector = SeriesDetector(model, settings, values.shape[1])
    detector.check(values)
    steps = np.concatenate([values[:0], *(made.values for made in detector.prepare(values)[1])])
    return steps[~np.isnan(steps).any(axis=1)]


def _resample_blocks(steps: Array, length: int, rng: np.random.Generator) -> Array:
    """Return `length` steps put together from random blocks of `steps`, each an eighth of them on average.

    A block starts after a step whose value is close to the end of the previous block, so that a join makes no jump.

    Reference: Carlstein, Do, Hall, Hesterberg and Künsch (1998), "Matched-block bootstrap for dependent data".
    """
    count = len(steps)
    order = np.lexsort((rng.random(count - 1), steps[:-1, 0]))
    ranked = steps[order, 0]
    reach = max(count // 20, 5)  # Values within this many ranks count as close.
    blocks, start = [], int(rng.integers(count))
    while length > 0:
        blocks.append(steps[start : start + min(rng.geometric(8 / count), length)])
        low, high = (np.searchsorted(ranked, blocks[-1][-1, 0], side) for side in ("left", "right"))
        start = order[rng.integers(max(low - reach, 0), min(high + reach, count - 1))] + 1
        length -= len(blocks[-1])
    return np.vstack(blocks)


def _count(model: ChangeDynamicModel, settings: Settings, values: Array) -> int:
    return len(SeriesDetector(model, settings, values.shape[1]).advance(values).alarms)
