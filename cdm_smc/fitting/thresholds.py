"""The threshold that gives a wanted rate of false alarms, found by simulation."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cdm_smc.arrays import Array
from cdm_smc.detection.monitor import Monitor
from cdm_smc.detection.settings import Settings
from cdm_smc.errors import ModelError, whole_number
from cdm_smc.filters.choice import choose_filter
from cdm_smc.filters.marginal import Marginal
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.model.loading import ModelLike, load_model
from cdm_smc.model.simulation import quiet_values
from cdm_smc.parallel import run_or_raise

_MOST_STEPS, _LONGEST = 30_000_000, 100_000


def calibrate_threshold(
    model: ModelLike,
    false_alarm_every: int,
    *,
    alarms: int = 150,
    jobs: int = 1,
    client: Any = None,
    progress: bool = False,
    **options: Any,
) -> float:
    """The threshold h at which a long series without change raises one alarm in `false_alarm_every` steps.

    Every alarm counts, also one that takes back the one before. The series are simulated from the model,
    ten such intervals each, and in all enough for `alarms` alarms. `options` are those of `Detector`.

    >>> 30 < calibrate_threshold("models/mean_ramp.py:MeanRamp", 1000) < 300
    True
    """
    loaded, settings = load_model(model), Settings(**options)
    every = whole_number("false_alarm_every", false_alarm_every, 10, 1_000_000)
    length = min(10 * every, _LONGEST)
    count = max(min(whole_number("alarms", alarms, 1) * every, _MOST_STEPS) // length, 1)
    series, wanted = list(quiet_values(loaded.process, count, length, settings.seed)), count * length / every
    threads = issubclass(choose_filter(settings.filter, loaded), Marginal)
    run = partial(run_or_raise, jobs=jobs, client=client, threads=threads, progress="series" if progress else None)

    def excess(log_h: float, share: float) -> float:
        """The log of the ratio of the alarms raised to those wanted, on a share of the series."""
        some = [one[: max(int(length * min(share * count, 1)), 1)] for one in series[: math.ceil(share * count)]]
        raised = sum(run(partial(_count, loaded, replace(settings, threshold=math.exp(log_h))), some))
        return math.log((raised + 0.5) / (wanted * sum(map(len, some)) / (count * length) + 0.5))

    # The rate falls about as 1/h, though for some models far more slowly: the secant finds the slope.
    log_h, slope, before = math.log(10.0), 1.0, None
    for share in (0.15, 0.15, 0.15, 0.3, *[1.0] * 10):
        error = excess(log_h, share)
        if before and abs(log_h - before[0]) > 0.3:
            slope = float(np.clip((before[1] - error) / (log_h - before[0]), 0.2 * slope, 3.0))
        before = log_h, error
        log_h = float(np.clip(log_h + np.clip(error / slope, -3 - abs(log_h), 3 + abs(log_h)), -20, 600))
        if share == 1 and abs(error) < 0.15:
            return float(f"{math.exp(log_h):.3g}")
    raise ModelError(f"No threshold gives {loaded.name} one false alarm in {every:,} steps. Set the threshold itself.")


def _count(model: ChangeDynamicModel, settings: Settings, values: Array) -> int:
    return len(Monitor(model, settings, values.shape[1]).advance(values)[1])
