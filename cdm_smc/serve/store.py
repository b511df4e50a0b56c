"""A watch's file in the state folder: a checkpoint of its series, followed by a journal of the updates since."""

import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cdm_smc.checkpoint import journal
from cdm_smc.checkpoint.files import Checkpoint, load_checkpoint, save_checkpoint
from cdm_smc.checkpoint.recovery import reporting_damage
from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.serve.config import Watch
from cdm_smc.serve.labels import hash_of
from cdm_smc.serve.series import WatchedSeries
from cdm_smc.serve.state import Update, WatchState
from cdm_smc.support.errors import InputError

#: The version of what is stored here beside the detectors, which have the checkpoint's own version.
VERSION = 1
#: The checkpoint is written anew when the updates since the last have cost so many times as much as that does.
_WORK_PER_SAVE = 15
#: About what saving takes, in seconds, for as long as that has not been measured: at least, and for each series.
_LEAST_COST, _COST_PER_SERIES = 0.05, 5e-4


class Store:
    """Keeps a watch's state so that a kill at any moment loses nothing that was published."""

    def __init__(self, folder: Path, watch: Watch) -> None:
        shard = "" if watch.shard[1] == 1 else ".{}-of-{}".format(*watch.shard)
        # The hash keeps names apart that differ only in case, or in letters that a file's name cannot have.
        name = f"{re.sub(r'[^A-Za-z0-9_-]', '_', watch.name)[:40]}.{hash_of(watch.name) >> 32:08x}{shard}.state"
        self.path, self._watch = folder / name, watch
        #: Where the last whole update ends in the file. What a kill or a failed write has left after it is cut off.
        self._end = 0
        #: The CPU seconds that the last save took, and those spent on updates since.
        self._cost = self._work = 0.0
        #: After `load`: the keys whose editing has made the stored state useless, and whether it had other limits.
        self.edited: list[str] = []
        self.other_limits = False

    def load(self, model: ChangeDynamicModel, watches: int) -> WatchState | None:
        """Return the state at the last checkpoint, if there is one that suits the watch. Then take the `updates`."""
        if not self.path.exists():
            return None
        stored = load_checkpoint(self.path, model)
        with reporting_damage(self.path):
            own = stored.extra["watch"]
            if own["version"] > VERSION:
                raise InputError(f"{self.path} was written by a later release. Upgrade cdm-smc.")
            self.edited = [key for key, value in self._watch.identity().items() if own["identity"][key] != value]
            if self.edited:
                return None
            state = WatchState(self._watch, model, watches, own["started"])
            state.step, state.metric_names = own["step"], set(own["metric_names"])
            for series, detector in zip(own["series"], stored.detectors, strict=True):
                state.add(WatchedSeries.from_json(series), detector)
            self.other_limits = own["limits"] != self._limits()
        return state

    def updates(self, state: WatchState) -> Iterator[Update]:
        """Yield the journal's updates. The `state` is the one that `load` has just returned."""
        self._end, keys = journal.start(self.path), {series.hash: key for key, series in state.series.items()}
        with reporting_damage(self.path):
            for metadata, numbers, end in journal.entries(self.path):
                keys |= {hash_of(key): key for key in metadata["new_keys"]}
                values, self._end = numbers.reshape(len(metadata["series"]), metadata["steps"]), end
                yield Update(
                    [keys[number] for number in metadata["series"]], values, metadata["target"], metadata["hurry"]
                )

    def record(self, update: Update, state: WatchState) -> None:
        """Add an update to the journal, before the state takes it. A series that is known goes by its hash."""
        if not self.path.exists():  # Someone has deleted it.
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.save(state)
        known = state.series
        metadata = {
            "series": [known[key].hash if key in known else hash_of(key) for key in update.keys],
            "new_keys": [key for key in update.keys if key not in known],
            "steps": update.values.shape[1],
            "target": update.target,
            "hurry": update.hurry,
        }
        journal.Journal(str(self.path), self._end).add(metadata, update.values, sync=True)
        self._end = self.path.stat().st_size

    def count_work(self, seconds: float) -> None:
        self._work += seconds

    def is_due(self, state: WatchState) -> bool:
        """Return whether the journal has grown so long that a new checkpoint is worth its cost."""
        return self._work > _WORK_PER_SAVE * max(self._cost, _LEAST_COST, _COST_PER_SERIES * len(state.series))

    def save(self, state: WatchState) -> None:
        """Replace the file by a checkpoint with an empty journal."""
        start, detectors = time.thread_time(), state.detectors()
        own: dict[str, Any] = {
            "version": VERSION,
            "identity": self._watch.identity(),
            "limits": self._limits(),
            "started": state.started,
            "step": state.step,
            "metric_names": sorted(state.metric_names),
            "series": [series.to_json() for series in state.series.values()],
        }
        save_checkpoint(self.path, Checkpoint(state.model, self._watch.settings, detectors, {"watch": own}))
        self._end = self.path.stat().st_size
        self._cost, self._work = time.thread_time() - start, 0.0

    def _limits(self) -> list[list[Any]]:
        return [[limit.value, limit.side] for limit in self._watch.limits]
