"""The whole exporter: the followers of all watches, and the server of their results."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from cdm_smc.model.loading import load_model
from cdm_smc.serve.client import QueryError, UnreachableError
from cdm_smc.serve.config import Config, Watch
from cdm_smc.serve.follower import Follower
from cdm_smc.serve.metrics import CONTENT_TYPE, Metrics
from cdm_smc.serve.page import LivePage
from cdm_smc.serve.web import Routes, WebServer
from cdm_smc.support.errors import InputError
from cdm_smc.support.locking import locked
from cdm_smc.support.paths import check_writable

#: At the end, the followers get so many seconds to finish. Nothing is lost if they do not.
_GRACE = 2.0


class Exporter:
    def __init__(self, config: Config, clock: Callable[[], float] = time.time) -> None:
        """Making it checks the files of secrets. It neither connects nor writes."""
        model, self._config = load_model(), config
        self.followers = [Follower(config, watch, model, clock) for watch in config.watches]
        self.metrics, self.page = Metrics(self.followers), LivePage(config.name, self.followers)

    def check(self, timeout: float) -> Iterator[tuple[Watch, int | QueryError]]:
        """Try each query at the present, and yield its number of series or its error.

        If the server cannot be reached, the other watches get that error without trying.
        """
        unreachable = None
        for follower in self.followers:
            try:
                yield follower.watch, unreachable or follower.probe(timeout)
            except QueryError as error:
                unreachable = error if isinstance(error, UnreachableError) else None
                yield follower.watch, error

    @contextmanager
    def opened(self) -> Iterator[str]:
        """Lock and load the state, and serve it. Yield the page's address. The followers are not started."""
        routes: Routes = {
            "/": ("text/html; charset=utf-8", self.page.content),
            "/metrics": (CONTENT_TYPE, lambda _: self.metrics.text()),
        }
        with ExitStack() as stack:
            server = stack.enter_context(WebServer(self._config.listen, routes))
            try:
                self._config.state.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"state: {self._config.state} cannot be made a folder: {error.strerror}.") from None
            for follower in self.followers:
                check_writable(follower.store.path)
                stack.enter_context(locked(follower.store.path))
                try:
                    follower.load()
                except InputError as error:
                    advice = "If you delete that file, the watch reads its history again."
                    raise InputError(f"{follower.watch.title}: {error} {advice}") from None
            threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
            stack.callback(server.shutdown)
            yield server.url

    @contextmanager
    def running(self) -> Iterator[str]:
        """Do what `opened` does, and follow each watch in a thread of its own, so that none holds up another."""
        stop = threading.Event()
        threads = [threading.Thread(target=follower.run, args=[stop], daemon=True) for follower in self.followers]
        with self.opened() as url:
            for thread in threads:
                thread.start()
            try:
                yield url
            finally:
                stop.set()
                deadline = time.monotonic() + _GRACE
                for thread in threads:
                    thread.join(max(deadline - time.monotonic(), 0))
