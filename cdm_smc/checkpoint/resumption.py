"""Telling a source's new rows from its old ones after a restart, and saying what was skipped."""

from collections.abc import Mapping

import numpy as np

from cdm_smc.checkpoint.matching import ByCount, ByTime, Matcher
from cdm_smc.checkpoint.seen import SeenRows, as_table
from cdm_smc.io.source import Source
from cdm_smc.io.table.rows import Block
from cdm_smc.support.arrays import Array, groups
from cdm_smc.support.text import counted

MISMATCH_ADVICE = "Run the earlier command, or name a new checkpoint."


class Resumption:
    """Has a matcher for each key of the checkpoint. A key whose rows are of another series is given up."""

    def __init__(self, path: str, source: Source, seen: Mapping[int, SeenRows], intervals: Mapping[int, float]) -> None:
        """`seen` and `intervals` have each key's rows so far, and the usual time between them."""
        self._path, self._source = path, source
        #: For a stream without times: the rows that cannot be told yet, and the keys' votes on a replay.
        self._undecided: dict[int, list[Block]] = {}
        self._votes = 0
        #: The number of keys in the last block that needed their matcher.
        self.busy_keys = 0

        # Times without a date or a year are counted from a file's first row, so they say nothing of another file's.
        dated = source.live or not (source.parser.times and source.parser.times.is_relative)

        def new_matcher(key: int) -> Matcher:
            if dated and len(seen[key].latest):
                return ByTime(seen[key], intervals[key])
            return ByCount(seen[key], None if source.live else True)

        self._matchers = {key: new_matcher(key) for key in seen}
        self._unfinished = dict(self._matchers)
        if source.spool:  # A file is gone through beforehand, so that nothing is written if it is refused.
            for block in source.spool.blocks():
                self.split(block)
            self.finish()
            for key, matcher in self._matchers.items():  # Counting is quicker, where it has turned out to be enough.
                counts = matcher.exact and matcher.old_came_first
                self._unfinished[key] = ByCount(seen[key], True) if counts else new_matcher(key)
        elif seen:
            where = "where each series was" if source.keys.names else f"row {seen[0].count:,}"
            source.notify("resumed", f"going on from {where}.")

    def has_old_rows(self, key: int) -> bool:
        """Return whether a file holds any rows of a key that the checkpoint has seen."""
        return key in self._matchers and self._matchers[key].skipped > 0

    def has_all_rows(self, key: int) -> bool:
        """Return whether a file's old rows are just those that the checkpoint has seen."""
        return key not in self._matchers or self._matchers[key].exact

    def split(self, block: Block) -> tuple[Block, Array]:
        """Return the rows that can be told by now, and which of them are old.

        Rows that cannot be told yet are left out, and come back at the start of a later block if they are new.
        """
        old, undecided = np.zeros((2, len(block.keys)), bool)
        if not self._unfinished:
            self.busy_keys = 0
            return block, old
        places, released = np.flatnonzero(np.isin(block.keys, list(self._unfinished))), []
        by_key = groups(block.keys[places])
        for key, own in by_key:
            if isinstance(matcher := self._unfinished[key], ByCount) and matcher.replay is None:
                self._votes += matcher.compare_opening(as_table(block.take(places[own])))
        for key, own in by_key:
            matcher, rows = self._unfinished[key], block.take(places[own])
            if isinstance(matcher, ByCount) and matcher.replay is None:
                if not matcher.is_past_opening:
                    undecided[places[own]] = True
                    self._undecided.setdefault(key, []).append(rows)
                    continue
                matcher.guess(self._votes)
            released += self._release(key)
            old[places[own]] = matcher.old_rows(as_table(rows))
            if matcher.caught_up:
                self._check(key, matcher)
            if matcher.finished:
                del self._unfinished[key]
        self.busy_keys = len(by_key)
        if not self._unfinished:
            self._tell_skipped()
        block, old = Block.joined([*released, block.take(~undecided)]), old[~undecided]
        return block, np.append(np.zeros(len(block.keys) - len(old), bool), old)

    def finish(self) -> list[Block]:
        """Note that the input has ended. Return the rows that could not be told before, if they count as new."""
        released = []
        for key, matcher in self._unfinished.items():
            if isinstance(matcher, ByCount) and key in self._undecided:
                matcher.guess(self._votes)
            released += self._release(key)
            self._check(key, matcher)
        self._unfinished = {}
        self._tell_skipped()
        return released

    def _release(self, key: int) -> list[Block]:
        return [rows.take(~self._unfinished[key].old_rows(as_table(rows))) for rows in self._undecided.pop(key, [])]

    def _check(self, key: int, matcher: Matcher) -> None:
        """Give up a key whose rows are of another series."""
        why = None
        if isinstance(matcher, ByTime):
            why = matcher.why_other_series()
        elif self._source.live:
            if matcher.caught_up and not matcher.skipped:
                self._source.notify(
                    "all new", "it has no times and does not begin as before, so its rows count as new."
                )
        elif 0 < matcher.skipped < matcher.seen.count:
            why = f"{{}} has seen {counted(matcher.seen.count, 'row')}, and the file has fewer."
        elif matcher.skipped and not matcher.exact:
            why = "it does not begin with the rows that {} has seen, and has no full dates to go by."
        if why:
            self._source.give_up(key, f"{why.format(self._path)} {MISMATCH_ADVICE}")

    def _tell_skipped(self) -> None:
        """Say what was skipped, unless it is a file that has only grown."""
        source = self._source
        matchers = [
            matcher for key, matcher in self._matchers.items() if key not in source.failures and matcher.skipped
        ]
        inexact = [matcher for matcher in matchers if not matcher.exact]
        if not (matchers if source.live else inexact):
            return
        text = f"skipped {counted(sum(matcher.skipped for matcher in matchers), 'row')}"
        if not isinstance(first := matchers[0], ByTime):
            text += ", since it begins as it did before."
            if any(matcher.caught_up for matcher in inexact):
                text += " Some of them differ from those that were seen."
        elif source.keys.names or not source.time_format:
            text += f" up to the last time that {self._path} has for each series."
        else:
            text += f" up to the last time in {self._path}, which is {source.time_format.label(first.latest_time)}."
        if late := sum(max(matcher.skipped - matcher.seen.count, 0) for matcher in matchers):
            text += f" At least {late:,} of them came too late to be filtered."
        source.notify("skipped", text)
