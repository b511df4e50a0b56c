"""Leaves out the lines that are not rows: those that the user names, and repeats of the text above a table."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cdm_smc.io.cells import Notify
from cdm_smc.io.table.layout import Layout
from cdm_smc.support.text import counted

_NAMES_IN_DATES = (
    "Mon|Tue|Wed|Thu|Fri|Sat|Sun|(?:Mon|Tues|Wednes|Thurs|Fri|Satur|Sun)day|Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|"
    "Nov|Dec|January|February|March|April|June|July|August|September|October|November|December|AM|PM|[A-Z]{2,3}T"
)
#: What may differ between two printings of a banner: its numbers, and the words of its date.
_VARIES_IN_TITLE = rf"\d+|\b(?:{_NAMES_IN_DATES})\b"
#: What may differ between two printings of a header: the time in front of it, as `sar` writes it.
_VARIES_IN_HEADER = r"\d\d:\d\d:\d\d(?: [AP]M)?"
#: A title may give a value after a label, as in "Host: box".
_LABEL = re.compile(r"\W*[^\W\d][\w ./()-]*[:=]")
#: A spreadsheet adds or drops quotes, and pads short lines with delimiters.
_GAP, _LINE_END = '[ \t"]*', '[ \t",;]*$'
_LONGEST_PATTERN = 1000
#: Of a long title, this many lines at each end are recognised.
_MOST_TITLES = 50
#: The titles are compared with this many lines of the table.
_BODY_SIZE = 120


class Tally:
    """Counts the lines that are skipped for one reason, and gives one note on them.

    A stream's note comes with its first such line, since its end may never come. A file's comes with `finish`.
    """

    def __init__(self, reason: str, noun: str, live: bool, notify: Notify) -> None:
        self._reason, self._noun, self._live, self._notify = reason, noun, live, notify
        self._first, self._count = 0, 0

    def add(self, numbers: Sequence[int]) -> None:
        """Count the lines with these numbers."""
        if numbers and not self._count:
            self._first = numbers[0]
            if self._live:
                self._notify(
                    self._reason, f"{self._noun} {self._first} {self._reason}. Such {self._noun}s are skipped."
                )
        self._count += len(numbers)

    def finish(self) -> None:
        if self._count and not self._live:
            outcome = f"Skipped {counted(self._count, f'such {self._noun}')}."
            self._notify(self._reason, f"{self._noun} {self._first} {self._reason}. {outcome}")


def without_matches(
    chunks: Iterator[list[str]], patterns: Sequence[str], live: bool, notify: Notify
) -> Iterator[list[str]]:
    """Blank the lines in which any of the patterns is found, so that the others keep their numbers."""
    searches, tally = [re.compile(pattern).search for pattern in patterns], matched_lines("line", live, notify)
    seen = 0
    for lines in chunks:
        kept = ["" if any(search(line) for search in searches) else line for line in lines]
        tally.add([seen + i + 1 for i, line in enumerate(lines) if line != kept[i]])
        seen += len(lines)
        yield kept
    tally.finish()


def matched_lines(noun: str, live: bool, notify: Notify) -> Tally:
    """Return the tally of the lines, or of a workbook's rows, that --skip-lines leaves out."""
    return Tally("matches --skip-lines", noun, live, notify)


def repeated_lines(noun: str, live: bool, notify: Notify) -> Tally:
    """Return the tally of the lines, or of a workbook's rows, that `Repeats` finds."""
    return Tally("repeats the header or the text around it", noun, live, notify)


class Repeats:
    """Recognises the lines above a table when they come again, as they do in a log that is appended to.

    A repeat may differ in its spaces and quotes. That of a title may also differ in its numbers, in its date and in
    what follows a label. A line that is like a row, or like the start of one, is never taken for a title.
    """

    def __init__(self, lines: Sequence[str], layout: Layout) -> None:
        """Take the first lines of a table, and its layout."""
        header = layout.first if layout.header is None else layout.header
        parts = slice(header), slice(header, layout.first), slice(layout.clean, layout.clean + _BODY_SIZE)
        titles, headers, body = ([line for line in lines[part] if line.strip()] for part in parts)
        self._likenesses = _of_titles([line for line in titles if not line.lstrip().startswith("#")], body)
        self._likenesses += [_likeness(line, _VARIES_IN_HEADER) for line in headers if len(line) < _LONGEST_PATTERN]
        self._long_headers = [line for line in headers if len(line) >= _LONGEST_PATTERN]

    def among(self, lines: list[str]) -> list[int]:
        """Return the positions of the lines that are repeats."""
        text = "".join(lines)
        patterns = [pattern for word, pattern in self._likenesses if word in text]
        if not (patterns or any(header in lines for header in self._long_headers)):
            return []
        match = re.compile("|".join(patterns) or "(?!)").match
        return [i for i, line in enumerate(lines) if match(line) or line in self._long_headers]


class _Likeness(NamedTuple):
    """Describes the lines that are like a given one."""

    #: A word that they all have. Looking for it first is far quicker than matching each line.
    word: str
    pattern: str


def _of_titles(titles: Sequence[str], body: Sequence[str]) -> list[_Likeness]:
    """Return the likeness of each title that cannot be mistaken for a row of the table's `body`."""
    titles = titles if len(titles) <= 2 * _MOST_TITLES else [*titles[:_MOST_TITLES], *titles[-_MOST_TITLES:]]
    worded = (title for title in titles if len(title) < _LONGEST_PATTERN and re.search(r"[^\W\d]|\d:\d\d", title))
    starts = [row[:end] for row in body[:1] for end in (*range(1, min(len(row), 200)), None)]
    matches = {}
    for likeness in dict.fromkeys(map(_of_title, worded)):
        if not any(map(match := re.compile(likeness.pattern).match, starts)):
            matches[likeness] = list(filter(match, body))
    # Each repeat of a title is followed by a row, so what is commoner than the rows is no title.
    repeats = set().union(*matches.values())
    rows = sum(line not in repeats for line in body)
    return [likeness for likeness, lines in matches.items() if len(lines) <= rows + 1]


def _of_title(line: str) -> _Likeness:
    label = _LABEL.match(line)
    return _likeness(label[0], _VARIES_IN_TITLE, end="") if label else _likeness(line, _VARIES_IN_TITLE)


def _likeness(line: str, varying: str, end: str = _LINE_END) -> _Likeness:
    """Describe the lines that are like `line` apart from what the pattern `varying` matches, and then have `end`."""
    pieces = re.split(rf'({varying})|([ \t"]+|(?<=[,;])|(?=[,;]))', line.strip(' \t"').rstrip(' \t",;'))
    texts, variables = pieces[::3], pieces[1::3]
    pattern = _GAP + re.escape(texts[0])
    for variable, text in zip(variables, texts[1:], strict=True):
        if variable:
            pattern += f"(?:{varying})"
        elif not pattern.endswith(_GAP):
            pattern += _GAP
        pattern += re.escape(text)
    return _Likeness(max(texts, key=lambda text: sum(map(str.isalpha, text))), pattern + end)
