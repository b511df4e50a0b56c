"""Made-up long tables, and the comparison of two checkpoints."""

import numpy as np
import pandas as pd

from cdm_smc.checkpoint import archive
from tests.conftest import ramp


def long_table(seed, keys=12, length=500, seconds=1.0, rough=False, columns=("v",), scale=1.0, digits=4, stuck=0):
    """Keys that begin at different times, with jumps, ramps and daily cycles. `rough` times have every flaw.

    The last `stuck` values of each key repeat the one before them.
    """
    rng, parts = np.random.default_rng(seed), []
    for key in range(keys):
        steps = np.arange(length) + rng.integers(40)
        if rough and key % 4:
            steps = steps + np.cumsum(rng.random(length) < 0.03) * 2 - np.cumsum(rng.random(length) < 0.01)
            steps = np.sort(steps + rng.uniform(-1, 1, length) * (0.0, 0.05, 0.3, 0.0)[key % 4] + 300 * (steps > 400))
        part = {"time": pd.to_datetime(1.7e9 + seconds * steps, unit="s").round("ms"), "host": f"h{key}"}
        for name in columns:
            start, day = rng.integers(length), 6 * (key % 2) * np.sin(steps * seconds / 86400 * 2 * np.pi)
            x = ramp(length, start, start + 80, -0.1, rng.integers(1e6)) + 8 * (
                np.arange(length) > rng.integers(length)
            )
            part[name] = np.where(rng.random(length) < 0.02 * rough, np.nan, 1 + scale * (x + day)).round(digits)
            part[name][length - stuck :] = part[name][length - stuck - 1]
        parts.append(pd.DataFrame(part))
    return pd.concat(parts).sort_values("time", kind="stable")


def same_checkpoints(one, other):
    (header, arrays), (other_header, other_arrays) = archive.read(one), archive.read(other)
    assert header == other_header and arrays.keys() == other_arrays.keys()
    return [name for name in arrays if arrays[name].tobytes() != other_arrays[name].tobytes()] == []
