"""Starting Prometheus and a made-up exporter on loopback, for the demo and the tests."""

import json
import socket
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
from prometheus_client import CollectorRegistry, Gauge, start_http_server

METRIC = "demo_memory_used_percent"
#: For each instance, a function from a time to its value.
Services = Mapping[str, Callable[[float], float]]


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


@contextmanager
def running(command: Sequence[Any], log: Path, ready_url: str) -> Iterator[subprocess.Popen[bytes]]:
    """Start a program, wait until it answers at `ready_url`, and end it after the block."""
    with log.open("ab") as file, subprocess.Popen(list(map(str, command)), stdout=file, stderr=file) as process:
        try:
            deadline = time.monotonic() + 180
            while not _answers(ready_url):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"{command[0]} has not started:\n{log.read_text(errors='replace')[-2000:]}")
                time.sleep(0.1)
            yield process
        finally:
            process.terminate()


def _answers(url: str) -> bool:
    with suppress(httpx.HTTPError):
        return httpx.get(url, trust_env=False).is_success
    return False


def prometheus(folder: Path, address: str, config: Mapping[str, Any]) -> Any:
    """Return a context in which Prometheus runs with this configuration, and with its data in the folder."""
    (folder / "prometheus.yml").write_text(json.dumps(config))  # JSON is valid YAML.
    flags = [f"--config.file={folder / 'prometheus.yml'}", f"--storage.tsdb.path={folder / 'data'}"]
    flags.append(f"--web.listen-address={address}")
    return running(["prometheus", *flags], folder / "prometheus.log", f"http://{address}/-/ready")


def scrape_job(name: str, address: str) -> dict[str, Any]:
    return {"job_name": name, "honor_labels": True, "static_configs": [{"targets": [address]}]}


def backfill(folder: Path, services: Services, times: Iterable[float]) -> None:
    """Give Prometheus a past, as if it had scraped the `exporter` under the job "demo". NaN is no value."""
    lines, times = [f"# TYPE {METRIC} gauge"], list(times)
    for instance, value_at in services.items():
        samples = ((value_at(at), at) for at in times)
        lines += [f'{METRIC}{{job="demo",instance="{instance}"}} {v} {at:.3f}' for v, at in samples if v == v]
    (folder / "history.txt").write_text("\n".join([*lines, "# EOF\n"]))
    command = "promtool tsdb create-blocks-from openmetrics --max-block-duration=24h history.txt data"
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)


@contextmanager
def exporter(services: Services) -> Iterator[str]:
    """Serve each service's present value, and yield the address."""
    gauge = Gauge(
        METRIC, "The memory that a made-up service uses.", ["instance"], registry=(own := CollectorRegistry())
    )
    for instance, value_at in services.items():
        gauge.labels(instance).set_function(lambda value_at=value_at: value_at(time.time()))
    server, _ = start_http_server(0, "127.0.0.1", own)
    with server:
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
