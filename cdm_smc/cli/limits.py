"""The flags about limits: their values, the earlier units of `--like`, and the deadline of `--fail-within`."""

import re

from cdm_smc.analysis.outlook.answer import HEADING, PASSED, Prospect, limit_text
from cdm_smc.analysis.outlook.question import Limit, check_limit, sided_limits
from cdm_smc.cli.flags import Flags
from cdm_smc.cli.terminal import note
from cdm_smc.io.source import Source
from cdm_smc.prepare.period import seconds
from cdm_smc.support.errors import InputError
from cdm_smc.support.text import counted, quoted

_NO_SECONDS = "has neither dates nor seconds as its times, so give --fail-within in rows."


class LimitWatch:
    """The `limits` that the flags give, and how near they may come. Making it checks the flags."""

    def __init__(self, flags: Flags) -> None:
        self.limits = sided_limits(flags["lower_limit"], flags["upper_limit"])
        if flags["limit"] is not None:
            self.limits.append(Limit(check_limit(flags["limit"])))
        for flag in ("like", "fail_within"):
            if flags[flag] and not self.limits:
                raise InputError(f"--{flag.replace('_', '-')} needs --upper-limit, --lower-limit or --limit.")
        #: How near a limit may come, if that is given, and whether it is in seconds rather than rows.
        self._deadline, self._in_seconds = _deadline(flags["fail_within"])
        #: The units of measurement of the earlier units' values.
        self._measures: set[str] = set()
        if flags["like"]:
            self._learn(flags)

    def check(self, source: Source) -> None:
        """Raise InputError if a source does not suit the flags. Of a stream, little is known before its rows."""
        time_format = source.time_format
        if self._in_seconds and not (source.parser.times if source.live else time_format and time_format.in_seconds):
            raise InputError(f"{source.name} {_NO_SECONDS}")
        measures = self._measures | ({source.parser.unit(0, 0) or ""} - {""} if self._measures else set())
        if len(measures) > 1:
            named = " and ".join(map(quoted, sorted(measures)))
            raise InputError(f"{source.name} and the files of --like have values in {named}. Give all in one unit.")

    def is_too_near(self, prospect: Prospect) -> bool:
        """Return whether a series has passed its limit, or has its median within the deadline."""
        verdict = prospect.outlook.verdict
        if self._deadline is None or verdict != HEADING:
            return self._deadline is not None and verdict == PASSED
        left = prospect.seconds if self._in_seconds else prospect.outlook.steps
        if left is None:
            raise InputError(f"The input {_NO_SECONDS}")
        return left <= self._deadline

    def _learn(self, flags: Flags) -> None:
        """Give the units of `--like` to the first limit that they have reached."""
        if flags["counter"] or flags["covariates"]:
            raise InputError("--like takes the level itself, and so goes neither with --counter nor with --covariate.")
        from cdm_smc.api.lifetimes import Lifetimes, limit_of
        from cdm_smc.cli.like import read_examples  # It imports pandas, which takes a while.

        (paths, self._measures), errors = read_examples(flags), []
        measured = f" Their values are in {', '.join(map(quoted, sorted(self._measures)))}." if self._measures else ""
        for number, limit in enumerate(self.limits):
            try:
                like = Lifetimes(paths, limit.value, time=True)
                taught = limit_of(limit.value, limit.side or like.side, like)
                taught.check_teacher(taught.side)
            except InputError as error:
                errors.append(error)
                continue
            note(f"--like gives {counted(len(like), 'earlier unit')} that reached {limit_text(limit.value)}.")
            self.limits[number] = taught
            return
        raise InputError(f"--like: {errors[0]}{measured}")


def _deadline(text: str | None) -> tuple[float | None, bool]:
    if text is None:
        return None, False
    if re.fullmatch(r"\d+(\.\d+)?", text := text.strip()):
        return float(text), False
    try:
        return seconds(text), True
    except InputError:
        raise InputError(f"--fail-within takes rows, or a time such as 12h, 30d, 2w or 6mo, not {text!r}.") from None
