"""Reading and checking the watch file."""

import difflib
import math
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from cdm_smc.analysis.outlook.question import Limit, sided_limits
from cdm_smc.detection.settings import Settings
from cdm_smc.prepare import period as periods
from cdm_smc.support.errors import InputError, require, whole_number
from cdm_smc.support.text import printable, quoted

if sys.version_info >= (3, 11):
    import tomllib
else:
    tomllib = require("tomli", "serve")

#: A watch with more series than this is refused, unless it sets `max_series`.
MAX_SERIES = 20_000
_TEXT, _NUMBER, _WHOLE, _FLAG = (str,), (int, float), (int,), (bool,)
_KIND_NAMES = {_TEXT: "text in quotes", _NUMBER: "a number", _WHOLE: "a whole number", _FLAG: "true or false"}
#: The keys and the types of their values. Durations have None, since they have a message of their own.
_FILE_KEYS: dict[str, tuple[type, ...] | None] = {
    "prometheus": _TEXT,
    "listen": _TEXT,
    "state": _TEXT,
    "bearer_token_file": _TEXT,
    "username": _TEXT,
    "password_file": _TEXT,
    "ca_file": _TEXT,
    "shard": _TEXT,
    "watch": None,
}
_WATCH_KEYS: dict[str, tuple[type, ...] | None] = {
    "name": _TEXT,
    "query": _TEXT,
    "step": None,
    "history": None,
    "delay": None,
    "forget_after": None,
    "upper_limit": _NUMBER,
    "lower_limit": _NUMBER,
    "min_change": (*_NUMBER, str),
    "only": _TEXT,
    "counter": _FLAG,
    "period": (*_WHOLE, str),
    "threshold": _NUMBER,
    "max_series": _WHOLE,
    "shard": _TEXT,
}
_DETECTOR_KEYS = "min_change", "only", "counter", "period", "threshold"
_DURATION_PART = r"(\d+(?:\.\d+)?)(ms|min|mo|s|m|h|d|w|y)"
_LONGEST_DURATION = 100 * periods.YEAR


class Server(NamedTuple):
    """Where Prometheus is, and how to get in. It holds the paths of secrets, and never a secret."""

    url: str
    bearer_token_file: Path | None = None
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None


@dataclass(frozen=True)
class Watch:
    """One query and what to look for in its series. `step` and `delay` are in seconds, and other durations in steps."""

    name: str
    query: str
    step: float
    delay: float
    history: int
    forget_after: int
    limits: tuple[Limit, ...]
    settings: Settings
    max_series: int
    #: This process takes share number `shard[0]`, from 1, of `shard[1]` shares of the series.
    shard: tuple[int, int]

    @property
    def title(self) -> str:
        return f"watch {quoted(self.name)}"

    def time_of(self, step: Any) -> Any:
        """Return the time of a step, or of an array of them, in seconds since 1970."""
        return step * round(1000 * self.step) / 1000

    def last_step_at(self, now: float) -> int:
        """Return the latest step that is old enough to be read."""
        return math.floor((now - self.delay) / self.step)

    def identity(self) -> dict[str, Any]:
        """Return the keys on which the detectors' state depends. If one of them is edited, the watch starts afresh."""
        options = {name: getattr(self.settings, name) for name in _DETECTOR_KEYS}
        return {"query": self.query, "step": self.step, **options}


class Config(NamedTuple):
    """A whole watch file."""

    name: str
    server: Server
    listen: tuple[str, int]
    state: Path
    watches: tuple[Watch, ...]


def load_config(path: str | Path) -> Config:
    """Read a watch file, or raise an `InputError` that names the watch and the cause. Paths count from its folder."""
    try:
        content = Path(path).read_bytes()
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return _config(tomllib.loads(text), Path(path))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as that.") from None
    except tomllib.TOMLDecodeError as error:
        advice = "Text needs quotes, and a query that holds \" or \\ is easiest in 'single quotes'."
        raise InputError(f"{path} is not valid TOML: {error}. {advice}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _config(table: dict[str, Any], path: Path) -> Config:
    _check_keys(table, _FILE_KEYS, _WATCH_KEYS, "belongs in a [[watch]]")
    tables = table.get("watch")
    if not (isinstance(tables, list) and tables and all(isinstance(one, dict) for one in tables)):
        raise InputError("it has no watch. Begin each with a line [[watch]], and give it a name and a query.")
    shard, watches = _shard(table.get("shard", "1/1")), dict[str, Watch]()
    for number, own in enumerate(tables, 1):
        title = f"watch {quoted(own['name'])}" if isinstance(own.get("name"), str) else f"watch number {number}"
        try:
            watch = _watch(own, shard)
        except InputError as error:
            raise InputError(f"{title}: {error}") from None
        if watches.setdefault(watch.name, watch) is not watch:
            raise InputError(f"{title}: two watches have that name. Rename one.")
    folder, listen = path.resolve().parent, _address(table.get("listen", "127.0.0.1:9477"))
    state = folder / Path(table.get("state", "state")).expanduser()
    return Config(path.name, _server(table, folder), listen, state, tuple(watches.values()))


def _check_keys(table: Mapping[str, Any], known: Mapping[str, Any], others: Mapping[str, Any], elsewhere: str) -> None:
    """Refuse unknown keys and values of the wrong type. No value is repeated, since it may be a misplaced secret."""
    for key, value in table.items():
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, 1)
            advice = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(known)}."
            raise InputError(f"{key} {elsewhere}." if key in others else f"{quoted(key)} is an unknown key. {advice}")
        if (kinds := known[key]) and type(value) not in kinds:
            raise InputError(f"{key} takes {_KIND_NAMES.get(kinds, 'a number, or text in quotes')}.")
        if isinstance(value, str) and "\0" in value:
            raise InputError(f"{key} holds a NUL character.")


def _server(table: Mapping[str, Any], folder: Path) -> Server:
    url = table.get("prometheus", "http://localhost:9090").strip().rstrip("/")
    if re.search("[@?#]", url):
        raise InputError("prometheus takes an address alone. Put a secret into password_file or bearer_token_file.")
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and url.isprintable()
    except ValueError:
        valid = False
    if not valid:
        raise InputError('prometheus takes an address such as "http://localhost:9090".')
    if ("username" in table) != ("password_file" in table):
        raise InputError("username and password_file go together.")
    if "username" in table and "bearer_token_file" in table:
        raise InputError("give either bearer_token_file, or username and password_file.")
    if "ca_file" in table and parts.scheme != "https":
        raise InputError("ca_file is for TLS, so the address in prometheus has to begin with https://.")
    files: dict[str, Any] = {key: folder / Path(table[key]).expanduser() for key in table if key.endswith("_file")}
    return Server(url, username=table.get("username"), **files)


def _address(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[(.+)\]|([^:\s]+)):([0-9]{1,5})", text.strip())
    if not match or int(match[3]) > 65_535:
        example = '"127.0.0.1:9477", or "0.0.0.0:9477" to let other machines in'
        raise InputError(f"listen takes a host and a port, such as {example}, not {quoted(text)}.")
    return match[1] or match[2], int(match[3])


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,6}) ?/ ?([0-9]{1,6})", text.strip())
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f'shard takes one of so many shares, from "1/8" to "8/8" for example, not {quoted(text)}.')
    return int(match[1]), int(match[2])


def _watch(table: dict[str, Any], shard: tuple[int, int]) -> Watch:
    _check_keys(table, _WATCH_KEYS, _FILE_KEYS, "belongs at the top of the file, before the first [[watch]]")
    for key in ("name", "query"):
        if not table.get(key, "").strip():
            raise InputError(f"it needs a {key}.")
    if not (step := round(_duration(table, "step", 60.0), 3)):
        raise InputError("step has to be at least 1ms.")
    forget_after = math.ceil(_duration(table, "forget_after", max(periods.DAY, 100 * step)) / step)
    if forget_after < 20:
        raise InputError("forget_after has to be at least 20 steps, or a series would never be seen to be silent.")
    return Watch(
        name=table["name"],
        query=table["query"].strip(),
        step=step,
        delay=_duration(table, "delay", min(max(2 * step, 10.0), 60.0)),
        history=round(_duration(table, "history", 14 * periods.DAY) / step),
        forget_after=forget_after,
        limits=tuple(sided_limits(table.get("lower_limit"), table.get("upper_limit"))),
        settings=_settings(table, step),
        max_series=whole_number("max_series", table.get("max_series", MAX_SERIES), 1),
        shard=_shard(table["shard"]) if "shard" in table else shard,
    )


def _settings(table: Mapping[str, Any], step: float) -> Settings:
    try:
        settings = Settings(time=True, **{key: table[key] for key in _DETECTOR_KEYS if key in table})
    except ValueError as error:
        raise InputError(str(error).replace("--period", "period")) from None
    if periods.is_time(settings.period):
        periods.in_steps(str(settings.period), step)  # It raises unless that is two steps or more.
    return settings


def _duration(table: Mapping[str, Any], key: str, default: float) -> float:
    """Return the seconds in a duration as Prometheus writes it, such as "1h30m"."""
    if key not in table:
        return default
    if not (isinstance(text := table[key], str) and re.fullmatch(f"(?:{_DURATION_PART})+|0", text.replace(" ", ""))):
        given = quoted(text) if isinstance(text, str) else printable(str(text))
        raise InputError(f'{key} takes a duration in quotes, such as "30s", "5m", "1h30m" or "14d", not {given}.')
    parts = re.findall(_DURATION_PART, text.replace(" ", ""))
    total = sum(float(number) * periods.seconds(f"1{unit}") for number, unit in parts)
    if total > _LONGEST_DURATION:
        raise InputError(f"{key} is longer than 100 years.")
    return total
