"""Time and memory against cores, length, streams and channels.

python -m benchmarks.scale. It needs Linux, for the peak memory of a process.
"""

import os
import subprocess
import sys
import time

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


def stream(rows):
    """Seconds and peak megabytes of the command, on a stream with epoch times."""
    command = [sys.executable, "-m", "cdm_smc", "detect", "-", "--json"]
    start, rng = time.perf_counter(), np.random.default_rng(0)
    process = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, text=True
    )
    process.stdin.write("time,value\n")
    for first in range(1_700_000_000, 1_700_000_000 + rows, 1000):
        process.stdin.write("".join(f"{first + i},{value:.3f}\n" for i, value in enumerate(rng.normal(size=1000))))
    # The peak that wait4 reports would include this process's own, from before the child's exec.
    process.stdin.flush()
    with open(f"/proc/{process.pid}/status") as status:
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    process.stdin.close()
    if process.wait() != os.EX_OK:
        raise SystemExit("The command failed.")
    return time.perf_counter() - start, peak / 1e3


if __name__ == "__main__":
    sizes()
    (short, small), (long, large) = stream(10**6), stream(10**7)
    print(
        f"A stream of 1 million rows: {short:.0f} s and {small:.0f} MB. "
        f"Of 10 million: {long / short:.1f} and {large / small:.3f} times that."
    )
