"""All that the command prints goes through here. It also has the exit statuses."""

import errno
import os
import sys
from contextlib import suppress

from cdm_smc.support.errors import Error
from cdm_smc.support.text import printable

#: The exit statuses beside 0. The last is the one that sysexits.h gives to an internal error.
ALARM, BAD_INPUT, CRASH = 1, 2, 70
#: The failures that a user can mend. Any other is a crash.
USER_ERRORS = Error, OSError, MemoryError


def is_closed_pipe(error: OSError) -> bool:
    return error.errno == errno.EPIPE or (sys.platform == "win32" and error.errno == errno.EINVAL)


def say(line: str, error: bool = False) -> bool:
    """Print a line as plain text, above any progress bar. With `error` it goes to standard error.

    If the reader has gone, as `head` does, return False and discard all later lines. The command goes on, since its
    files and its exit status must not depend on who reads it.
    """
    file = sys.stderr if error else sys.stdout
    if file is None:  # It was closed before the command began.
        return False
    try:
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(printable(line), file=file)
        else:
            file.write(printable(line) + "\n")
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
