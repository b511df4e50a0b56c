"""The exporter beside the real Prometheus, Alertmanager, node_exporter and promtool, all on loopback."""

import json
import math
import random
import re
import shutil
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import numpy as np
import pytest

from examples.prometheus import programs
from examples.prometheus.programs import METRIC, free_address, running, scrape_job
from tests.conftest import ROOT, command, noise, ramp, refusal
from tests.serve.conftest import parsed, table, toml

EXAMPLES = ROOT / "examples/prometheus"


def program(*names):
    """The path of a program. Debian gives some of them longer names."""
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip(f"needs {names[0]}, which Debian has as a package")
    return path


def promtool(*arguments, **options):
    done = subprocess.run([program("promtool"), *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def get(url):
    return httpx.get(url, trust_env=False, timeout=60).text


def until(condition, seconds=150):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it has not happened"
        time.sleep(0.2)
    return value


def serve(folder, server, ours, watch, state="state"):
    keys = {"prometheus": f"http://{server}", "listen": ours, "state": state}
    (path := folder / f"{state}.toml").write_text(f"{toml(keys)}[[watch]]\n{toml(watch)}")
    return running([sys.executable, "-m", "cdm_smc", "serve", path], folder / f"{state}.log", f"http://{ours}/metrics")


@pytest.fixture
def webhook():
    """Its address, and the (status, name, instance) of each alert that it has got."""
    alerts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            for alert in json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"]:
                alerts.append((alert["status"], alert["labels"]["alertname"], alert["labels"].get("instance")))
            self.send_response_only(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", alerts
        server.shutdown()


def test_promtool_accepts_the_rules_and_the_metrics(rig):
    promtool("check", "config", EXAMPLES / "prometheus.yml")
    promtool("check", "rules", "--lint-fatal", EXAMPLES / "rules.yml")
    promtool("test", "rules", ROOT / "tests/serve/rules_test.yml")
    odd = {"regime": 'a"b\\c\n', "service.name": "é", "__x": "\ud800"}
    rig.queries["q"] = table({"leak": ramp(end=999), "gone": noise(300), tuple(odd.items()): noise(600)})
    with rig.started({"upper_limit": 50}):
        rig.at(599)
        text = rig.get("metrics")
    promtool("check", "metrics", input=text)
    names = set(re.findall(r"\bcdm_\w+", (EXAMPLES / "rules.yml").read_text()))
    assert len(names) == 8 and names <= {key[0] for key in parsed(text)}


@pytest.mark.slow
def test_a_leak_reaches_a_webhook_and_is_resolved(tmp_path, webhook, stack):
    """The example's rules run on a faster clock. The history is longer than one request may be."""
    alertmanager, _ = program("prometheus-alertmanager", "alertmanager"), program("prometheus") and program("promtool")
    (hook, alerts), gauss, leak = webhook, random.Random(0).gauss, {"since": math.inf}
    services = {
        "leaking": lambda now: gauss(40 + 0.15 * max(now - leak["since"], 0), 0.3),
        "calm": lambda now: gauss(30, 0.3),
    }
    programs.backfill(tmp_path, services, time.time() - 0.5 * np.arange(12_000, 0, -1))
    server, ours, manager = free_address(), free_address(), free_address()
    route = {"receiver": "hook", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
    receiver = {"name": "hook", "webhook_configs": [{"url": hook}]}
    (tmp_path / "manager.yml").write_text(json.dumps({"route": route, "receivers": [receiver]}))
    flags = [f"--config.file={tmp_path}/manager.yml", f"--storage.path={tmp_path}/manager", "--cluster.listen-address="]
    flags.append(f"--web.listen-address={manager}")
    stack.enter_context(running([alertmanager, *flags], tmp_path / "manager.log", f"http://{manager}/-/ready"))
    rules = re.sub(r"for: \w+", "for: 1s", (EXAMPLES / "rules.yml").read_text())
    (tmp_path / "rules.yml").write_text(re.sub(r"\[\d+m\]", "[5s]", rules))
    config = {
        "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
        "rule_files": ["rules.yml"],
        "alerting": {"alertmanagers": [{"static_configs": [{"targets": [manager]}]}]},
        "scrape_configs": [
            scrape_job("demo", stack.enter_context(programs.exporter(services))),
            scrape_job("cdm-smc", ours),
        ],
    }
    stack.enter_context(programs.prometheus(tmp_path, server, config))
    watch = {"name": "memory", "query": METRIC, "step": "500ms", "delay": "2s", "history": "2h", "upper_limit": 95}
    with serve(tmp_path, server, ours, watch | {"min_change": 1}) as process:
        until(lambda: parsed(get(f"http://{ours}/metrics")).one("cdm_series_watched") == 2)
        assert parsed(get(f"http://{ours}/metrics")).one("cdm_errors_total") == 0
        promtool("check", "metrics", input=get(f"http://{ours}/metrics"))
        leak["since"] = time.time()
        until(lambda: {("firing", name, "leaking") for name in ("FullWithinThreeDays", "Drift")} <= set(alerts))
        alerts.clear()
        leak["since"] = math.inf  # The service is mended and restarted.
        until(lambda: {("resolved", name, "leaking") for name in ("FullWithinThreeDays", "Drift")} <= set(alerts))
        assert not [alert for alert in alerts if alert[2] == "calm"]
        alerts.clear()
    assert process.returncode == 0
    until(lambda: ("firing", "ExporterDown", ours) in alerts)


@pytest.mark.slow
def test_kills_and_an_outage_of_prometheus_change_nothing(tmp_path, stack):
    """Prometheus holds the next minutes already, and gives them out as they come."""
    program("prometheus") and program("promtool")
    start, gauss = math.floor(time.time()), random.Random(0).gauss
    services = {"a": lambda now: gauss(40 + 0.02 * max(now - start + 200, 0), 0.3), "b": lambda now: gauss(30, 0.3)}
    programs.backfill(tmp_path, services, range(start - 1000, start + 600))
    server, killed, unbroken = free_address(), free_address(), free_address()
    watch = {"name": "w", "query": METRIC, "step": "1s", "history": "1h", "upper_limit": 95}

    def results(address):
        found = parsed(get(f"http://{address}/metrics"))
        return found.one("cdm_watch_up") and found.results()

    with programs.prometheus(tmp_path, server, {}) as first:
        stack.enter_context(serve(tmp_path, server, unbroken, watch, "unbroken"))
        with serve(tmp_path, server, killed, watch) as process:
            until(lambda: results(killed) and results(unbroken))
            process.kill()
        first.kill()
    until(lambda: not results(unbroken))
    with serve(tmp_path, server, killed, watch):  # It starts while Prometheus is down.
        assert until(lambda: parsed(get(f"http://{killed}/metrics")).one("cdm_series_watched")) == 2
        with programs.prometheus(tmp_path, server, {}):
            found = until(lambda: (one := results(killed)) == results(unbroken) and one)
    (rate,) = (value for key, value in found.items() if key[0] == "cdm_rate_per_second" and ("instance", "a") in key)
    assert rate == pytest.approx(0.02, rel=0.2) and "it works again" in (tmp_path / "unbroken.log").read_text()


@pytest.mark.slow
def test_the_example_suits_node_exporter(tmp_path, stack):
    node_exporter, _ = program("prometheus-node-exporter", "node_exporter"), program("prometheus")
    node, server, path = free_address(), free_address(), tmp_path / "watch.toml"
    flags = ["--collector.disable-defaults", *(f"--collector.{name}" for name in ("cpu", "meminfo", "filesystem"))]
    flags += ["--collector.filesystem.fs-types-exclude=^$", f"--web.listen-address={node}"]
    stack.enter_context(running([node_exporter, *flags], tmp_path / "node.log", f"http://{node}/metrics"))
    config = {"global": {"scrape_interval": "500ms"}, "scrape_configs": [scrape_job("node", node)]}
    stack.enter_context(programs.prometheus(tmp_path, server, config))
    example = (EXAMPLES / "watch.toml").read_text().replace("localhost:9090", server)
    path.write_text(re.sub(r'step = "\w+"', 'step = "1s"\ndelay = "1s"', example))
    until(lambda: len(re.findall(r": \d+ series", command("serve", path, "--check").stdout)) == 4)
    path.write_text(example.replace("avg without", "avg wthout").replace("MemTotal_bytes)", "MemTotal_bytes"))
    for flags in (["--check"], []):
        message = refusal("serve", path, *flags)
        assert re.search(
            r'watch "memory": Prometheus rejects .*unclosed left parenthesis.*"cpu": .* parse error', message, re.DOTALL
        )


@pytest.mark.slow
def test_the_demo():
    program("prometheus") and program("promtool")
    demo = [sys.executable, "-m", "examples.prometheus.demo"]
    with subprocess.Popen(demo, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = next(line.split()[-1] for line in process.stdout if line.startswith("The page"))
            found = until(lambda: (one := parsed(get(url + "metrics"))).one("cdm_series_watched") and one)
            assert "instance=api" in get(url)
        finally:
            process.terminate()
    early, _, late = found.all("cdm_seconds_to_limit", instance="api")
    assert early < (95 - 55 - 9) / 1.5 * 3600 < late and process.returncode == 0
    assert found.one("cdm_condition", instance="batch", condition="silent") == 1
    assert found.one("cdm_condition", instance="sensor", condition="stuck") == 1
