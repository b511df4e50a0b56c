"""The exporter's time and memory, and its metrics after kills. It needs Linux.

python -m benchmarks.serve [start] [growth] [steady] [kills]. Without a name it runs all, in about an hour.

The series come from a stand-in for Prometheus in this process, and the exporter runs in another, of which the CPU time
counts. Of the series, a tenth leak, a tenth jump, three tenths have a daily cycle, and the rest are noise. Each has
four labels, and the watch has an upper limit.
"""

import gc
import logging
import random
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import httpx
import numpy as np
import pandas as pd

import cdm_smc
from benchmarks.mock_prometheus import MockPrometheus
from cdm_smc.serve.config import load_config
from cdm_smc.serve.exporter import Exporter
from cdm_smc.serve.labels import key_of
from cdm_smc.serve.state import WatchState
from cdm_smc.serve.store import Store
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


def labels_of(number):
    return {"job": "node", "instance": f"host-{number // 4}:9100", "device": f"/dev/sd{number % 4}", "env": "prod"}


def fleet(count, start=START, step=60, distinct=None):
    def query(times):
        steps = np.rint(times / step).astype(int) - start
        return ((labels_of(number), values_of(number % (distinct or count), steps)) for number in range(count))

    return query


def watch_file(folder, url, step, history, listen="127.0.0.1:0", limit=True):
    (path := Path(folder) / "watch.toml").write_text(
        f'prometheus = "{url}"\nlisten = "{listen}"\n[[watch]]\nname = "w"\nquery = "q"\n'
        f'step = "{step}s"\nhistory = "{history * step}s"\n' + "upper_limit = 95\n" * limit
    )
    return path


def megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1.024e-3


def _exporter_costs(path, minutes):
    """The CPU seconds of the start and of each later minute, with a scrape; and the peak and the last memory in MB."""
    gc.set_threshold(200_000)  # As the command does.
    cdm_smc.detect(values_of(0, np.arange(300))).time_to(95)  # It loads the compiled code, as `detect` has below.
    now, seconds = [60.0 * START + 61], [time.process_time()]
    exporter = Exporter(load_config(path), lambda: now[0])
    (follower,) = exporter.followers
    with exporter.opened() as address:
        follower.recover()
        for _ in range(1 + minutes):
            follower.poll()
            assert not follower.errors, follower.error
            scrape = ["curl", "-sSf", "--compressed", "--noproxy", "*", "-o", "/dev/null", address + "metrics"]
            subprocess.run(scrape, check=True)
            seconds.append(time.process_time())
            now[0] += 60
    return np.diff(seconds), megabytes("VmHWM"), megabytes("VmRSS")


def exporter_costs(query, history, minutes=0, limit=True, folder=None):
    """The exporter's clock is moved on by a minute as soon as it is done, so that no time passes in waiting."""
    with MockPrometheus({"q": query}).serving() as server, tempfile.TemporaryDirectory() as temporary:
        server.clock, path = lambda: 2.0**33, watch_file(folder or temporary, server.url, 60, history, limit=limit)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(_exporter_costs, path, minutes).result()


def copy_series(folder, distinct, count):
    """Replace the state in a folder by one of `count` series, which are copies of its first `distinct` ones."""
    config, model = load_config(Path(folder) / "watch.toml"), cdm_smc.load_model()
    state = (store := Store(config.state, config.watches[0])).load(model, 1)
    for update in store.updates(state):
        state.take(update)
    copies, detectors = (
        WatchState(state.watch, model, 1, state.step),
        dict(zip(state.series, state.detectors(), strict=True)),
    )
    copies.step = state.step
    for number in range(count):
        original = key_of(labels_of(number % distinct))
        copies.add(replace(state.series[original], key=key_of(labels_of(number))), detectors[original])
    store.save(copies)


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
    (limited,), *_ = exporter_costs(fleet(count), WEEK)
    (unlimited,), *_ = exporter_costs(fleet(count), WEEK, limit=False)
    plain += detect_seconds(range(count // 2, count))
    print(
        f"A first start on {count:,} series of a week takes {limited / plain:.2f} times detect's {plain:.0f} s, "
        f"and {unlimited / plain:.2f} times without a limit"
    )


def growth():
    for what, sizes in (("series", [(1000, DAY), (10_000, DAY)]), ("history", [(200, WEEK), (200, 10 * WEEK)])):
        ((short,), small, _), ((long,), large, _) = (exporter_costs(fleet(count), steps) for count, steps in sizes)
        print(
            f"Ten times the {what} of {sizes[0][0]:,} series with {sizes[0][1]:,} steps: {long / short:.1f} times the "
            f"{short:.0f} s, and {large / small:.2f} times the {small:.0f} MB"
        )


def steady(count=10_000, distinct=100, minutes=60):
    """The series begin as copies of some that have had six weeks. The minutes include writing checkpoints."""
    with tempfile.TemporaryDirectory() as folder:
        exporter_costs(fleet(distinct), 6 * WEEK, folder=folder)
        copy_series(folder, distinct, count // 10)
        shutil.copytree(Path(folder) / "state", Path(folder) / "large" / "state")
        shutil.copy(Path(folder) / "watch.toml", large := Path(folder) / "large")
        copy_series(large, distinct, count)
        _, _, few = exporter_costs(fleet(count // 10, distinct=distinct), 0, minutes, folder=folder)
        (first, *later), peak, many = exporter_costs(fleet(count, distinct=distinct), 0, minutes, folder=large)
    print(
        f"{count:,} series take {np.mean(later) / 60:.1%} of a core, and {max(later):.0f} s in the worst minute. "
        f"A restart takes {first:.0f} s. They hold {many:,.0f} MB, or {peak:,.0f} at the peak, "
        f"and each further series {1e3 * (many - few) / (count - count // 10):.0f} kB"
    )


def kills(count=200, history=3000, moments=20, step=15):
    """Two real commands follow the same series, which are too many to renew at each step. A quarter of them jump.

    Each kill comes at a random moment after the command has begun to listen: in the history, a restart or a poll. At
    the end, the killed one's first results that are up to date are compared with the other's of about that time.
    """
    rng, first = random.Random(0), int(time.time()) // step - 2

    def query(times):
        for number, (labels, values) in enumerate(fleet(count, first, step)(times)):
            yield labels, values + 10 * (number % 4 == 0) * (times > step * (first + number // 10))

    def results(address):
        """The samples of the series, or none if it is not up to date. It waits until the command listens."""
        while True:
            with suppress(httpx.TransportError):
                text = httpx.get(f"http://{address}/metrics", trust_env=False, timeout=60).text
                ready = 'cdm_lag_seconds{watch="w"} 0.0\n' in text
                return frozenset(line for line in text.splitlines() if ready and "instance=" in line)
            time.sleep(0.05)

    def launch(path):
        command = [sys.executable, "-m", "cdm_smc", "serve", path]
        return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    with MockPrometheus({"q": query}).serving() as server, tempfile.TemporaryDirectory() as folder:
        # Both must begin at the same step. They follow the server's clock if that is behind, so it stands still.
        server.clock, addresses, paths = lambda: step * first, [free_address(), free_address()], []
        for number, address in enumerate(addresses):
            (own := Path(folder) / str(number)).mkdir()
            paths.append(watch_file(own, server.url, step, history, address))
        unbroken, killed = map(launch, paths)
        try:
            while len(list(Path(folder).glob("*/state/*.state"))) < 2:
                time.sleep(0.05)
            server.clock = None
            for _ in range(moments):
                time.sleep(rng.uniform(0, 12))
                killed.kill(), killed.wait()
                killed = launch(paths[1])
                results(addresses[1])
            # Two scrapes may fall on either side of a step, so the unbroken run is scraped before and after.
            found = expected = None
            while not (found and all(expected)):
                time.sleep(0.3)
                before, found, after = (results(addresses[number]) for number in (0, 1, 0))
                expected = before, after
        finally:
            unbroken.kill(), killed.kill()
    alarms = sum(int(line.split()[-1]) for line in found if line.startswith("cdm_alarms_total"))
    different = min(len(one - found) for one in expected)
    print(f"After {moments} kills, {different} of {len(found):,} samples differ. They count {alarms} new alarms")


if __name__ == "__main__":
    logging.getLogger("cdm_smc").setLevel(logging.ERROR)
    for part in (start, growth, steady, kills):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
