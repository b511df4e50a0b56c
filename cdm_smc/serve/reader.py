"""Reading a watch's values, in requests that stay under the server's limits."""

from typing import NamedTuple

import numpy as np

from cdm_smc.io.cells import Notify
from cdm_smc.serve.client import TIMEOUT, Client, QueryError, TimedOutError, TooLargeError, UnanswerableError
from cdm_smc.serve.config import Watch
from cdm_smc.serve.labels import hash_of, key_of
from cdm_smc.support.arrays import Array

#: A request asks for at most so many steps, which is under Prometheus's limit of 11,000, and about so many values.
_MOST_STEPS, _VALUES_PER_REQUEST = 10_000, 500_000
#: Answers are collected until they have so many steps, since each call to a detector has a fixed cost.
_STEPS_PER_PIECE = 1024
#: After a request was too large, the next ones are smaller. They double again after so many successes in a row.
_SUCCESSES_TO_GROW = 16


class TooManySeriesError(QueryError):
    """The query has more series than the watch allows."""


class Piece(NamedTuple):
    """The values of some steps, from `first` up to but not including `end`."""

    first: int
    end: int
    #: For each series that has a value, by its key: one number for each step, or NaN.
    values: dict[str, Array]

    def most_at_once(self) -> int:
        """Return the most series that have a value at one step."""
        return int(np.max(sum(~np.isnan(row) for row in self.values.values())))

    def table(self) -> tuple[list[str], Array]:
        """Return the keys, and their values as [series, step]."""
        return list(self.values), np.array(list(self.values.values())).reshape(-1, self.end - self.first)


class Reader:
    """Reads the steps of one watch in order."""

    def __init__(self, watch: Watch, client: Client, notify: Notify) -> None:
        self._watch, self._client, self._notify = watch, client, notify
        #: The number of series in the last answer or at the present, whichever is more. It is None until it is known.
        self._present_count: int | None = None
        self._last_count = 0
        self._most_steps, self._successes = _MOST_STEPS, 0
        #: The answers that `read` has collected. They outlast an error, so that they need not be asked for again.
        self._collected: list[Piece] = []
        #: How many steps were given up because the query can never be evaluated at them.
        self.steps_skipped = 0

    def probe(self, step: int, timeout: float = TIMEOUT) -> set[str]:
        """Return the series that have a value at one step. Raise a `QueryError` if there are too many."""
        self._present_count = None
        keys, most = set(self._request(step, step + 1, timeout).values), self._watch.max_series
        if len(keys) > most:
            raise TooManySeriesError(
                f"the query has {len(keys):,} series, and at most {most:,} are allowed. "
                "Narrow it, aggregate it, split it with shard, or raise max_series."
            )
        self._present_count = len(keys)
        return keys

    def read(self, first: int, last: int, present: int) -> Piece:
        """Return the values from the step `first` on, at most up to `last`. `present` is the latest step there is."""
        if self._collected and self._collected[0].first != first:
            self._collected = []
        end = self._collected[-1].end if self._collected else first
        while end <= last and end - first < _STEPS_PER_PIECE:
            if self._present_count is None:
                self.probe(present)
            self._collected.append(piece := self._next_answer(end, last, present))
            end = piece.end
        collected, self._collected = self._collected, []
        return _joined(collected)

    def _next_answer(self, first: int, last: int, present: int) -> Piece:
        series = max(self._present_count or 0, self._last_count, 1) * self._watch.shard[1]
        while True:
            steps = max(min(last + 1 - first, _VALUES_PER_REQUEST // series, self._most_steps), 1)
            try:
                piece = self._request(first, first + steps)
                break
            except TooLargeError as error:
                self._most_steps, self._successes = max(steps // 2, 1), 0
                if steps > 1 and not isinstance(error, TimedOutError):
                    continue
                if not isinstance(error, UnanswerableError):
                    raise
                self.probe(present)  # It raises for as long as the fault lasts.
                self._notify("unanswerable", f"some past steps count as missing. At those, {error}")
                self.steps_skipped += 1
                return Piece(first, first + 1, {})
        self._last_count, self._successes = len(piece.values), self._successes + 1
        if self._successes % _SUCCESSES_TO_GROW == 0:
            self._most_steps = min(2 * self._most_steps, _MOST_STEPS)
        if len(piece.values) <= self._watch.max_series or piece.most_at_once() <= self._watch.max_series:
            return piece
        # If there were too many only in the past, waiting would not help. So those that have gone are left out.
        kept = self.probe(present)
        self._notify("too many", "it had more than max_series series in the past. Those that have gone were left out.")
        return piece._replace(values={key: values for key, values in piece.values.items() if key in kept})

    def _request(self, first: int, end: int, timeout: float = TIMEOUT) -> Piece:
        watch, values = self._watch, dict[str, Array]()
        times = watch.time_of(first), watch.time_of(end - 1), watch.step
        for series in self._client.query_range(watch.query, times, self._notify, self._is_in_shard, timeout):
            places = np.rint(series.times / watch.step).astype(np.int64) - first
            if (usable := (places >= 0) & (places < end - first) & ~np.isnan(series.values)).any():
                row = values.setdefault(key_of(series.labels), np.full(end - first, np.nan))
                row[places[usable]] = series.values[usable]
        return Piece(first, end, values)

    def _is_in_shard(self, labels: dict[str, str]) -> bool:
        number, count = self._watch.shard
        return count == 1 or hash_of(key_of(labels)) % count == number - 1


def _joined(pieces: list[Piece]) -> Piece:
    """Return one piece of consecutive ones, which are emptied on the way to save memory."""
    if len(pieces) == 1:
        return pieces[0]
    whole = Piece(pieces[0].first, pieces[-1].end, {})
    for piece in pieces:
        for key, values in piece.values.items():
            if key not in whole.values:
                whole.values[key] = np.full(whole.end - whole.first, np.nan)
            whole.values[key][piece.first - whole.first : piece.end - whole.first] = values
        piece.values.clear()
    return whole
