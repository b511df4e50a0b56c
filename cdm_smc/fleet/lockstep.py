"""Detectors whose rows all come at the same times, and which may be added and removed."""

from collections.abc import Hashable, Sequence

import numpy as np

from cdm_smc.detection.series import SeriesDetector
from cdm_smc.detection.trace import Trace
from cdm_smc.fleet.batching import BatchStepper
from cdm_smc.io.table.rows import Block
from cdm_smc.support.arrays import Array


class Lockstep:
    """Steps many detectors of one channel in a batch. A detector may lag behind its rows, so get it by `settled`."""

    def __init__(self, example: SeriesDetector, most_steps: int) -> None:
        """The detectors are made like `example`, which has a compiled loop and a time format.

        None lags by more than `most_steps`.
        """
        self._batch, self._time_format = BatchStepper(example, most_steps), example.time_format
        #: Each detector by its name, with its number in the batch; and the numbers that removed ones have left.
        self._members: dict[Hashable, tuple[int, SeriesDetector]] = {}
        self._free: list[int] = []

    def add(self, name: Hashable, detector: SeriesDetector) -> None:
        self._members[name] = self._free.pop() if self._free else len(self._members), detector

    def remove(self, name: Hashable) -> None:
        number, _ = self._members.pop(name)
        self._batch.release(number)
        self._free.append(number)

    def settled(self, name: Hashable) -> SeriesDetector:
        """Return a detector that has taken all its rows so far. Those that it lacked raise no alarm."""
        number, detector = self._members[name]
        if deferred := self._batch.release(number):
            detector.advance(deferred.values, deferred.times)
        return detector

    def advance(self, name: Hashable, values: Array, times: Array) -> Trace:
        """Give one detector its next values."""
        number, detector = self._members[name]
        values = values[:, None]
        if deferred := self._batch.release(number):
            values, times = np.concatenate([deferred.values, values]), np.concatenate([deferred.times, times])
        return detector.advance(values, times)

    def step(self, names: Sequence[Hashable], values: Array, time: float) -> list[int]:
        """Give each named detector one value, if that is ordinary. Return the places of those that need `advance`."""
        times = np.full(len(names), time)
        clock, members = self._batch.clock(times, self._time_format), [self._members[name] for name in names]
        for number, detector in members:
            if number not in self._batch:
                self._batch.enrol(number, detector, clock[0])
        numbers = np.array([number for number, _ in members], int)
        return np.flatnonzero(~self._batch.advance(Block(times, times, values[:, None], numbers), clock)).tolist()
