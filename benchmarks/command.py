"""Made-up tables, and the command's time and memory on them. It needs Linux, for the peak memory of a process."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

# The peak that wait4 reports would include the parent's own, from before the child's exec.
_PEAK = "print(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line), file=sys.stderr)"
_COMMAND = f"import atexit, sys; from cdm_smc.__main__ import start; atexit.register(lambda: {_PEAK}); start()"


class Form(NamedTuple):
    """A table of noise: its header, a row from its time, key and value, its keys, and the seconds between values."""

    header: str = "time,host,v"
    line: Callable[[str, int, float], str] = "{0},h{1},{2:.2f}".format
    keys: int = 1
    seconds: int = 60

    def write(self, path: Path, rows: int) -> Path:
        rng, start = np.random.default_rng(0), np.datetime64("2025-01-01T00:00:00")
        with open(path, "w", encoding="utf-8") as file:
            print(self.header, file=file)
            for first in range(0, rows, 100_000):
                steps, keys = np.divmod(np.arange(first, min(first + 100_000, rows)), self.keys)
                times, values = np.datetime_as_string(start + self.seconds * steps), rng.normal(50, 1, len(keys))
                print("\n".join(map(self.line, times.tolist(), keys.tolist(), values.tolist())), file=file)
        return path


class Cost(NamedTuple):
    seconds: float
    megabytes: float


@contextmanager
def piped(path: Path) -> Iterator[IO[bytes] | None]:
    with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as cat:
        yield cat.stdout


def measure(path: Path, *flags: str | Path, live: bool = False) -> Cost:
    """Of `cdm-smc detect` on a file, which comes through a pipe if it is `live`."""
    start, command = time.perf_counter(), [sys.executable, "-c", _COMMAND, "detect", "-" if live else path, *flags]
    with piped(path if live else Path("/dev/null")) as rows:
        done = subprocess.run([*command, "--json"], stdin=rows, capture_output=True, text=True, check=True)
    return Cost(time.perf_counter() - start, int(done.stderr.split()[-1]) / 1e3)


def growth(short: Cost, long: Cost) -> str:
    return (
        f"1 million rows take {short.seconds:.0f} s and {short.megabytes:.0f} MB; "
        f"10 million {long.seconds / short.seconds:.1f} and {long.megabytes / short.megabytes:.2f} times that"
    )
