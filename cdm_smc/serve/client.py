"""Asking Prometheus for a range of values. An answer is either whole, or an error that says what went wrong."""

import base64
import json
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any

import httpx

from cdm_smc import __version__
from cdm_smc.io.cells import Notify
from cdm_smc.io.formats.prometheus import Series, parse_answer
from cdm_smc.serve.config import Server
from cdm_smc.support.errors import Error, InputError
from cdm_smc.support.text import printable, quoted

#: Prometheus itself gives a query up after two minutes, by default.
TIMEOUT = 130.0
_CONNECT_TIMEOUT = 10.0
_LARGEST_ANSWER = 200_000_000
#: A longer query is sent by POST, since servers limit the length of an address.
_LONGEST_GET = 1500
#: Decoded JSON takes ten times the memory of its text, so only one thread decodes at a time.
_DECODING = threading.Lock()
#: Words by which servers say that a query asks for too much at once.
_TOO_LARGE = "too many samples", "maximum resolution", "exceeds the limit", "exceeded the maximum"
#: Words by which Prometheus says that the series which existed at some time do not suit the query.
_UNANSWERABLE = "many-to-many", "multiple matches for labels", "same labelset"


class QueryError(Error):
    """A query has had no whole answer. Asking again later may help."""


class UnreachableError(QueryError):
    """No answer has come at all."""


class TooLargeError(QueryError):
    """The query may succeed for a shorter range."""


class TimedOutError(TooLargeError):
    """The range may be too long, or the server may be in trouble."""


class UnanswerableError(TooLargeError):
    """The query has no value at some time within the range, and never will have."""


class RejectedError(QueryError):
    """The server takes the query itself to be wrong."""


class Client:
    """One thread's connection to Prometheus. No message of its errors or notes holds a secret."""

    def __init__(self, server: Server, clock: Callable[[], float]) -> None:
        """Raise an `InputError` if a file that it needs cannot be used."""
        self._server, self._clock, self._secrets = server, clock, set[str]()
        try:
            trust = ssl.create_default_context(cafile=server.ca_file)
        except OSError as error:
            raise InputError(f"ca_file {server.ca_file} cannot be used: {error.strerror or error}.") from None
        self._authorization()
        # As for Prometheus itself, proxies that the environment names are not used. Nor is a redirection followed.
        self._http = httpx.Client(verify=trust, trust_env=False, headers={"User-Agent": f"cdm-smc/{__version__}"})
        #: The seconds by which the server's clock is surely behind this machine's.
        self.clock_behind = 0.0

    def close(self) -> None:
        self._http.close()

    def query_range(
        self,
        query: str,
        times: tuple[float, float, float],
        notify: Notify,
        wanted: Callable[[dict[str, str]], bool],
        timeout: float = TIMEOUT,
    ) -> list[Series]:
        """Return the `wanted` series of a query. `times` are its start, its end and its step."""
        parameters = dict(zip(("start", "end", "step"), (f"{value:.3f}" for value in times), strict=True))
        try:
            response, body = self._request({"query": query, **parameters}, timeout)
            with _DECODING:
                answer = self._decoded(response, body)
                return parse_answer(answer, lambda kind, text: notify(kind, self._without_secrets(text)), wanted)
        except Error as error:
            kind = type(error) if isinstance(error, QueryError) else QueryError
            raise kind(self._without_secrets(str(error))) from None

    def _request(self, parameters: dict[str, str], timeout: float) -> tuple[httpx.Response, bytearray]:
        url, body, deadline = self._server.url, bytearray(), time.monotonic() + timeout
        method, field = ("GET", "params") if len(parameters["query"]) <= _LONGEST_GET else ("POST", "data")
        options: dict[str, Any] = {field: parameters, "timeout": httpx.Timeout(timeout, connect=_CONNECT_TIMEOUT)}
        try:
            with self._http.stream(
                method, f"{url}/api/v1/query_range", headers=self._authorization(), **options
            ) as got:
                self._compare_clocks(got)
                for chunk in got.iter_bytes():
                    body += chunk
                    if len(body) > _LARGEST_ANSWER:
                        raise TooLargeError(f"the answer is larger than {_LARGEST_ANSWER // 10**6} MB.")
                    if time.monotonic() > deadline:
                        raise httpx.ReadTimeout("")
                return got, body
        except httpx.ReadTimeout:
            raise TimedOutError(f"{url} has not answered within {timeout:g} seconds.") from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError) as error:
            advice = " If an authority of your own signed its certificate, name that in ca_file."
            why = printable(str(error)).rstrip(".") or type(error).__name__
            raise UnreachableError(f"there is no answer from {url}: {why}.{advice * ('VERIFY' in why)}") from None

    def _decoded(self, response: httpx.Response, body: bytearray) -> dict[str, Any]:
        """Return a whole answer, or raise the error that it stands for."""
        status, url = response.status_code, self._server.url
        try:
            answer = json.loads(body)
        except (ValueError, RecursionError):
            answer = None
        if status in (401, 403):
            raise QueryError(
                f"{url} denies access (HTTP {status}). Check bearer_token_file, or username and password_file."
            )
        if response.is_redirect:
            raise QueryError(f"{url} redirects (HTTP {status}). Give the final address as prometheus.")
        if isinstance(answer, dict) and answer.get("status") == "error":
            raise self._server_error(answer)
        if status != 200 or not isinstance(answer, dict) or answer.get("status") != "success":
            start = quoted(self._without_secrets(body[:10_000].decode(errors="replace")).strip())
            kind = {413: TooLargeError, 504: TimedOutError}.get(status, QueryError)
            raise kind(f"{url} has not given a whole answer of Prometheus's API, but HTTP {status} with {start}.")
        # Prometheus warns when a part of its storage has failed. Only remarks on the query itself are harmless.
        warnings = answer.get("warnings") or []
        for warning in map(str, warnings if isinstance(warnings, list) else [warnings]):
            if not warning.startswith("PromQL "):
                raise QueryError(f"the answer may be incomplete, since Prometheus warns: {self._sentence(warning)}")
        if answer.get("isPartial"):  # VictoriaMetrics says it in this way.
            raise QueryError("the server says that its answer is incomplete.")
        return answer

    def _server_error(self, answer: dict[str, Any]) -> QueryError:
        kind, message = answer.get("errorType"), self._sentence(str(answer.get("error") or "no message"))
        if any(words in str(answer.get("error")) for words in _UNANSWERABLE):
            return UnanswerableError(f"Prometheus cannot evaluate the query: {message}")
        if kind == "timeout":
            return TimedOutError(f"Prometheus has given the query up: {message}")
        if any(words in message for words in _TOO_LARGE):
            return TooLargeError(f"the query is too much for Prometheus: {message}")
        if kind == "bad_data":
            return RejectedError(f"Prometheus rejects the query: {message}")
        return QueryError(f"Prometheus answered with an error: {message}")

    def _sentence(self, text: str) -> str:
        return printable(" ".join(self._without_secrets(text).split())[:500].rstrip(".")) + "."

    def _compare_clocks(self, response: httpx.Response) -> None:
        with suppress(KeyError, ValueError):  # The header has whole seconds, and may take a moment to arrive.
            server_time = parsedate_to_datetime(response.headers["Date"]).timestamp()
            self.clock_behind = max(self._clock() - server_time - 3, 0.0)

    def _authorization(self) -> dict[str, str]:
        """Return the header that gets us in. The files are read each time, since secrets are rotated."""
        server = self._server
        if server.bearer_token_file:
            token = self._secret("bearer_token_file", server.bearer_token_file)
            if not (token.isascii() and token.isprintable()):
                raise InputError(f"bearer_token_file {server.bearer_token_file} has to hold one line of ASCII.")
            return {"Authorization": f"Bearer {token}"}
        if server.password_file:
            password = self._secret("password_file", server.password_file)
            self._secrets.add(pair := base64.b64encode(f"{server.username}:{password}".encode()).decode())
            return {"Authorization": f"Basic {pair}"}
        return {}

    def _secret(self, key: str, path: Path) -> str:
        # The path is not repeated, in case the secret itself was written in its place.
        try:
            secret = path.read_text(encoding="utf-8-sig").strip()
        except (OSError, UnicodeError) as error:
            why = getattr(error, "strerror", "it is not UTF-8 text")
            raise InputError(f"the file that {key} names cannot be read: {why}.") from None
        if not secret:
            raise InputError(f"the file that {key} names is empty.")
        self._secrets.add(secret)
        return secret

    def _without_secrets(self, text: str) -> str:
        """Blank out the secrets, which a server or a proxy may repeat in its messages."""
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(secret, "<secret>")
        return text
