"""Time and memory of the command on files of one and ten million rows.

python -m benchmarks.reading. It needs Linux, for the peak memory of a process.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

_PEAK = "print(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line), file=sys.stderr)"
_COMMAND = f"import sys; from cdm_smc.cli import main; main(standalone_mode=False); {_PEAK}"
#: The header, a row from its time, key and value, the number of keys, and the flags.
KINDS = {
    "plain": ("time,v", "{0},{2:.2f}".format, 1, []),
    "German, with units": (
        "Zeit;v",
        lambda t, _, v: f"{t[8:10]}.{t[5:7]}.{t[:4]} {t[11:]};" + f"{v:.2f} €".replace(".", ","),
        1,
        [],
    ),
    "long, 100 keys": ("time,host,v", "{0},h{1},{2:.2f}".format, 100, ["--by", "host"]),
}


def write(path, header, line, keys, rows):
    rng = np.random.default_rng(0)
    with open(path, "w", encoding="utf-8") as file:
        print(header, file=file)
        for first in range(0, rows, 100_000):
            numbers = np.arange(first, first + 100_000)
            times = np.datetime_as_string(np.datetime64("2025-01-01T00:00:00") + 60 * (numbers // keys)).tolist()
            print(
                "\n".join(map(line, times, (numbers % keys).tolist(), rng.normal(50, 1, 100_000).tolist())), file=file
            )


def measure(*args, stdin=None):
    """Seconds and peak megabytes of `cdm-smc detect`."""
    start, command = time.perf_counter(), [sys.executable, "-c", _COMMAND, "detect", *args, "--json"]
    done = subprocess.run(command, stdin=stdin, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, int(done.stderr.split()[-1]) / 1e3


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        for name, (*form, flags) in KINDS.items():
            (short, small), (long, large) = (write(path, *form, n) or measure(path, *flags) for n in (10**6, 10**7))
            print(
                f"{name}: 1 million rows take {short:.0f} s and {small:.0f} MB; "
                f"10 million {long / short:.1f} and {large / small:.2f} times that",
                flush=True,
            )
