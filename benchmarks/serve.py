"""The exporter's time and memory, and its metrics after kills. It needs Linux.

python -m benchmarks.serve [start] [growth] [steady] [kills]. Without a name it runs all, in about an hour.

The series come from a stand-in for Prometheus in this process, and the exporter runs in another, of which the CPU time
counts. Of the series, a tenth leak, a tenth jump, three tenths have a daily cycle, and the rest are noise. Each has
four labels, and the watch has an upper limit.
"""

import logging
import random
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import httpx
import numpy as np
import pandas as pd

import cdm_smc
from benchmarks.mock_prometheus import MockPrometheus
from cdm_smc.serve.config import load_config
from cdm_smc.serve.exporter import Exporter
from examples.prometheus.programs import free_address

DAY, WEEK = 1440, 7 * 1440
#: The step at which the exporter first starts, on a grid of minutes.
START = 29_200_000
NOISE = np.random.default_rng(0).normal(size=2_000_003)


def values_of(number, steps):
    """The values of a series at some steps from the start. Changes begin between three days before it and one after."""
    onset, kind = number * 7919 % (4 * DAY) - 3 * DAY, number % 10
    change = (kind == 0) * 0.004 * np.maximum(steps - onset, 0) + (kind == 1) * 6.0 * (steps > onset)
    cycle = (kind >= 7) * 8 * np.sin(2 * np.pi * steps / DAY + number)
    return (50 + change + cycle + NOISE[(steps + 104_729 * number) % len(NOISE)]).round(3)


def fleet(count, start=START, step=60):
    def query(times):
        steps = np.rint(times / step).astype(int) - start
        for number in range(count):
            labels = {
                "job": "node",
                "instance": f"host-{number // 4}:9100",
                "device": f"/dev/sd{number % 4}",
                "env": "prod",
            }
            yield labels, values_of(number, steps)

    return query


def watch_file(folder, url, step, history, listen="127.0.0.1:0", limit=True):
    (path := Path(folder) / "watch.toml").write_text(
        f'prometheus = "{url}"\nlisten = "{listen}"\n[[watch]]\nname = "w"\nquery = "q"\n'
        f'step = "{step}s"\nhistory = "{history * step}s"\n' + "upper_limit = 95\n" * limit
    )
    return path


def _exporter_costs(url, history, minutes, limit):
    """The CPU seconds of a first start and of each later minute, with a scrape; and the peak memory in MB."""
    cdm_smc.detect(values_of(0, np.arange(300))).time_to(95)  # It loads the compiled code, as `detect` has below.
    now, seconds = [60.0 * START + 61], []
    with tempfile.TemporaryDirectory() as folder:
        exporter = Exporter(load_config(watch_file(folder, url, 60, history, limit=limit)), lambda: now[0])
        with exporter.opened() as address:
            for _ in range(1 + minutes):
                start = time.process_time()
                exporter.followers[0].poll()
                scrape = ["curl", "-sSf", "--compressed", "--noproxy", "*", "-o", "/dev/null", address + "metrics"]
                subprocess.run(scrape, check=True)
                assert not exporter.followers[0].errors, exporter.followers[0].error
                seconds.append(time.process_time() - start)
                now[0] += 60
    return seconds, int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


def exporter_costs(count, history, minutes=0, limit=True):
    """The exporter's clock is moved on by a minute as soon as it is done, so that no time passes in waiting."""
    with MockPrometheus({"q": fleet(count)}).serving() as server, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        server.clock = lambda: 2.0**33
        return pool.submit(_exporter_costs, server.url, history, minutes, limit).result()


def detect_seconds(numbers):
    steps, seconds = np.arange(-WEEK, 1), 0.0
    index = pd.to_datetime(60 * (START + steps), unit="s", utc=True)
    cdm_smc.detect(values_of(0, steps))
    for number in numbers:
        series, start = pd.Series(values_of(number, steps), index), time.process_time()
        cdm_smc.detect(series, time=True)
        seconds += time.process_time() - start
    return seconds


def start(count=1000):
    """Half of `detect`'s series run before the exporter and half after it."""
    plain = detect_seconds(range(count // 2))
    (limited,), _ = exporter_costs(count, WEEK)
    (unlimited,), _ = exporter_costs(count, WEEK, limit=False)
    plain += detect_seconds(range(count // 2, count))
    print(
        f"A first start on {count:,} series of a week takes {limited / plain:.2f} times detect's {plain:.0f} s, "
        f"and {unlimited / plain:.2f} times without a limit"
    )


def growth():
    for what, sizes in (("series", [(1000, DAY), (10_000, DAY)]), ("history", [(200, WEEK), (200, 10 * WEEK)])):
        ((short,), small), ((long,), large) = (exporter_costs(*size) for size in sizes)
        print(
            f"Ten times the {what} of {sizes[0][0]:,} series with {sizes[0][1]:,} steps: {long / short:.1f} times the "
            f"{short:.0f} s, and {large / small:.2f} times the {small:.0f} MB"
        )


def steady(count=10_000, minutes=60):
    """The history of a week lets the daily cycles be found. The minutes include writing checkpoints."""
    (first, *later), megabytes = exporter_costs(count, WEEK, minutes)
    print(
        f"{count:,} series take {np.mean(later) / 60:.1%} of a core, and {max(later):.0f} s in the worst minute. "
        f"The first start took {first:.0f} s, and the peak memory is {megabytes:,.0f} MB"
    )


def kills(count=200, history=3000, moments=20):
    """Two real commands follow the same series at a step of two seconds, which is too many to renew at each step.

    Each kill comes at a random moment after the command has begun to listen: in the history, a restart or a poll.
    """
    rng, first = random.Random(0), int(time.time()) // 2

    def metrics(address):
        while True:
            try:
                return httpx.get(f"http://{address}/metrics", trust_env=False, timeout=60).text
            except httpx.TransportError:
                time.sleep(0.05)

    def results(address):
        return [line for line in metrics(address).splitlines() if "instance=" in line]

    def launch(path):
        command = [sys.executable, "-m", "cdm_smc", "serve", path]
        return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    with MockPrometheus({"q": fleet(count, first, 2)}).serving() as server, tempfile.TemporaryDirectory() as folder:
        # Both must begin at the same step. They follow the server's clock if that is behind, and it stands still.
        server.clock, addresses, paths = lambda: 2.0 * first, [free_address(), free_address()], []
        for number, address in enumerate(addresses):
            (own := Path(folder) / str(number)).mkdir()
            paths.append(watch_file(own, server.url, 2, history, address))
        unbroken, killed = map(launch, paths)
        try:
            while len(list(Path(folder).glob("*/state/*.state"))) < 2:
                time.sleep(0.05)
            began = time.time()
            server.clock = lambda: 2.0 * first + (time.time() - began) / 2
            for _ in range(moments):
                time.sleep(rng.uniform(0, 12))
                killed.kill(), killed.wait()
                killed = launch(paths[1])
                metrics(addresses[1])
            end = server.clock()
            server.clock = lambda: end
            while True:  # Both are up to date once nothing changes any more.
                before, _ = list(map(results, addresses)), time.sleep(20)
                if all(before) and before == list(map(results, addresses)):
                    break
        finally:
            unbroken.kill(), killed.kill()
    alarms = sum(int(line.split()[-1]) for line in before[0] if line.startswith("cdm_alarms_total"))
    different = len(set(before[0]) ^ set(before[1])) // 2
    print(f"After {moments} kills, {different} of {len(before[0]):,} samples differ. They count {alarms} new alarms")


if __name__ == "__main__":
    logging.getLogger("cdm_smc").setLevel(logging.ERROR)
    for part in (start, growth, steady, kills):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
