"""Runs Prometheus, a small leaking exporter and `cdm-smc serve` on loopback, until Ctrl-C. Nothing is left behind.

Start it with `make demo-prometheus`. Prometheus gets a day of made-up history, so there is something to see at once.
"""

import math
import random
import shutil
import signal
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from examples.prometheus.programs import (
    METRIC,
    Services,
    backfill,
    exporter,
    free_address,
    prometheus,
    running,
    scrape_job,
)

HOUR, STEP = 3600, 15


def made_up_services(start: float) -> Services:
    """Return calm services, one that leaks, two that jumped together, one that is stuck, and one that has gone."""
    noise = random.Random(0).gauss
    return {
        "api": lambda now: noise(55 + 1.5 * max(now - (start - 6 * HOUR), 0) / HOUR, 0.5),
        "web": lambda now: noise(35, 1),
        "queue": lambda now: noise(20, 0.3),
        "cache": lambda now: noise(40 + 12 * (now > start - 15 * HOUR), 0.5),
        "search": lambda now: noise(60 + 4 * (now > start - 15 * HOUR + 30), 0.5),
        "sensor": lambda now: noise(25, 0.4) if now < start - 2 * HOUR else 25.0,
        "batch": lambda now: noise(70, 1) if now < start - HOUR else math.nan,
    }


def main() -> None:
    if missing := [program for program in ("prometheus", "promtool") if not shutil.which(program)]:
        sys.exit(f"The demo needs {' and '.join(missing)}. On Debian: apt-get install prometheus")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder, start = Path(stack.enter_context(tempfile.TemporaryDirectory())), time.time()
        services, server, ours = made_up_services(start), free_address(), free_address()
        print("Writing a day of history, and starting Prometheus and cdm-smc...", flush=True)
        backfill(folder, services, range(int(start) - 24 * HOUR, int(start), STEP))
        config = {
            "global": {"scrape_interval": f"{STEP}s", "evaluation_interval": f"{STEP}s"},
            "rule_files": [str(Path(__file__).resolve().with_name("rules.yml"))],
            "scrape_configs": [
                scrape_job("demo", stack.enter_context(exporter(services))),
                scrape_job("cdm-smc", ours),
            ],
        }
        stack.enter_context(prometheus(folder, server, config))
        (folder / "demo.toml").write_text(
            f'prometheus = "http://{server}"\nlisten = "{ours}"\n'
            f'[[watch]]\nname = "memory"\nquery = "{METRIC}"\nstep = "{STEP}s"\nhistory = "1d"\nupper_limit = 95\n'
        )
        command = [sys.executable, "-m", "cdm_smc", "serve", folder / "demo.toml"]
        process = stack.enter_context(running(command, folder / "cdm-smc.log", f"http://{ours}/metrics"))
        print(f"The page:    http://{ours}/\nIts metrics: http://{ours}/metrics")
        print(f"The alerts:  http://{server}/api/v1/alerts\nPress Ctrl-C to stop.", flush=True)
        process.wait()
        sys.exit(f"cdm-smc has ended:\n{(folder / 'cdm-smc.log').read_text()}")


if __name__ == "__main__":
    main()
