"""Thousands of keys: in one stream with a checkpoint, under kills, and on Dask.

python -m benchmarks.fleet [keys] [memory] [paced] [kills] [cluster]. Without a name it runs all.
"""

import json
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import cdm_smc
from benchmarks.command import Cost, Form, growth, measure, piped
from benchmarks.speed import race


def follow(path: Path) -> Cost:
    (state := path.with_name("state")).unlink(missing_ok=True)
    return measure(path, "--by", "host", "--checkpoint", state, live=True)


def keys(folder: Path) -> None:
    for seconds in (1, 60):
        paths = {n: Form(keys=n, seconds=seconds).write(folder / f"{n}.csv", 10**6) for n in (1, 5000)}
        one, many = race({n: partial(follow, path) for n, path in paths.items()}, rounds=2).values()
        print(f"A million rows, a value each {seconds} s: one key takes {one:.1f} s, 5,000 {many / one:.2f} times that")


def memory(folder: Path) -> None:
    for seconds in (1, 60):
        costs = (follow(Form(keys=10_000, seconds=seconds).write(folder / "rows.csv", n)) for n in (10**6, 10**7))
        print(f"10,000 keys, a value each {seconds} s: {growth(*costs)}")


def jumping(keys: int, length: int) -> pd.DataFrame:
    """A long table in the order of time, in which a fifth of the keys jump."""
    rng = np.random.default_rng(0)
    values = rng.normal(50, 1, (length, keys)) + 8 * (np.arange(length)[:, None] > rng.integers(20, 5 * length, keys))
    steps, hosts = np.divmod(np.arange(values.size), keys)
    return pd.DataFrame({"time": 1_700_000_000 + 60 * steps, "host": hosts, "v": values.ravel().round(2)})


def paced(folder: Path, keys: int = 10_000, bursts: int = 100) -> None:
    """Each key gets a value a second, in real time and in many bursts. The second of two minutes counts."""
    rows = jumping(keys, 120).assign(time=lambda table: table["time"] // 60).to_csv(index=False).splitlines(True)
    command = [sys.executable, "-m", "cdm_smc", "detect", "-", "--by", "host", "--checkpoint", str(folder / "state")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(command, **pipes) as run:
        start, used = time.monotonic(), []
        print(rows.pop(0), end="", file=run.stdin)
        for end in range(size := keys // bursts, len(rows) + 1, size):
            print("".join(rows[end - size : end]), end="", file=run.stdin, flush=True)
            time.sleep(max(start + end / keys - time.monotonic(), 0))
            if end % (60 * keys) == 0:  # Its user and system time, in hundredths of a second.
                used.append(sum(map(int, Path(f"/proc/{run.pid}/stat").read_text().split()[13:15])) / 100)
        late = time.monotonic() - start - 120
    print(f"{keys:,} keys in real time: {(used[1] - used[0]) / 60:.0%} of a core, and {late:.2f} s behind at the end")


def until_killed(path: Path, alarms: int | None = None, seconds: float = 0.0) -> tuple[list[str], bool]:
    """A stream's alarms, and whether the kill has hit that comes so many seconds after so many alarms."""
    flags = "detect", "-", "--by", "host", "--json", "--checkpoint", path.with_name("state")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with piped(path) as rows, subprocess.Popen([sys.executable, "-m", "cdm_smc", *flags], stdin=rows, **pipes) as run:
        printed, timer = [run.stdout.readline() for _ in range(alarms or 0)], threading.Timer(seconds, run.kill)
        if alarms is not None:
            timer.start()
        printed += run.stdout.readlines()
        timer.cancel()
    if run.returncode > 0:
        raise SystemExit("The command failed.")
    return [line for line in printed if line.endswith("\n")], run.returncode < 0


def kills(folder: Path, keys: int = 10_000) -> None:
    """Every second kill comes in the first seconds of a run. The sender goes back to the time of the last alarm."""
    table, path, rng = jumping(keys, 200), folder / "rows.csv", random.Random(0)
    table.to_csv(path, index=False)
    (expected, _), found, hits = until_killed(path), [], 0
    path.with_name("state").unlink()
    for run in range(21):
        table[keys * json.loads(found[-1])["index"] if found else 0 :].to_csv(path, index=False)
        moment = (0, rng.uniform(0, 8)) if run % 2 else (rng.randint(1, len(expected) // 20), rng.uniform(0, 0.3))
        alarms, hit = until_killed(path, *moment * (run < 20))
        found, hits = found + alarms, hits + hit
    lost, more = Counter(expected) - Counter(found), Counter(found) - Counter(expected)
    print(
        f"{hits} kills of {keys:,} keys: of {len(expected):,} alarms {lost.total()} are lost, "
        f"{more.total()} repeated, and {len(set(more) - set(expected))} new"
    )


def cluster(folder: Path, keys: int = 1000, length: int = 5000, files: int = 8) -> None:
    """The command on files with a share of the keys each, and `detect_many` on the whole table.

    Each worker is a process with one thread. The scheduler and the client share the two cores with them.
    """
    table, paths = jumping(keys, length), [str(folder / f"{number}.csv") for number in range(files)]
    for path, (_, part) in zip(paths, table.groupby(table["host"] % files), strict=True):
        part.to_csv(path, index=False)

    def on_files(client: Client | None) -> str:
        command = [sys.executable, "-m", "cdm_smc", "detect", *paths, "--by", "host", "--json"]
        command += ["--scheduler", client.scheduler.address] if client else []
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    def on_table(client: Client | None) -> str:
        return cdm_smc.detect_many(table, by="host", value="v", time="time", client=client).alarm_frame().to_csv()

    local = partial(LocalCluster, threads_per_worker=1, dashboard_address="127.0.0.1:0", local_directory=folder)
    with local(n_workers=1) as small, local(n_workers=2) as large, Client(small) as one, Client(large) as two:
        for name, run in ((f"{files} files", on_files), ("one table", on_table)):
            found = set[str]()
            runs = {client: lambda c=client, run=run, found=found: found.add(run(c)) for client in (None, one, two)}
            alone, single, double = race(runs, rounds=2).values()
            print(
                f"{keys:,} keys in {name}: {1e6 * alone / len(table):.1f} µs a row without a cluster; "
                f"one worker is {alone / single:.2f} and two are {alone / double:.2f} times as fast, "
                f"with {'the same' if len(found) == 1 else 'other'} alarms"
            )


if __name__ == "__main__":
    for part in (keys, memory, paced, kills, cluster):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder:
                part(Path(folder))
