"""`cdm-smc serve`."""

import logging
import time
from contextlib import suppress
from itertools import takewhile
from typing import TYPE_CHECKING

import click

from cdm_smc.cli.signals import Signals, Stopped
from cdm_smc.cli.terminal import say
from cdm_smc.support.errors import InputError, require

if TYPE_CHECKING:
    from cdm_smc.serve.exporter import Exporter

#: A start waits so many seconds to hear whether a query is valid. The server says that at once, if it is there.
_START_TIMEOUT = 5.0


@click.command(short_help="Watch series in Prometheus, and publish the results as metrics.")
@click.argument("file", metavar="FILE.toml")
@click.option("--check", is_flag=True, help="Only check the file, and try each query on the server.")
def serve(file: str, check: bool) -> None:
    """Run as a Prometheus exporter, with the results at /metrics and a live report at /.

    \b
    FILE.toml names the server, and each query to watch:
      prometheus = "http://localhost:9090"
      [[watch]]
      name = "disk"
      query = "100 * (1 - node_filesystem_avail_bytes / node_filesystem_size_bytes)"
      upper_limit = 95
    """
    for module in ("httpx", "prometheus_client"):
        require(module, "serve")
    from cdm_smc.serve.config import load_config
    from cdm_smc.serve.exporter import Exporter

    exporter = Exporter(load_config(file))
    if check:
        _check(exporter, file)
        return
    with suppress(Stopped), Signals().installed():
        _run(exporter, file)


def _check(exporter: "Exporter", file: str) -> None:
    from cdm_smc.serve.client import TIMEOUT

    failed = 0
    for watch, outcome in exporter.check(TIMEOUT):
        if isinstance(outcome, int):
            say(
                f"{watch.title}: {outcome:,} series." if outcome else f"{watch.title}: the query matches no series now."
            )
        else:
            say(f"Error: {watch.title}: {outcome}", error=True)
            failed += 1
    if failed:
        raise InputError(f"{file}: {failed} of its {len(exporter.followers)} watches cannot run.")


def _run(exporter: "Exporter", file: str) -> None:
    """Refuse a query that is wrong. Any other failure may pass, so the watch keeps trying."""
    from cdm_smc.serve.client import RejectedError, TimedOutError

    outcomes = takewhile(lambda pair: not isinstance(pair[1], TimedOutError), exporter.check(_START_TIMEOUT))
    if rejected := [f"{watch.title}: {outcome}" for watch, outcome in outcomes if isinstance(outcome, RejectedError)]:
        raise InputError(f"{file}: {' '.join(rejected)}")
    for handler in logging.getLogger("cdm_smc").handlers:
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    with exporter.running() as url:
        say(f"The report is at {url} and the metrics are at {url}metrics")
        while True:
            time.sleep(3600)
