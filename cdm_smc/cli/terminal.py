"""All that the command prints goes through here. It also has the exit statuses."""

import errno
import os
import re
import shutil
import sys
import textwrap
import unicodedata
from contextlib import suppress

from cdm_smc.support.errors import Error
from cdm_smc.support.text import printable

#: The exit statuses beside 0. The last is the one that sysexits.h gives to an internal error.
ALARM, BAD_INPUT, CRASH = 1, 2, 70
#: The failures that a user can mend. Any other is a crash.
USER_ERRORS = Error, OSError, MemoryError
#: A terminal is taken to have at least so many columns.
_NARROWEST = 40


def is_closed_pipe(error: OSError) -> bool:
    return error.errno == errno.EPIPE or (sys.platform == "win32" and error.errno == errno.EINVAL)


def terminal_width(error: bool = False) -> int | None:
    """Return the columns of the terminal that shows standard output or `error`, or None for a pipe or a file."""
    file = sys.stderr if error else sys.stdout
    if file is None or not file.isatty():
        return None
    with suppress(OSError):
        if columns := os.get_terminal_size(file.fileno()).columns:
            return max(columns, _NARROWEST)
    return max(shutil.get_terminal_size().columns, _NARROWEST)


def text_width(text: str) -> int:
    """Return the columns that printable text takes in a terminal: two for a wide character, and none for an accent."""
    return sum(map(_character_width, text))


def _character_width(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Me"):
        return int(character == "\ufe0f")  # This one makes a wide emoji of the symbol before it.
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1


def _wrapped(line: str, width: int) -> str:
    """Break a printable line between words. The later lines are indented, as far as any indent or first column."""
    if text_width(line) <= width:
        return line
    # textwrap counts characters, so a wide one gets a filler. Cutting a long word may part the two, hence the margin.
    filled = "".join(character + "\0" * (_character_width(character) == 2) for character in line)
    indent = " " * (gap.end() if (gap := re.search("  +", filled[: width // 2])) else 2)
    lines = textwrap.wrap(filled, width - (filled != line), subsequent_indent=indent, break_on_hyphens=False)
    return "\n".join(lines).replace("\0", "")


def say(line: str, error: bool = False, wrap: bool = True) -> bool:
    """Print a line as plain text, above any progress bar. With `error` it goes to standard error.

    In a terminal a long line is broken between words, unless `wrap` is false, as it must be for JSON.

    If the reader has gone, as `head` does, return False and discard all later lines. The command goes on, since its
    files and its exit status must not depend on who reads it.
    """
    file = sys.stderr if error else sys.stdout
    if file is None:  # It was closed before the command began.
        return False
    text = printable(line)
    if wrap and (width := terminal_width(error)):
        text = _wrapped(text, width)
    try:
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(text, file=file)
        else:
            file.write(text + "\n")
        file.flush()
    except OSError as failure:
        if not (error or is_closed_pipe(failure)):
            raise
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), file.fileno())
        return False
    return True


def note(message: str) -> None:
    say(f"Note: {message}", error=True)
