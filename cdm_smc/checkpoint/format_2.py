"""Reading checkpoints of format 2, whose `auto` had no trend estimate and knew less of its noise.

The alarm filter goes on as it was. The trend's summary is rebuilt from what that filter had kept: its last 64 values,
and six block means at each scale. Until new values have taken their place, the estimates rest on those.
"""

from collections.abc import Mapping

import numpy as np

from cdm_smc.detection.interpreters.news import JUMP, NOISE, Announced
from cdm_smc.detection.interpreters.trend import stored_state
from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.trend.summary import Trend
from cdm_smc.model.auto import screen
from cdm_smc.model.auto.history import HISTORY
from cdm_smc.model.records import Record, first
from cdm_smc.support.arrays import Array


def upgraded(detector: SeriesDetector, stored: Mapping[str, Array]) -> dict[str, Array]:
    """Return one series' stored arrays with those added that format 2 lacks."""
    state = dict(stored) | {"gaps/begun": np.array(True)}
    if "training" in state:
        return state
    steps = int(state["filter/steps" if "filter/steps" in state else "filter/t"].item())
    newest_first = np.roll(state["latest_values"], -steps)[::-1]
    missing = np.append(~np.isnan(newest_first), True).argmax() if detector.channels == 1 else 0
    past = np.zeros(1, HISTORY)
    if "filter/history" in state:
        past = state["filter/history"] = _widened(state["filter/history"])
    elif "filter/common" in state:
        old = state["filter/common"]
        fields = [field for field in old.dtype.descr if field[0] != "history"]
        state["filter/common"] = common = np.zeros(old.shape, [*fields, ("history", HISTORY)])
        _copy_fields(common, old)
        past = common["history"] = _widened(old["history"])
    if detector.interpreter.defers_estimates:
        state |= trend_state(first(past), steps, int(state["direction"]), *state["latest_alarm"].tolist())
    return state | {"gaps/missing": np.array(int(past["gap"][0] if detector.adaptive else missing))}


def trend_state(past: Record, steps: int, direction: int, index: int, kind: int) -> dict[str, Array]:
    """Return the state of an interpreter that has taken `steps` values like the `past`.

    Its last alarm was of this `kind`, came at `index`, and left a drift in this `direction`.
    """
    values = np.append(_rebuilt(past), np.full(min(int(past.gap), 4096), np.nan))
    values = values[max(len(values) - steps, 0) :]
    trend = Trend(steps - len(values))
    trend.take(values)
    announced = Announced(direction, index=index, onset=max(index, 0), kind=min(max(kind, 0), NOISE))
    announced.filter_direction, announced.earlier_direction = direction, direction if kind >= JUMP else 0
    return stored_state(announced, trend)


def _rebuilt(past: Record) -> Array:
    """Return lines through the block means with white noise on them, and then the last values as they came."""
    seen, scales = int(past.screen.seen), past.scales
    latest = np.roll(past.screen.window, -seen)[screen.WINDOW - min(seen, screen.WINDOW) :]
    if seen <= screen.WINDOW:
        return latest
    centres, means, reached = [], [], seen
    for k, row in enumerate(scales.blocks):
        for back, mean in enumerate(row[::-1][: seen >> k]):
            start = ((seen >> k) - 1 - back) << k
            if start < reached:
                centres.append(start + (2**k - 1) / 2)
                means.append(mean)
                reached = start
    order = np.argsort(centres)
    line = np.interp(np.arange(reached, seen - len(latest)), np.take(centres, order), np.take(means, order))
    return np.append(np.random.default_rng(0).normal(line, np.sqrt(past.white)), latest)


def _widened(old: Array) -> Array:
    """Return a history with the fields that are new, as if nothing had been seen of what they count."""
    new = np.zeros(old.shape, HISTORY)
    _copy_fields(new, old)
    new["first"], new["scales"]["half_start"] = new["centre"], new["scales"]["seen"]
    return new


def _copy_fields(new: Array, old: Array) -> None:
    for name in old.dtype.names or ():
        if old[name].dtype.names:
            _copy_fields(new[name], old[name])
        else:
            new[name] = old[name]
