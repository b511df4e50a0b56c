"""A stand-in for Prometheus's range queries on loopback, for made-up series at any time and for made-up failures."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np


def error(kind, message, status=400):
    return status, json.dumps({"status": "error", "errorType": kind, "error": message})


class MockPrometheus(ThreadingHTTPServer):
    """`queries` maps a query to a function from times to pairs of labels and values. NaN stands for no sample.

    `fault` may be set to a function of the request's handler and the right (status, body), which returns what to send.
    """

    def __init__(self, queries, tls=None):
        super().__init__(("127.0.0.1", 0), Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        self.queries, self.fault, self.clock, self.requests = queries, None, None, []

    @contextmanager
    def serving(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        with self:
            try:
                yield self
            finally:
                self.shutdown()

    def answer(self, query, start, end, step):
        start, end, step = (round(1000 * float(text)) for text in (start, end, step))
        if query not in self.queries:
            return error("bad_data", f"1:1: parse error: unexpected {query}")
        if (end - start) // step > 11_000:
            return error("bad_data", "exceeded maximum resolution of 11,000 points per timeseries.")
        times, result = np.arange(start, end + 1, step) / 1000, []
        self.requests.append((query, times[0], len(times)))
        stamps = [f"[{time:.3f}".removesuffix(".000") for time in times.tolist()]
        for labels, values in self.queries[query](times):
            pairs = ",".join(f'{t},"{v!r}"]' for t, v in zip(stamps, values.tolist(), strict=True) if v == v)
            result += [f'{{"metric":{json.dumps(labels)},"values":[{pairs}]}}'] if pairs else []
        return 200, f'{{"status":"success","data":{{"resultType":"matrix","result":[{",".join(result)}]}}}}'


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        self.parameters = dict(parse_qsl(form or urlsplit(self.path).query))
        reply = self.server.answer(**self.parameters)
        status, body = self.server.fault(self, reply) if self.server.fault else reply
        if status:  # Otherwise the connection is just closed.
            with suppress(OSError):
                self.send_response(status)
                self.send_header("Content-Length", str(len(body.encode())))
                self.send_header("Location", "/login")
                self.end_headers()
                self.wfile.write(body.encode())

    do_POST = do_GET

    def date_time_string(self, timestamp=None):
        return super().date_time_string(self.server.clock and self.server.clock())

    def log_message(self, *args):
        pass
