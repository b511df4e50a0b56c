"""Packed tables lose nothing, rounding stays below the noise, and a detector stays small."""

import gc
import sys

import numpy as np
import pytest

from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.settings import Settings
from cdm_smc.model.loading import load_model
from cdm_smc.prepare.chain import StageChain
from cdm_smc.prepare.cycle_bins import Bins
from cdm_smc.prepare.packed import Packed
from cdm_smc.prepare.period import DAILY_OR_WEEKLY
from cdm_smc.prepare.repeats import Repeats
from cdm_smc.prepare.stage import Steps
from tests.conftest import noise

MONDAY = 1_736_121_600.0


def columns(count):
    e, rng = noise(count), np.random.default_rng(1)
    extremes = rng.choice([np.nan, np.inf, -np.inf, 0, 5e-324, 1.7e308, -1e100, 0.1], count)
    bits = rng.integers(-(2**63), 2**63 - 1, count).view(float)
    gaps = np.where(e > 1, np.nan, e.round(3))
    clock, wide = MONDAY + 60 * np.arange(count), np.sign(e) * 2.0**61 + 1024
    return np.column_stack([e, e.round(2), 1e12 + e, clock, gaps, 0 * e, np.nan + e, extremes, bits, wide])


@pytest.mark.parametrize("keep", [None, 100])
def test_a_table_gives_back_every_value_and_is_the_same_however_it_was_filled(keep):
    rows, states = columns(1000), []
    expected = rows[-(keep or 1000) :]
    for cuts in ([], np.arange(1, 1000, 7), [3, 500, 990]):
        table = Packed(rows[:0], 32, keep)
        for part in np.split(rows, cuts):
            table.append(part)
            table.pack()
        states.append(table.state())
        restored = Packed(rows[:0], 32, keep)
        restored.restore(states[-1])
        for start, stop in ((0, None), (5, 70), (-40, -3), (-5000, -90), (64, 64), (-1, None)):
            np.testing.assert_array_equal(restored.rows(start, stop), expected[start:stop])
        np.testing.assert_equal(states[-1], states[0])
    assert len(states[0][""]) == 1000 % 32


@pytest.mark.parametrize("damage", [lambda chunks: chunks[:-1], lambda chunks: np.append(chunks, chunks[:2])])
def test_a_damaged_table_is_refused(damage):
    table = Packed(noise(64), 32)
    table.pack()
    with pytest.raises(ValueError, match="cut short"):
        Packed(np.empty(0), 32).restore({".packed": damage(table.state()[".packed"])})
    with pytest.raises(ValueError, match="another shape"):
        Packed(np.empty(0), 16).restore(table.state())


BINS = np.arange(3 * 2016)
WAVE, OFFICE = 1 - np.cos(2 * np.pi * BINS / 288), (BINS % 288 // 96 == 1) & (BINS % 2016 < 1440)


@pytest.mark.parametrize(
    ("level", "sd"),
    [
        (0, 1),
        (1e12 + 5 * WAVE, 1),
        (1e6 * WAVE * (1 + BINS // 288 % 7), 1),
        (0.3 + 1e4 * (BINS % 2), 0.01),
        (1e3 * np.random.default_rng(0).random(2016)[BINS % 2016], 1),
        (1e9 * (BINS % 101 == 0), 1),
        (1 + 20 * WAVE, 0.001 * (1 + 20 * WAVE)),
        (0.3 + 1000.7 * OFFICE, 1e-6),
        (100 * OFFICE, 0.01 + 5 * OFFICE),
    ],
    ids=["noise", "offset", "clean", "cron", "schedule", "outliers", "relative", "square", "quiet nights"],
)
def test_the_means_are_rounded_far_below_their_noise(level, sd):
    values, bins = level + sd * noise(len(BINS)), Bins(DAILY_OR_WEEKLY)
    bins.start(0.0, 300.0)
    bins.add(BINS.astype(float), values)
    errors = (bins.means() - values[:-1]) / np.broadcast_to(sd, len(BINS))[:-1]
    assert 0 < errors.std() < 0.15 and np.abs(errors).max() < 0.6


def minutes(kind, days):
    steps = np.arange(1440 * days)
    cycle = {"noise": 0, "daily": 1, "weekly": steps // 1440 % 7 < 5}[kind] * (1 - np.cos(2 * np.pi * steps / 1440))
    return (50 + 5 * cycle + noise(len(steps)))[:, None], MONDAY + 60.0 * steps


def stages():
    return StageChain(
        1, time=True, hold=False, counter=False, period="auto", downsample=1, keep_flat=True, restarts=True
    )


def pushed(chain, values, times):
    blocks = list(chain.push(Steps.of(values, times)))
    restarts = [restart.past for block in blocks for restart in block.restarts]
    return np.concatenate([block.values for block in blocks]), restarts


@pytest.mark.parametrize("kind", ["daily", "weekly"])
def test_neither_blocks_nor_restarts_change_a_bit(kind):
    values, times = minutes(kind, 17)
    kept = noise(len(times), 1) < 2
    values, times, whole, chain, parts = values[kept], times[kept], stages(), stages(), []
    expected, restarts = pushed(whole, values, times)
    for rows in np.split(np.arange(len(times)), np.unique(np.random.default_rng(0).integers(1, len(times), 60))):
        parts.append(pushed(chain, values[rows], times[rows]))
        stored, chain = chain.state(), stages()
        chain.restore(stored)
    np.testing.assert_array_equal(np.concatenate([steps for steps, _ in parts]), expected)
    np.testing.assert_equal([past for _, own in parts for past in own], restarts)
    np.testing.assert_equal(chain.state(), whole.state())
    assert len(restarts[-1]) == 1024 and np.nanstd(expected[-1440:]) < 1.05


@pytest.mark.parametrize("relative", [False, True])
def test_deferred_rows_one_at_a_time_are_the_steps_that_they_will_give(relative):
    values, times = minutes("daily", 11)
    values = (np.exp(values / 10) * np.linspace(1, 2, len(times))[:, None] if relative else values).round()
    pushed(chain := stages(), values[:-1400], times[:-1400])
    assert chain.state()["cycle/0.0/shape"][-1] == relative
    values[-700], rows = np.nan, range(len(times) - 1400, len(times) - 10)
    single = [chain.deseasonalised(times[row : row + 1], values[row : row + 1])[0] for row in rows]
    np.testing.assert_array_equal(single, pushed(chain, values[rows], times[rows])[0])


def test_repeats_are_held_alike_one_at_a_time():
    rng, one, many = np.random.default_rng(0), Repeats(), Repeats()
    values = np.repeat(rng.choice([0, 1, 2, np.nan], 300), rng.geometric(0.3, 300) * (1 + np.arange(300) // 50))
    adjusted = np.where(np.arange(len(values)) < 5, np.nan, noise(len(values)))
    np.testing.assert_array_equal(list(map(one.hold_one, values, adjusted)), many.hold(values, adjusted))
    np.testing.assert_equal(one.state(), many.state())


def reachable(root, shared=()):
    """Return by their ids the objects that `root` keeps alive, with the arrays that its views are of."""
    found, waiting = {}, [root]
    while waiting:
        if id(item := waiting.pop()) not in found and id(item) not in shared:
            found[id(item)] = item
            waiting += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
    return found


@pytest.mark.parametrize("kind", ["noise", "daily", "weekly"])
def test_a_detector_is_small_after_six_weeks_of_minutes(kind):
    model, settings = load_model(), Settings(time=True)
    detector, other = SeriesDetector(model, settings, 1), SeriesDetector(model, settings, 1)
    notes = detector.advance(*minutes(kind, 42)).notes
    assert [note.kind for note in notes] == ([] if kind == "noise" else [f"{kind} cycle"])
    own = reachable(detector, shared=reachable(other))
    assert 30_000 < sum(map(sys.getsizeof, own.values())) < 52_000
