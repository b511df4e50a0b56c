"""The text of /metrics."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from cdm_smc.analysis.outlook.answer import HEADING, NOT_HEADING, PASSED, Outlook
from cdm_smc.serve.config import Watch
from cdm_smc.serve.follower import Follower
from cdm_smc.serve.series import REGIMES, WatchedSeries

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_ALARM_REGIMES = *REGIMES, "jump", "noisier", "quieter"
_CONDITIONS = "ok", "stuck", "silent"
_ONE_FOR = {condition: [int(other == condition) for other in _CONDITIONS] for condition in _CONDITIONS}
#: How the text format spells what Python prints otherwise.
_SPELLINGS = {"inf": "+Inf", "-inf": "-Inf", "nan": "NaN"}


class _Family(NamedTuple):
    """A metric with samples for each series."""

    name: str
    help: str
    #: Returns a series' values after a step: one for each of the `label`'s values, or none if they are not known.
    values: Callable[[WatchedSeries, Watch, int], Iterable[float]]
    label: tuple[str, Sequence[str]] | None = None
    #: Whether it is an estimate, which a silent series does not have.
    estimate: bool = True


def _first_outlook(outlooks: Sequence[Outlook]) -> list[Outlook]:
    """Return the outlook for the limit that comes first, or else for the likeliest. With too few values it has none."""
    if near := [outlook for outlook in outlooks if outlook.verdict in (HEADING, PASSED)]:
        return [min(near, key=lambda outlook: outlook.steps)]
    known = outlooks and all(outlook.verdict == NOT_HEADING for outlook in outlooks)
    return [max(outlooks, key=lambda outlook: outlook.probability)] if known else []


def _seconds_to_limit(series: WatchedSeries, watch: Watch, step: int) -> Iterator[float]:
    for outlook in _first_outlook(series.outlooks_at(step)):
        for steps in (outlook.interval[0], outlook.steps, outlook.interval[1]):
            yield math.inf if outlook.verdict == NOT_HEADING else watch.step * steps


_FAMILIES = (
    _Family(
        "cdm_regime_probability",
        "The probability that the series is steady, rising or falling.",
        lambda series, watch, step: series.probabilities,
        ("regime", REGIMES),
    ),
    _Family(
        "cdm_rate_per_second",
        "How far the level moves in a second, in its likeliest regime.",
        lambda series, watch, step: [series.status.rate / watch.step] if series.status else (),
    ),
    _Family(
        "cdm_change",
        "How far the level has moved since its likeliest regime began, without any jumps in a drift.",
        lambda series, watch, step: [series.status.change] if series.status else (),
    ),
    _Family(
        "cdm_drift",
        "1 or -1 from an alarm for a rise or a fall until the alarm for its end, and otherwise 0.",
        lambda series, watch, step: [series.drift],
    ),
    _Family(
        "cdm_seconds_to_limit",
        "The 5%, 50% and 95% points of the time until the limit: 0 if it is passed, +Inf if not heading there.",
        _seconds_to_limit,
        ("estimate", ("early", "median", "late")),
    ),
    _Family(
        "cdm_limit_probability",
        "The probability that the series gets to that limit at all.",
        lambda series, watch, step: [outlook.probability for outlook in _first_outlook(series.outlooks)],
    ),
    _Family(
        "cdm_condition",
        "1 for the series' condition: ok, stuck if it has stopped varying, or silent if its values have stopped.",
        lambda series, watch, step: _ONE_FOR[series.condition(step)],
        ("condition", _CONDITIONS),
        estimate=False,
    ),
    _Family(
        "cdm_alarms_total",
        "The alarms since the watch was first started, without those in its history.",
        lambda series, watch, step: [series.counts.get(regime, 0) for regime in _ALARM_REGIMES],
        ("regime", _ALARM_REGIMES),
        estimate=False,
    ),
)


class Metrics(Collector):
    """Formats the followers' health and findings."""

    def __init__(self, followers: Sequence[Follower]) -> None:
        self._followers, self._registry = followers, CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def collect(self) -> Iterator[Metric]:
        """Yield the health of each watch."""
        gauge, counter = GaugeMetricFamily, CounterMetricFamily
        health: list[tuple[type[GaugeMetricFamily | CounterMetricFamily], str, str, Callable[[Follower], float]]] = [
            (gauge, "cdm_watch_up", "1 if the last attempt to read and store values has succeeded.", _is_up),
            (gauge, "cdm_last_success_timestamp_seconds", "When one last has, or 0.", lambda one: one.last_success),
            (counter, "cdm_errors", "The attempts that have failed.", lambda one: one.errors),
            (gauge, "cdm_series_watched", "The series that have results, with the silent ones.", _series_watched),
            (gauge, "cdm_lag_seconds", "For how long the next step has been overdue.", lambda one: one.lag),
        ]
        for kind, name, description, value_of in health:
            family = kind(name, description, labels=["watch"])
            for follower in self._followers:
                family.add_metric([follower.watch.name], value_of(follower))
            yield family

    def text(self) -> Iterator[bytes]:
        """Yield the whole text in parts.

        The series' samples are formatted here, from labels that are escaped once. `prometheus_client` would escape and
        sort them anew for each sample, which for 10,000 series would take about as long as all else in a step.
        """
        yield generate_latest(self._registry)
        published = [(one.watch, findings) for one in self._followers if (findings := one.findings)]
        for family in _FAMILIES:
            name, kind = family.name, "counter" if family.name.endswith("_total") else "gauge"
            lines = [f"# HELP {name} {family.help}\n# TYPE {name} {kind}\n"]
            endings = [f',{family.label[0]}="{value}"' for value in family.label[1]] if family.label else [""]
            for watch, (step, all_series, all_labels) in published:
                for series, labels in zip(all_series, all_labels, strict=True):
                    if not (family.estimate and series.is_silent(step)):
                        numbers = zip(endings, map(str, family.values(series, watch, step)), strict=False)
                        lines += [f"{name}{{{labels}{end}}} {_SPELLINGS.get(text, text)}\n" for end, text in numbers]
            yield "".join(lines).encode(errors="replace")


def _is_up(follower: Follower) -> bool:
    return follower.last_success > 0 and follower.error is None


def _series_watched(follower: Follower) -> int:
    return len(findings.series) if (findings := follower.findings) else 0
