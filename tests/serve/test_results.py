"""What /metrics says of the series, against `detect` on the same values and against the truth."""

import math

import numpy as np
import pandas as pd
import pytest

from cdm_smc import detect
from cdm_smc.serve.labels import hash_of, key_of
from tests.conftest import noise, ramp
from tests.serve.conftest import ZERO, table

T = np.arange(1000)


def detected(x, **options):
    return detect(pd.Series(x, pd.to_datetime(ZERO + 60 * T[: len(x)], unit="s", utc=True)), time=True, **options)


@pytest.mark.parametrize(
    "options", [{}, {"min_change": "5%", "only": "up"}, {"counter": True}, {"period": 24}], ids=str
)
def test_the_metrics_are_those_of_detect(options, rig):
    columns = {
        "calm": 50 + noise(700),
        "leak": 50 + ramp(700, 450, 9999, seed=1),
        "jumps": 50 + noise(700, 2) + 9 * (T[:700] > 150) - 12 * (T[:700] > 500),
        "gaps": 50 + ramp(700, 420, 520, -0.1, seed=3),
    }
    if "counter" in options:
        columns = {name: x.cumsum() for name, x in columns.items()}
    columns["gaps"][3::7] = np.nan
    rig.queries["q"] = table(columns)
    with rig.started({"upper_limit": 90} | options):
        for row in [399, 490, *range(499, 508), 600, 699]:
            rig.at(row)
        found = rig.metrics()
    assert sum(found.all("cdm_alarms_total")) > 0
    for host, x in columns.items():
        result = detected(x, **options)
        now, last, outlook = result.status(), result.to_frame().iloc[-1], result.time_to(90, side="upper")
        assert found.one("cdm_rate_per_second", host=host, watch="w") == now.rate / 60
        assert found.one("cdm_change", host=host) == now.change
        for regime in ("steady", "rising", "falling"):
            assert found.one("cdm_regime_probability", host=host, regime=regime) == last[f"p_{regime}"]
        for regime in ("steady", "rising", "falling", "jump", "noisier", "quieter"):
            new = [alarm for alarm in result.alarms if alarm.regime == regime and alarm.index > 399]
            assert found.one("cdm_alarms_total", host=host, regime=regime) == len(new)
        steps = [outlook.interval[0], outlook.steps, outlook.interval[1]] if host == "leak" else [math.inf] * 3
        assert found.all("cdm_seconds_to_limit", host=host) == [60 * step for step in steps]
        assert found.one("cdm_limit_probability", host=host) == outlook.probability
        assert found.one("cdm_drift", host=host) == (host == "leak")
    assert found.one("cdm_rate_per_second", host="leak") == pytest.approx(0.05 / 60, rel=0.15)
    early, _, late = found.all("cdm_seconds_to_limit", host="leak")
    assert early < 60 * (450 + 40 / 0.05 - 700) < late


def test_a_drift_in_the_history_is_shown_but_not_counted(rig):
    rig.queries["q"] = table({"a": ramp(900, 200, 500)})
    with rig.started():
        assert not rig.metrics().all("cdm_condition")
        rig.at(450)
        found = rig.metrics()
        assert found.one("cdm_drift") == 1 and found.all("cdm_alarms_total") == [0] * 6
        rig.at(899)
        found = rig.metrics()
        assert found.one("cdm_drift") == 0 and found.all("cdm_alarms_total") == [1, 0, 0, 0, 0, 0]


def test_the_history_teaches_a_daily_cycle(rig):
    t = np.arange(12 * 1440)
    rig.queries["q"] = table({"a": 50 + 10 * np.sin(2 * np.pi * t / 1440) + noise(len(t))})
    with rig.started({"history": "10d"}):
        for row in range(10 * 1440, len(t), 240):
            rig.at(row)
            assert rig.metrics().one("cdm_regime_probability", regime="steady") > 0.5
        assert not any(rig.metrics().all("cdm_alarms_total"))
    assert max(count for _, _, count in rig.server.requests) <= 11_000


def test_the_nearer_of_two_limits_counts(rig):
    rig.queries["q"] = table(
        {"down": 50 - ramp(400, 100, 999), "above": 99 + noise(400), "young": np.r_[T[:397] * np.nan, 50, 51, 50]}
    )
    with rig.started({"lower_limit": 20, "upper_limit": 95}):
        rig.at(399)
        found = rig.metrics()
    assert found.one("cdm_seconds_to_limit", host="down", estimate="median") == pytest.approx(60 * 300, rel=0.15)
    assert found.all("cdm_seconds_to_limit", host="above") == [0, 0, 0]
    assert found.all("cdm_seconds_to_limit", host="young") == []


def test_series_come_and_go(rig):
    x = 50 + noise(1000)
    columns = {
        "gone": x[:300],
        "late": np.where(T < 350, np.nan, x),
        "stuck": np.where(T < 300, x, 50.0),
        "back": np.where((T >= 300) & (T < 600), np.nan, x + 30 * (T > 500)),
        "long gone": x[:100],
    }
    rig.queries["q"] = table(columns)

    def conditions():
        ones = [dict(key[1:]) for key, value in rig.metrics().items() if key[0] == "cdm_condition" and value]
        return {labels["host"]: labels["condition"] for labels in ones}

    with rig.started({"forget_after": "3h"}):
        rig.at(305)
        assert conditions() == {"gone": "ok", "stuck": "ok", "back": "ok"}
        rig.at(400)
        assert conditions() == {"gone": "silent", "late": "ok", "stuck": "stuck", "back": "silent"}
        found = rig.metrics()
        assert not found.all("cdm_regime_probability", host="gone") and found.one("cdm_series_watched") == 4
        rig.at(999)
        assert conditions() == {"late": "ok", "stuck": "stuck", "back": "ok"}
        assert not any(rig.metrics().all("cdm_alarms_total", host="back"))  # It has begun anew at its new level.


def test_an_earlier_outage_does_not_delay_silence(rig):
    rig.queries["q"] = table({"a": np.where((T > 200) & (T < 700), np.nan, noise(1000))})
    with rig.started():
        rig.at(1009)
        assert rig.metrics().one("cdm_condition", condition="silent") == 1


def test_labels_stay_text_and_never_clash(rig):
    odd = 'a"b\\c\n} 1\n<b>'
    all_labels = [
        {"__name__": "m", "regime": "x", "watch": odd},
        {"__name__": "m", "exported_regime": "x", "watch": odd},
        {"__name__": "m", "regime": "x", "exported_regime": "y", "condition": "c", "estimate": "e"},
        {"__name__": "m", "service.name": "é", "job": "j"},
        {"__name__": "n", "service.name": "é", "job": "j"},
    ]
    rig.queries["q"] = table({tuple(labels.items()): noise(50) for labels in all_labels})
    with rig.started({"name": odd}):
        rig.at(49)
        found = rig.metrics()
    assert len(found.all("cdm_change", watch=odd)) == 5
    assert len(found.all("cdm_change", exported_watch=odd, exported_regime="x")) == 2
    renamed = {"exported_regime": "y", "exported_exported_regime": "x", "exported_estimate": "e"}
    assert len(found.all("cdm_regime_probability", regime="steady", **renamed)) == 1
    assert len(found.all("cdm_change", service_name="é", job="j", metric="n")) == 1


def test_shards_share_the_series_out(rig):
    rig.queries["q"] = table({f"h{i}": noise(30, i) for i in range(60)})
    found = []
    for shard in ("1/3", "2/3", "3/3", "1/1"):
        with rig.started(shard=shard):
            rig.at(29)
            found.append({key: value for key, value in rig.metrics().results().items() if len(key) > 2})
    *shards, whole = found
    assert shards[0] | shards[1] | shards[2] == whole and sum(map(len, shards)) == len(whole)
    assert min(map(len, shards)) > len(whole) / 6
    # The first 16 digits of: printf '{"host":"h1"}' | sha256sum
    assert hash_of(key_of({"host": "h1"})) == 0x9181C7BD200F2189


def test_in_a_large_watch_an_alarm_comes_before_its_turn(rig):
    """At a step of a second, 8 outlooks and 64 statuses have their turn in each step."""
    columns = {f"h{i}": 50 + noise(260, i) for i in range(70)} | {"leak": 50 + ramp(260, 200, 999, 0.5)}
    rig.queries["q"] = lambda times: table(columns)(ZERO + 60 * (times - ZERO))
    truth = next(alarm for alarm in detect(columns["leak"]).alarms if alarm.regime == "rising")
    with rig.started({"step": "1s", "delay": "0", "upper_limit": 1000}):
        for row in range(200, truth.index + 1):
            rig.now = ZERO + row + 0.5
            rig.exporter.followers[0].poll()
            found = rig.metrics()
            assert len(found.all("cdm_change")) == 71 and len(found.all("cdm_seconds_to_limit")) == 3 * 71
    result = detect(columns["leak"][: truth.index + 1])
    assert found.one("cdm_alarms_total", host="leak", regime="rising") == found.one("cdm_drift", host="leak") == 1
    assert found.one("cdm_rate_per_second", host="leak") == result.status().rate
