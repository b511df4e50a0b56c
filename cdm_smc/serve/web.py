"""The exporter's HTTP server. It only reads, and has two addresses."""

import logging
import socket
import socketserver
import sys
import zlib
from collections.abc import Callable, Iterable, Mapping
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl

from cdm_smc.support.errors import InputError

#: For each path: its content type, and a function from the parameter `search` to its content, in parts.
Routes = Mapping[str, tuple[str, Callable[[str], Iterable[bytes]]]]
#: zlib's `wbits` for the gzip format.
_GZIP = 31


class WebServer(socketserver.ThreadingTCPServer):
    daemon_threads = True
    # On Windows this option would let two servers share a port. Elsewhere it lets a restart have the port at once.
    allow_reuse_address = sys.platform != "win32"
    request_queue_size = 64

    def __init__(self, address: tuple[str, int], routes: Routes) -> None:
        self.routes = routes
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        try:
            super().__init__(address, _Handler)
        except (OSError, UnicodeError, TypeError) as error:
            why = getattr(error, "strerror", error)
            raise InputError(f"cannot listen on {_joined(*address)}: {why}. Name another address as listen.") from None

    @property
    def url(self) -> str:
        return f"http://{_joined(*self.server_address[:2])}/"

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exc_info()[1], OSError):  # A reader that has gone is no fault.
            logging.getLogger("cdm_smc").exception("A request has failed. This is a bug in cdm-smc.")


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    #: A reader that stalls loses its thread after so many seconds.
    timeout = 60

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not (route := self.server.routes.get(path)):
            self.send_error(404, explain="There are only / and /metrics")
            return
        (content_type, content), search = route, dict(parse_qsl(query)).get("search", "")
        compressed = "gzip" in self.headers.get("Accept-Encoding", "")
        try:
            parts = _compressed(content(search)) if compressed else list(content(search))
        except Exception:
            self.send_error(500)
            raise
        self.send_response(200)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(sum(map(len, parts))))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        if compressed:
            self.send_header("Content-Encoding", "gzip")
        self.end_headers()
        if self.command == "GET":
            self.wfile.writelines(parts)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing: a line for each scrape would hide those that matter."""


def _compressed(parts: Iterable[bytes]) -> list[bytes]:
    compressor = zlib.compressobj(level=1, wbits=_GZIP)
    return [*map(compressor.compress, parts), compressor.flush()]


def _joined(host: Any, port: Any) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
