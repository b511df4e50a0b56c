"""One series' summary, and the trend estimate at any of its steps.

Taking a value costs almost nothing, as it is only written down. The filter runs when an estimate is asked for. What it
gives is a function of the values alone, whenever and however often it is asked.
"""

import math
import threading
from collections.abc import Callable, Iterator
from copy import copy
from functools import cache
from typing import Any

import numpy as np

from cdm_smc.detection.trend.mixture import Mixture
from cdm_smc.kernel.compiler import Entry
from cdm_smc.kernel.trend import fit, model, summary
from cdm_smc.kernel.trend.summary import CHUNK, KEPT, PERIOD, SUMMARY, TIMING
from cdm_smc.model.records import fill
from cdm_smc.support.arrays import HUGE, Array

#: The index of the first uncompressed value, in a summary that is viewed as floats.
_RECENT = SUMMARY.fields["recent"][1] // 8 + CHUNK  # type: ignore[index]
#: So many of the first steps each have a fit of their own.
_EVERY_STEP = 8
#: From so many steps on, the summary is compressed at each fit.
_FIRST_BLOCKS = 128
#: The timing of every series whose steps have all taken one interval. Nothing writes to it.
_REGULAR = np.zeros(1, TIMING)


def _spacing(steps: int) -> int:
    """Return the steps from one fit to the next. Each fit rescales the priors, so a short series has more fits."""
    return min(1 << max(steps.bit_length() - (3 if steps < _FIRST_BLOCKS else 2), 0), PERIOD)


def _last_fit(steps: int) -> int:
    """Return the number of steps at the last regular fit."""
    return steps - steps % _spacing(steps)


class Snapshot:
    """A summary from one compression to the next.

    Values are only added to it, so it gives the estimates of its steps however far the series has gone on since.
    """

    __slots__ = ("alarm", "first", "memory", "start", "timing")

    def __init__(
        self, memory: Array, timing: Array | None = None, alarm: int = -1, start: int = 0, first: float = math.nan
    ) -> None:
        """`alarm` is the step of the last alarm. Frequent fits begin anew at the step `start`.

        `timing` is a record of `TIMING`, or None while each step has taken one interval. `first` is the level of the
        series' first values, once those have gone into blocks.
        """
        self.memory, self.timing, self.alarm, self.start, self.first = memory, timing, alarm, start, first

    def changed(self, **changes: Any) -> "Snapshot":
        """Return a snapshot that differs from this one in the given attributes."""
        return Snapshot(**{name: getattr(self, name) for name in self.__slots__} | changes)

    def contents(self, steps: int) -> tuple[Array, Array, Array, Array, Array]:
        """Return the blocks with their mean times and durations, and then the later values with their times.

        The times are in usual intervals, and that of the last of `steps` steps is 0.
        """
        record, timing = self.memory.view(SUMMARY)[0], _record_of(self.timing)[0]
        used, recent = int(record["used"]), slice(CHUNK, CHUNK + steps - int(record["compressed"]))
        blocks, extra = record["blocks"][:used], timing["blocks"][:used]
        durations = blocks[:, summary.LENGTH] + extra[:, summary.EXTRA_LENGTH]
        ends = np.cumsum(np.append(durations, 1 + timing["recent"][recent]))
        ends -= ends[-1]
        block_times = ends[:used] - durations + blocks[:, summary.POSITION] + extra[:, summary.EXTRA_POSITION]
        return blocks, block_times, durations, record["recent"][recent], ends[used:]

    def first_level(self, steps: int) -> float:
        """Return the median of the series' first few values, or NaN if its first `steps` steps had none."""
        if not math.isnan(self.first):
            return self.first
        blocks, _, _, values, _ = self.contents(steps)
        if len(means := blocks[blocks[:, summary.COUNT] > 0, summary.MEAN]):  # An older checkpoint has no `first`.
            return float(means[0])
        values = values[~np.isnan(values)]
        return float(np.median(values[: min(max(len(values) // 4, 1), 5)])) if len(values) else math.nan

    def estimates(self, first: int, end: int) -> Array:
        """Return the estimates [step, column] after the steps from `first` up to `end`. `fit` names the columns."""
        estimates, fits = np.empty((end - first, fit.COLUMNS)), self._fits(first, end)
        for fit_at, following in zip(fits, [*fits[1:], end + 1], strict=True):
            _FILTER.run(self, fit_at, following - 1, estimates[max(fit_at - 1 - first, 0) : following - 1 - first])
        return estimates

    def mixture(self, steps: int) -> Mixture:
        """Return the posterior after so many steps."""
        _FILTER.run(self, self._fits(steps - 1, steps)[-1], steps, estimate := np.empty((1, fit.COLUMNS)))
        return Mixture(_FILTER.state, estimate[0], self._extra_time(steps))

    def _extra_time(self, steps: int) -> Array | None:
        """Return [2, edge]: the steps at the edges of blocks and values, and by how much the time exceeds each."""
        if self.timing is None:
            return None
        record, timing = self.memory.view(SUMMARY)[0], self.timing[0]
        used, recent = int(record["used"]), steps - int(record["compressed"])
        lengths = [[0.0], record["blocks"][:used, summary.LENGTH], np.ones(recent)]
        extras = [[0.0], timing["blocks"][:used, summary.EXTRA_LENGTH], timing["recent"][CHUNK : CHUNK + recent]]
        return np.cumsum([np.concatenate(lengths), np.concatenate(extras)], axis=1)

    def _fits(self, first: int, end: int) -> list[int]:
        """Return the steps at which the fits are made that serve the steps from `first` up to `end`."""
        fits, steps = [], end
        while steps > first:
            since = steps - self.start if self.start >= _EVERY_STEP else 0
            fits.append(max(_last_fit(steps), self.start + _last_fit(since) if 0 < since < PERIOD else 0))
            steps = fits[-1] - 1
        return fits[::-1]


class Trend:
    """Records the values of one series in bounded memory, so that its trend can be estimated on demand."""

    def __init__(self, missed: int = 0) -> None:
        """The first `missed` steps count as missing."""
        record, self.steps = summary.empty_summary(), missed - missed % (8 * PERIOD)
        if self.steps:
            record["compressed"] = record["blocks"][0, 0, summary.LENGTH] = self.steps - KEPT
            record["used"] = 1
        #: For so many more values that differ from the one before, the fits restart.
        self._restarts_left = summary.FIRST_MOVES + 2
        self._last_value = math.nan
        self._use(Snapshot(record.view(float)))
        self.take(np.full(missed - self.steps, np.nan))

    def _use(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        #: Where step 0 would lie in the memory, and the number of steps at the next compression.
        self._origin = _RECENT - int(snapshot.memory.view(SUMMARY)["compressed"][0])
        self._next_compression = max(_last_fit(self.steps) + _spacing(self.steps), _FIRST_BLOCKS)

    def append(self, value: float) -> None:
        """Take one value, of at most `HUGE`."""
        if self._restarts_left and not math.isnan(value) and value != self._last_value:
            self._restart_fits(value)
        self.snapshot.memory[self._origin + self.steps] = value
        self.steps += 1
        if self.steps == self._next_compression:
            self._compress()

    def take(self, values: Array, durations: Array | None = None) -> None:
        """Take values whose own estimates will not be asked for."""
        for _ in self.extend(values, durations):
            pass

    def extend(self, values: Array, durations: Array | None = None) -> Iterator[tuple[Snapshot, int]]:
        """Take values as this is iterated over. Yield each snapshot, with how many of the steps it serves."""
        done, values = 0, values.clip(-HUGE, HUGE)
        while done < len(values):
            count, place = min(self._next_compression - self.steps, len(values) - done), self._origin + self.steps
            if self._restarts_left:
                new = ~np.isnan(next_values := values[done : done + count]) & (next_values != self._last_value)
                if new[0]:
                    self._restart_fits(float(values[done]))
                count = 1 if new[0] else int(new.argmax()) or count
            if durations is not None:
                count = self._take_durations(durations[done : done + count])
            self.snapshot.memory[place : place + count] = values[done : done + count]
            done, self.steps = done + count, self.steps + count
            yield self.snapshot, count - (self.steps == self._next_compression)
            if self.steps == self._next_compression:
                self._compress()
                yield self.snapshot, 1

    def note_alarm(self) -> None:
        """Record an alarm at the last step. Earlier jumps then no longer count in the probability of a jump."""
        self.snapshot = self.snapshot.changed(alarm=self.steps - 1)

    def mixture(self) -> Mixture:
        """Return the posterior after the last step."""
        return self.snapshot.mixture(self.steps)

    def jitter(self) -> float:
        """Return how far the last steps' uneven durations move the level off a line by steps, in sd of the noise."""
        if self.snapshot.timing is None:
            return 0.0
        end = self._place()
        extra = self.snapshot.timing["recent"][0, max(end - summary.WINDOW, CHUNK) : end]
        if not extra.any():
            return 0.0
        mixture = self.mixture()
        return float(abs(mixture.estimate[fit.RATE]) * np.sqrt(np.mean(extra**2)) / mixture.noise_sd)

    def state(self) -> dict[str, Array]:
        counts = np.array([self.steps, self.snapshot.alarm, self.snapshot.start, self._restarts_left])
        state = {"summary": self.snapshot.memory.view(SUMMARY), "counts": counts, "value": np.array(self._last_value)}
        state["first"] = np.array(self.snapshot.first)
        return state | {"timing": np.empty(0) if self.snapshot.timing is None else self.snapshot.timing.view(float)}

    def restore(self, stored: dict[str, Array]) -> None:
        """Set the state from a checkpoint. Raise ValueError for an index out of range, which the kernel would trust."""
        record = summary.empty_summary()
        self.steps, alarm, start, self._restarts_left = map(int, stored["counts"])
        self._last_value = float(stored["value"])
        fill({"summary": record}, stored)
        compressed = _last_fit(self.steps) - KEPT if self.steps >= _FIRST_BLOCKS else 0
        used = record["used"][0]
        lengths = record["blocks"][0, : int(used), summary.LENGTH] if used in range(summary.BLOCKS + 1) else np.zeros(1)
        if not (self.steps >= 0 and record["compressed"][0] == compressed == lengths.sum() and (lengths >= 1).all()):
            raise ValueError("its trend is inconsistent")
        timing = np.zeros(1, TIMING) if np.size(stored.get("timing", ())) else None
        if timing is not None:
            fill({"timing": timing.view(float)}, stored)
        self._use(Snapshot(record.view(float), timing, alarm, start, float(stored.get("first", math.nan))))

    def _place(self) -> int:
        """Return the index of the next step among the recent ones."""
        return self._origin - _RECENT + CHUNK + self.steps

    def _take_durations(self, durations: Array) -> int:
        """Write down the next steps' durations. Return how many of those steps the snapshot then serves."""
        snapshot, timing = self.snapshot, self.snapshot.timing
        if timing is None:
            if durations[0] == 1:
                return int((durations != 1).argmax()) or len(durations)
            timing = np.zeros(1, TIMING)
            timing["irregular"] = 1
            self.snapshot = snapshot.changed(timing=timing)
        place = self._place()
        timing["recent"][0, place : place + len(durations)] = durations - 1
        return len(durations)

    def _restart_fits(self, value: float) -> None:
        """Make the fits as frequent as at the first steps, since a series' first few moves set its scale."""
        self._restarts_left, self._last_value = self._restarts_left - 1, value
        self.snapshot = self.snapshot.changed(start=self.steps)

    def _compress(self) -> None:
        """Compress a copy of the summary. Earlier snapshots keep the old one, to answer for their own steps."""
        memory, timing = self.snapshot.memory.copy(), copy(self.snapshot.timing)
        _machine_code(summary.compress)(memory.view(SUMMARY), _record_of(timing), self.steps, _FILTER.state.scratch)
        self._use(self.snapshot.changed(memory=memory, timing=timing, first=self.snapshot.first_level(self.steps)))


class _Filter(threading.local):
    """The working memory that all series share in a thread. Within one fit, it goes on from its last call."""

    def __init__(self) -> None:
        self.state = fit.make_state()
        self._memory: Array | None = None
        self._timing: Array | None = None
        self._fit_at = self._steps = 0

    def run(self, snapshot: Snapshot, fit_at: int, end: int, estimates: Array) -> None:
        """Filter up to `end` steps, and write the estimates of the last ones."""
        same_summary = self._memory is snapshot.memory and self._timing is snapshot.timing
        continues = same_summary and self._fit_at == fit_at and self._steps <= end - len(estimates) + 1
        self._memory = None
        if not continues:
            self.state.noise[:] = model.noise_hypotheses(fit_at)
        record, timing = snapshot.memory.view(SUMMARY), _record_of(snapshot.timing)
        _machine_code(fit.run)(record, timing, self.state, 0 if continues else fit_at, end, snapshot.alarm, estimates)
        self._memory, self._timing, self._fit_at, self._steps = snapshot.memory, snapshot.timing, fit_at, end


_FILTER = _Filter()


def _record_of(timing: Array | None) -> Array:
    return _REGULAR if timing is None else timing


@cache
def _machine_code(entry: Entry) -> Callable[..., None]:
    """Return `summary.compress` or `fit.run`, bound to the types of its arguments."""
    record, state = summary.empty_summary(), _FILTER.state
    if entry is summary.compress:
        return entry.bind(record, _REGULAR, 0, state.scratch)
    return entry.bind(record, _REGULAR, state, 0, 0, 0, np.empty((0, 0)))
