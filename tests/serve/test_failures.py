"""Restarts, outages, the server's limits and edits lose no value, and take none twice."""

import json
import random
import shutil

import numpy as np
import pytest

from benchmarks.mock_prometheus import error
from cdm_smc import InputError
from cdm_smc.serve import reader, schedule, store
from cdm_smc.serve.state import WatchState
from tests.conftest import ROOT, noise, ramp, slow
from tests.serve.conftest import ZERO, table

T = np.arange(700)
COLUMNS = {
    "leak": 50 + ramp(700, 350, 999),
    "jump": 50 + noise(700, 1) + 9 * (T > 380) - 9 * (T > 520),
    "gone": 50 + noise(400, 2),
    "late": np.where(T < 420, np.nan, 50 + noise(700, 3)),
}
WATCH = {"upper_limit": 90, "forget_after": "2h"}


def changed(reply, **fields):
    """The right answer without its first series, and with these fields."""
    answer = json.loads(reply[1])
    del answer["data"]["result"][:1]
    return 200, json.dumps(answer | fields)


FAULTS = {
    "no answer": lambda reply: (None, ""),
    "HTTP 503": lambda reply: (503, "Service Unavailable"),
    "HTTP 200": lambda reply: (200, reply[1][:-20]),
    '"<html>"': lambda reply: (200, "<html>"),
    '"{}"': lambda reply: (200, "{}"),
    "redirects": lambda reply: (302, ""),
    "denies access": lambda reply: (401, ""),
    "given the query up": lambda reply: error("timeout", "query timed out", 503),
    "disk on fire": lambda reply: changed(reply, status="error", errorType="internal", error="disk on fire"),
    "remote_read": lambda reply: changed(reply, warnings=["remote_read: connection refused"]),
    "incomplete": lambda reply: changed(reply, isPartial=True),
}


def unbroken(rig, rows, watch=WATCH):
    with rig.started(watch, state="unbroken"):
        for row in rows:
            rig.at(row)
        return rig.metrics().results()


@pytest.fixture(autouse=True)
def query(rig):
    rig.queries["q"] = table(COLUMNS)


@pytest.mark.parametrize("words", FAULTS)
def test_a_failure_is_never_taken_for_calm(words, rig):
    expected = unbroken(rig, [300, 450], {})
    with rig.started():
        rig.at(300)
        before = rig.metrics()
        rig.server.fault = lambda request, reply: FAULTS[words](reply)
        waits = [rig.at(row)[0] for row in range(400, 408)]
        found = rig.metrics()
        assert words in rig.exporter.followers[0].error
        assert found.results() == before.results() and (before.one("cdm_watch_up"), found.one("cdm_watch_up")) == (1, 0)
        assert found.one("cdm_errors_total") == 8 and found.one("cdm_lag_seconds") == pytest.approx(60 * 106, abs=2)
        assert found.one("cdm_last_success_timestamp_seconds") == ZERO + 60 * 300 + 61
        assert waits[:6] == sorted(waits[:6]) and waits[0] <= 1 and 45 <= waits[-1] <= 60
        rig.server.fault = None
        assert rig.at(450) == [pytest.approx(59)]
        found = rig.metrics()
    assert found.results() == expected and (found.one("cdm_watch_up"), found.one("cdm_lag_seconds")) == (1, 0)


@pytest.mark.parametrize("turns", [None, slow((2, 1))], ids=["small watch", "large watch"])
def test_kills_and_failures_at_random_change_nothing(turns, rig, monkeypatch):
    rng, end = random.Random(0), 440 if turns else 699
    if turns:
        monkeypatch.setattr(schedule, "_TURNS_PER_SECOND", (0, 0))
        monkeypatch.setattr(schedule, "_LEAST_TURNS", turns)
    expected = unbroken(rig, range(370, end + 1) if turns else [370, end])
    monkeypatch.setattr(reader, "_VALUES_PER_REQUEST", 200)
    monkeypatch.setattr(reader, "_STEPS_PER_PIECE", 100)
    monkeypatch.setattr(store.Store, "is_due", lambda self, state: rng.random() < 0.3)
    faults, counts = list(FAULTS.values()), 0
    with rig.started(WATCH):  # It is killed in the middle of its history.
        rig.server.fault = lambda request, reply: (
            (503, "") if float(request.parameters["start"]) - ZERO in range(9000, 22_000) else reply
        )
        rig.at(370)
        assert not rig.metrics().all("cdm_condition")
    rig.server.fault = lambda request, reply: rng.choice(faults)(reply) if rng.random() < 0.2 else reply
    published = None
    for row in sorted(rng.sample(range(371, end), 20 if turns else 8)):
        with rig.started(WATCH):
            found = rig.metrics()
            assert sum(found.all("cdm_alarms_total")) >= counts and published in (None, found.results())
            rig.at(row)
            found = rig.metrics()
            counts, published = (
                sum(found.all("cdm_alarms_total")),
                found.results() if found.one("cdm_watch_up") else None,
            )
        with next(rig.folder.glob("state/*.state")).open("ab") as file:
            if published:  # The kill has torn the next entry.
                file.write((b"\xff" * 16 + b"cdm-smc journal\xfe" + bytes(range(1, 40)))[: rng.randint(32, 70)])
    rig.server.fault = None
    with rig.started(WATCH):
        rig.at(end)
        assert rig.metrics().results() == expected and counts > 0


def test_a_restart_needs_no_prometheus(rig):
    with rig.started(WATCH):
        rig.at(300), rig.at(450)
        expected = rig.metrics().results()
    rig.server.fault = lambda request, reply: (None, "")
    with rig.started(WATCH):
        rig.at(460)
        assert rig.metrics().results() == expected and rig.metrics().one("cdm_watch_up") == 0


def test_requests_shrink_to_the_servers_limit(rig):
    expected = unbroken(rig, [600])
    too_many = error("execution", "query processing would load too many samples into memory in query execution", 422)
    rig.server.fault = lambda request, reply: too_many if reply[1].count("]") > 100 else reply
    with rig.started(WATCH):
        rig.at(600)
        assert rig.metrics().results() == expected and rig.metrics().one("cdm_errors_total") == 0


def test_steps_that_can_never_be_evaluated_count_as_missing(rig):
    def fault(request, reply):
        start, end = ((float(request.parameters[name]) - ZERO) / 60 for name in ("start", "end"))
        message = "found duplicate series for the match group; many-to-many matching not allowed"
        return error("execution", message, 422) if start <= 312 and end >= 310 else reply

    rig.queries["q"] = table({name: np.where(abs(T[: len(x)] - 311) < 2, np.nan, x) for name, x in COLUMNS.items()})
    expected = unbroken(rig, [300, 450])
    rig.queries["q"], rig.server.fault = table(COLUMNS), fault
    with rig.started(WATCH):
        rig.at(300), rig.at(311)
        assert rig.metrics().one("cdm_watch_up") == 0
        rig.at(450)
        assert rig.metrics().results() == expected and rig.metrics().one("cdm_errors_total") == 1 + 3


def test_a_remark_on_the_query_is_only_a_note(rig, caplog):
    caplog.set_level("INFO", "cdm_smc")
    warnings = ["PromQL info: metric might not be a counter"]
    rig.server.fault = lambda request, reply: (200, json.dumps(json.loads(reply[1]) | {"warnings": warnings}))
    with rig.started():
        rig.at(300), rig.at(301)
        assert rig.metrics().one("cdm_watch_up") == 1 and caplog.text.count("might not be a counter") == 1


def test_it_stays_behind_the_slower_clock(rig):
    rig.server.clock = lambda: rig.now - 600
    with rig.started():
        rig.at(300), rig.at(305)
    assert max(start + 60 * (count - 1) for _, start, count in rig.server.requests[1:]) == ZERO + 60 * 295


def test_too_many_series_stop_one_watch_while_they_last(rig):
    flood = {f"pod{i}": np.where((T >= 310) & (T < 330), 1.0, np.nan) for i in range(9)}
    expected = unbroken(rig, [300, 450], {})
    rig.queries["flood"] = table(COLUMNS | flood)
    with rig.started({"query": "flood", "max_series": 5}, {"name": "other"}):
        rig.at(300), rig.at(320)
        assert rig.metrics().all("cdm_watch_up") == [0, 1]
        assert "has 12 series, and at most 5" in rig.exporter.followers[0].error
        rig.at(450)
        found = rig.metrics()
    assert found.all("cdm_watch_up") == [1, 1] and found.all("cdm_series_watched") == [4, 4]
    assert all(found[key] == value for key, value in expected.items() if ("host", "gone") not in key)


def test_an_edit_keeps_what_it_can(rig):
    rig.queries["q2"] = rig.queries["q"]
    with rig.started({"name": "same"}, {"name": "limit"}, {"name": "query"}):
        rig.at(300), rig.at(450)
        alarms = sum(rig.metrics().all("cdm_alarms_total", watch="same"))
    with rig.started({"name": "query", "query": "typo"}):
        rig.at(450)
    with rig.started({"name": "query"}):  # A query that has never worked has not replaced the state.
        assert sum(rig.metrics().all("cdm_alarms_total")) == alarms > 0
    rig.server.requests.clear()
    with rig.started({"name": "query", "query": "q2"}, {"name": "same"}, {"name": "limit", "upper_limit": 90}):
        rig.at(451)
        found = rig.metrics()
    assert [sum(found.all("cdm_alarms_total", watch=name)) for name in ("same", "limit", "query")] == [alarms] * 2 + [0]
    assert found.one("cdm_seconds_to_limit", host="leak", estimate="median") < 1e6
    assert {query for query, _, count in rig.server.requests if count > 1} == {"q2"}


@pytest.mark.parametrize(("before", "after"), [("30m", "1d"), ("1d", "30m")])
def test_the_journal_is_read_rightly_after_an_edit(before, after, rig, monkeypatch):
    """With the one setting, "a" is forgotten in its gap and "gone" for good. With the other, neither is."""
    columns = {"a": np.where(abs(T - 200) < 30, np.nan, 10 + noise(700)), "b": 97 + noise(700, 1), "gone": noise(99)}
    rig.queries["q"] = table(columns)
    monkeypatch.setattr(store.Store, "is_due", lambda self, state: False)
    with rig.started({"forget_after": before}):
        for row in (100, 220, 240, 300):
            rig.at(row)
    expected = unbroken(rig, [100, 310], watch := {"forget_after": after, "upper_limit": 95})
    with rig.started(watch):
        rig.at(310)
        assert rig.metrics().results() == expected


def test_a_state_that_is_deleted_in_a_run_is_written_again(rig):
    with rig.started():
        rig.at(300)
        next(rig.folder.glob("state/*.state")).unlink()
        rig.at(450)
        expected = rig.metrics()
    with rig.started():
        assert rig.metrics().results() == expected.results() and expected.one("cdm_errors_total") == 0


def test_a_clock_that_was_wrong_is_an_error_while_it_lasts(rig):
    with rig.started():
        rig.at(300)
        rig.server.clock = lambda: rig.now - 86_400
        rig.at(301), rig.at(302)
        assert "by Prometheus's clock" in rig.exporter.followers[0].error
        rig.server.clock = lambda: rig.now
        assert rig.at(303) == [59] and rig.metrics().one("cdm_watch_up") == 1


def test_series_that_follow_each_other_are_not_too_many(rig):
    rig.queries["q"] = table({f"pod{i}": np.where(T // 10 == i, 1.0, np.nan) for i in range(9)})
    with rig.started({"max_series": 2}):
        rig.at(89)
        assert rig.metrics().one("cdm_series_watched") == 3  # One is there, and the two that left last are kept.


def test_a_full_disk_loses_nothing(rig, monkeypatch):
    def full(*args, **options):
        raise OSError(28, "No space left on device")

    expected = unbroken(rig, [300, 450])
    with rig.started(WATCH):
        rig.at(300)
        with monkeypatch.context() as patch:
            patch.setattr(store.journal, "sync_to_disk", full)
            rig.at(400)
        assert "No space left" in rig.exporter.followers[0].error
        rig.at(450)
    with rig.started(WATCH):
        assert rig.metrics().results() == expected


def test_a_state_that_is_damaged_or_in_use_is_refused(rig):
    with rig.started():
        rig.at(300)
        with pytest.raises(InputError, match="in use by another run"), rig.started():
            pass
    (path := next(rig.folder.glob("state/*.state"))).write_bytes(b"damaged")
    with pytest.raises(InputError, match=r'watch "w": .* is damaged.* If you delete that file'), rig.started():
        pass
    assert path.read_bytes() == b"damaged"


def test_a_stored_state_of_version_1_opens(rig):
    """It has a checkpoint at row 415, and a journal up to row 451."""
    (rig.folder / "state").mkdir()
    shutil.copy(ROOT / "tests/fixtures/watch-v1.state", rig.folder / "state/w.50e721e4.state")
    with rig.started(WATCH):
        found = rig.metrics()
        assert found.one("cdm_alarms_total", host="jump", regime="jump") == found.one("cdm_drift", host="leak") == 1
        assert found.one("cdm_condition", host="gone", condition="silent") == 1 and "host=jump} rose by" in rig.get()
        rig.at(699)
        found = rig.metrics()
    assert found.one("cdm_alarms_total", host="jump", regime="jump") == 2 and found.one("cdm_series_watched") == 3
    assert found.one("cdm_rate_per_second", host="leak") == pytest.approx(0.05 / 60, rel=0.1)
    assert min(start for _, start, count in rig.server.requests if count > 1) == ZERO + 60 * 452


def test_series_are_stepped_in_a_batch_after_a_restart_too(rig, small_blocks):
    with rig.started():
        rig.at(300)
        rig.exporter.followers[0].store.save(rig.exporter.followers[0]._state)
    with rig.started():
        rig.at(301)
    assert small_blocks[-1] == 3


def test_the_lag_is_that_of_the_published_results(rig, monkeypatch):
    with rig.started():
        rig.at(300)
        (follower,), lags, renew = rig.exporter.followers, [], WatchState._renew
        monkeypatch.setattr(WatchState, "_renew", lambda *args: lags.append(follower.lag) or renew(*args))
        rig.at(310)
    assert set(lags) == {9 * 60 + 1} and follower.lag == 0
