"""Time against cores, length, streams and channels.

python -m benchmarks.scale
"""

import numpy as np

import cdm_smc
from benchmarks.paper import RAMP
from benchmarks.speed import race


def sizes():
    rng = np.random.default_rng(0)
    streams, long, wide = (
        dict(enumerate(rng.normal(size=(1000, 1000)))),
        rng.normal(size=200_000),
        rng.normal(1, 0.05, (2000, 80)),
    )
    few, joint = dict(list(streams.items())[:100]), RAMP.replace(channels=None)
    seconds = race(
        {
            "1,000 streams on one core": lambda: cdm_smc.detect_many(streams),
            "on two": lambda: cdm_smc.detect_many(streams, jobs=2),
            "100 streams": lambda: cdm_smc.detect_many(few),
            "200,000 values": lambda: cdm_smc.detect(long),
            "20,000": lambda: cdm_smc.detect(long[:20_000]),
            "80 channels": lambda: cdm_smc.detect(wide, joint),
            "8": lambda: cdm_smc.detect(wide[:, :8], joint),
        },
        rounds=1,
    )
    one = "1,000 streams on one core"
    for large, small in ((one, "on two"), (one, "100 streams"), ("200,000 values", "20,000"), ("80 channels", "8")):
        print(f"{large}: {seconds[large]:.2f} s, {seconds[large] / seconds[small]:.2f} times as long as {small}")


if __name__ == "__main__":
    sizes()
