"""Short runs that reach every part of the kernel, for comparing its backends."""

import numpy as np

from cdm_smc import detect

_NOISE = np.random.default_rng(0).standard_normal(140)


def _rows(x, model, **options):
    result = detect(x, model, **options)
    return [*result.to_frame().select_dtypes("number").fillna(0).to_numpy(float).ravel(), len(result.alarms)]


def results():
    """Run the five filters, and `auto` with its trend estimate. Return lists of numbers, by the name of the run."""
    falling = 1 + 0.05 * _NOISE[:24] - 0.01 * np.arange(24)
    falling[5] = np.nan
    numbers = {"marginal": _rows(falling, "MeanRamp", threshold=2)}
    for name in ("bootstrap", "guided", "auxiliary", "sqmc"):
        numbers[name] = _rows(falling[:12], "MeanRamp", threshold=0.2, filter=name, n_particles=16, seed=1)

    # The trend estimate first compresses its summary at step 128, and the alarm follows soon after.
    x = _NOISE + 0.5 * np.maximum(np.arange(140) - 122, 0)
    x[[30, 60]] = np.nan, 1e9
    result = detect(x)
    (alarm,), now = result.alarms, result.status()
    numbers["auto"] = [*result.log_z, alarm.index, alarm.onset, alarm.probability, alarm.rate, alarm.change]
    numbers["trend"] = [now.probability, now.level, now.rate, now.rate_sd]
    return numbers


def other_families():
    """As `results`, for the other families of observations. Each is compiled on its own."""
    return {
        "counts": _rows([3, 0, np.nan, 5, 9, 40], "EventRate"),
        "Student-t": _rows([0.1, -1, 1e9, np.nan, 2, 0], "Volatility"),
        "autoregression": _rows([0.1, -1, 0.5, np.nan, 2, 0], "SlowingDown"),
    }
