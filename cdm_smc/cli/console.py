"""Where `detect` sends what it has to say: to the terminal at once, or into a transcript that is printed later."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from cdm_smc.checkpoint.run import AlarmRecord
from cdm_smc.cli.alarm_table import AlarmTable
from cdm_smc.cli.flags import Flags
from cdm_smc.cli.json_output import JsonLines
from cdm_smc.cli.terminal import note, say, terminal_width


@dataclass
class Transcript:
    """Keeps what is said about one source, as a worker has to, so that it can be printed in the order of the files."""

    columns: Sequence[str] = ()
    keys: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    records: list[AlarmRecord] = field(default_factory=list)
    #: Whether the reader of the alarms has gone.
    closed = False

    def expect(self, columns: Sequence[str], keys: Sequence[str]) -> None:
        """Take the names of the source's series."""
        self.columns, self.keys = columns, keys

    def note(self, message: str) -> None:
        self.notes.append(message)

    def failure(self, why: str) -> None:
        """Take the reason why a series or a file was given up."""
        self.failures.append(why)

    def alarm(self, record: AlarmRecord) -> bool:
        """Take an alarm, and return whether it has been delivered."""
        self.records.append(record)
        return True

    def play(self, console: "Console") -> None:
        console.expect(self.columns, self.keys)
        for message in self.notes:
            console.note(message)
        for why in self.failures:
            console.failure(why)
        for record in self.records:
            console.alarm(record)


class Console:
    """Has the methods of a `Transcript`, and prints at once. Alarms are lines of JSON, or rows of a table."""

    def __init__(self, flags: Flags, show_alarms: bool = True) -> None:
        self._as_json, self._table, self._show_alarms = flags["as_json"], AlarmTable(flags["files"]), show_alarms
        self.as_line = JsonLines(flags)
        self.expect, self.note = self._table.expect, note
        self.failures: list[str] = []
        self.has_alarms = self.closed = False

    def failure(self, why: str) -> None:
        self.failures.append(why)
        say(f"Error: {why}", error=True)

    def alarm(self, record: AlarmRecord) -> bool:
        self.has_alarms = True
        if self._show_alarms and not self.closed:
            for line in [self.as_line(record)] if self._as_json else self._table.lines(record, terminal_width()):
                self.result_line(line)
        return not self.closed

    def result_line(self, text: str) -> None:
        self.closed = self.closed or not say(text, wrap=not self._as_json)

    def closing_line(self, text: str) -> None:
        if not self.closed:  # Otherwise it would count alarms that nobody has seen.
            say(text, error=self._as_json)
