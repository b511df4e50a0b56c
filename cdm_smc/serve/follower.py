"""Keeping one watch up to date: its history first, then each step, and after any failure the steps that were missed."""

import logging
import random
import threading
import time
from collections.abc import Callable
from contextlib import closing

from cdm_smc.model.base import ChangeDynamicModel
from cdm_smc.serve.client import Client
from cdm_smc.serve.config import Config, Watch
from cdm_smc.serve.reader import Reader
from cdm_smc.serve.state import Findings, Update, WatchState
from cdm_smc.serve.store import Store
from cdm_smc.support.errors import Error, cause
from cdm_smc.support.notes import Notes
from cdm_smc.support.text import counted

_LOG = logging.getLogger("cdm_smc")
#: A watch that is more steps behind than this skips the estimates on its way.
_HURRY_STEPS = 30
#: After a failure, the wait doubles from the first of these seconds up to a step, but within the other two.
_FIRST_WAIT, _LONGEST_WAITS = 1.0, (5.0, 60.0)
#: A clock that has gone back by more seconds than this is an error.
_CLOCK_TOLERANCE = 60.0
#: A server's warnings may differ each time, so only so many notes are kept and logged.
_MOST_NOTES = 20


class Follower:
    """One thread runs it. Others may read `findings` and the attributes about its health."""

    def __init__(
        self, config: Config, watch: Watch, model: ChangeDynamicModel, clock: Callable[[], float] = time.time
    ) -> None:
        self.watch, self._model, self._watches, self._clock = watch, model, len(config.watches), clock
        self.store, self._notes = Store(config.state, watch), Notes(self._log)
        self._client = Client(config.server, clock)
        self._reader = Reader(watch, self._client, self._note)
        self._state: WatchState | None = None
        #: The latest results. There are none until the history has been read, since the past must not set off alerts.
        self.findings: Findings | None = None
        #: Why the last attempt has failed, or None; and the failures in all, and in a row.
        self.error: str | None = None
        self._errors = self._failures_in_a_row = 0
        #: When values were last read and stored, or 0.
        self.last_success = 0.0
        self._made_at, self._longest_wait = clock(), min(max(watch.step, _LONGEST_WAITS[0]), _LONGEST_WAITS[1])

    @property
    def errors(self) -> int:
        return self._errors + self._reader.steps_skipped

    @property
    def lag(self) -> float:
        """For how many seconds the next step's results have been overdue. It is 0 when the watch is up to date."""
        latest = self.findings or self._state  # The state is ahead of the findings while their estimates are made.
        return max(self._clock() - (self._due_at(latest.step + 1) if latest else self._made_at), 0.0)

    def probe(self, timeout: float) -> int:
        """Return how many series the query has now, or raise a `QueryError`."""
        return len(self._reader.probe(self._present(), timeout))

    def load(self) -> None:
        """Load the watch's checkpoint, if it has one. `recover` has to follow."""
        self._state = self.store.load(self._model, self._watches)
        if self.store.edited:
            self._log(f"its {' and '.join(self.store.edited)} changed, so it starts afresh.")

    def recover(self) -> None:
        """Take the updates in the journal, which gives the state that was last published."""
        if not (state := self._state):
            return
        for update in self.store.updates(state):
            self._take(state, update)
        if self.store.other_limits:
            state.renew_outlooks()
            self.store.save(state)
        self._publish(state)

    def run(self, stop: threading.Event) -> None:
        """Follow the watch until `stop` is set. A failure that trying again cannot mend ends this watch alone."""
        with closing(self._client):
            try:
                self.recover()
                while not stop.wait(self.poll()):
                    pass
            except Exception as error:
                self._errors, self.error = self._errors + 1, f"it has stopped: {cause(error)}"
                _LOG.error("%s: %s", self.watch.title, self.error, exc_info=not isinstance(error, Error | OSError))

    def poll(self) -> float:
        """Take all steps that are due. Return the seconds to wait before the next call."""
        try:
            self._catch_up()
        except (Error, OSError) as error:
            return self._fail(cause(error))
        assert self._state
        return min(max(self._due_at(self._state.step + 1) - self._now(), 0.0), self._longest_wait)

    def _catch_up(self) -> None:
        if not (state := self._state):
            self._reader.probe(self._present())  # A query that fails must not replace the state of an earlier one.
            state = WatchState(self.watch, self._model, self._watches, self._present())
            self.store.save(state)
            self._state = state
            self._log(f"reading {counted(self.watch.history, 'step')} of history.")
        # If no step is due, the server is still asked for its health and its time, since none may be for hours.
        if state.step >= self._present() and (self.error or not self.last_success or self._doubts_clock(state)):
            self._reader.probe(self._present())
            self._check_clock(state)
            self._succeed()
        present = self._present()
        # The history is always read up to the same step, so that a restart within it changes nothing.
        in_history = state.step < state.started
        target = min(state.started, present) if in_history else present
        hurry = in_history or target - state.step > _HURRY_STEPS
        while state.step < target:
            update = Update(*self._reader.read(state.step + 1, target, self._present()).table(), target, hurry)
            self.store.record(update, state)
            try:
                self._take(state, update)
            except (Error, OSError) as error:  # The state is half changed, so this must not be tried again.
                raise RuntimeError(cause(error)) from error
            if state.step == target:
                self._publish(state)
            if self.store.is_due(state):
                self.store.save(state)
            self._succeed()

    def _doubts_clock(self, state: WatchState) -> bool:
        return self._client.clock_behind > 0 or state.step > self._present()

    def _check_clock(self, state: WatchState) -> None:
        if self.watch.time_of(state.step) > self._now() + _CLOCK_TOLERANCE:
            whose = "Prometheus's" if self._client.clock_behind > _CLOCK_TOLERANCE else "this machine's"
            raise Error(f"by {whose} clock, the values that it has taken lie in the future. Correct that clock.")

    def _take(self, state: WatchState, update: Update) -> None:
        start = time.thread_time()
        state.take(update)
        self.store.count_work(time.thread_time() - start)

    def _publish(self, state: WatchState) -> None:
        if state.step >= state.started:
            if not self.findings:
                self._log(f"watching {len(state.series):,} series.")
            self.findings = state.findings()

    def _succeed(self) -> None:
        if self.error:
            self._log("it works again.")
        self.last_success, self.error, self._failures_in_a_row = self._clock(), None, 0

    def _fail(self, why: str) -> float:
        """Count a failure, and return how long to wait. The waits are uneven, so that shards do not all ask at once."""
        if why != self.error:
            self._log(f"{why} It will try again.")
        self.error, self._errors, self._failures_in_a_row = why, self._errors + 1, self._failures_in_a_row + 1
        return min(_FIRST_WAIT * 2 ** min(self._failures_in_a_row - 1, 10), self._longest_wait) * random.uniform(
            0.75, 1
        )

    def _now(self) -> float:
        """Return the time by the slower of the two clocks. Prometheus would answer for its future with old values."""
        return self._clock() - self._client.clock_behind

    def _present(self) -> int:
        return self.watch.last_step_at(self._now())

    def _due_at(self, step: int) -> float:
        return float(self.watch.time_of(step)) + self.watch.delay

    def _note(self, kind: str | None, message: str) -> None:
        if len(self._notes.messages) < _MOST_NOTES:
            self._notes(kind, message)

    def _log(self, message: str) -> None:
        _LOG.info("%s: %s", self.watch.title, message)
