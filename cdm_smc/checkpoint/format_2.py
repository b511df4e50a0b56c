"""Reading checkpoints of format 2, whose `auto` had no trend estimate and knew less of its noise.

The alarm filter goes on as it was. The trend's summary is rebuilt from what that filter had kept: its last 64 values,
and six block means at each scale. Until new values have taken their place, the estimates rest on those.
"""

from collections.abc import Mapping

import numpy as np

from cdm_smc.detection.alarms.announcer import Announcer
from cdm_smc.detection.series_filter import SeriesFilter
from cdm_smc.model.auto import screen
from cdm_smc.model.auto.history import HISTORY
from cdm_smc.model.records import Record, first
from cdm_smc.support.arrays import Array


def upgraded(series: SeriesFilter, stored: Mapping[str, Array]) -> dict[str, Array]:
    """One series' stored quantities, as format 3 has them."""
    state = dict(stored) | {"gaps/begun": np.array(True)}
    if "training" in state:
        return state
    latest = np.roll(
        state["latest_values"], -int(state["filter/steps" if "filter/steps" in state else "filter/t"].item())
    )
    state["gaps/missing"] = np.array(np.append(~np.isnan(latest[::-1]), True).argmax() * (series.channels == 1))
    past, steps = np.zeros(1, HISTORY), 0
    if "filter/history" in state:
        past = state["filter/history"] = _widened(state["filter/history"])
        steps = state["filter/steps"].item()
    elif "filter/common" in state:
        old = state["filter/common"]
        common = np.zeros(
            old.shape, [*(field for field in old.dtype.descr if field[0] != "history"), ("history", HISTORY)]
        )
        _copy_fields(common, old)
        past = common["history"] = _widened(old["history"])
        state["filter/common"], steps = common, state["filter/t"].item()
    if series.announcer:
        announcer = announcer_after(first(past), steps, int(state["direction"]), *state["latest_alarm"].tolist())
        state |= {f"announcer/{name}": value for name, value in announcer.state().items()}
    if series.adaptive:
        state["gaps/missing"] = np.array(int(past["gap"][0]))
    return state


def announcer_after(past: Record, steps: int, direction: int, index: int, kind: int) -> Announcer:
    """An announcer that has taken `steps` values like the `past`. Its last alarm was of this `kind`, at `index`."""
    values = np.append(_rebuilt(past), np.full(min(int(past.gap), 4096), np.nan))
    return Announcer.adopting(values[max(len(values) - steps, 0) :], steps, direction, index, kind)


def _rebuilt(past: Record) -> Array:
    """Lines through the block means with white noise on them, and then the last values as they came."""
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
    """A history with the fields that are new, as if nothing had been seen of what they count."""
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
