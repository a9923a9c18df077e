"""The small HTTP servers around real caches, for the edge benchmarks and tests: an origin and a recorder."""

import json
import threading
import time
from collections import Counter
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

OBJECT_BYTES = 3000
"""With its headers, an object of this size takes one block of disk."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    wbufsize = -1

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        status, headers, content = self.server.answer(self.command, self.path, self.headers, body)
        self.send_response(status)
        for name, value in {"Content-Length": len(content), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            cut, go_on = self.server.pause or (0, None)
            if go_on:
                self.wfile.write(content[:cut])
                self.wfile.flush()
                go_on.wait(60)
            self.wfile.write(content[cut:])

    do_POST = do_PUT = do_HEAD = do_DELETE = do_PATCH = do_OPTIONS = do_PROPFIND = do_QUERY = do_GET

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    """Serves `answer` from threads, for as long as it is used as a context manager."""

    request_queue_size = 512
    pause = None
    """A number of bytes and an event: each body stops there until that is set."""

    def __init__(self, address="127.0.0.1", port=0):
        super().__init__((address, port), _Handler)
        self.address, self.port = self.server_address
        self.url = f"http://{self.address}:{self.port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """Caches are killed in mid-request here."""


def content_of(path):
    return path.encode("latin-1")[:OBJECT_BYTES].ljust(OBJECT_BYTES, b".")


class Origin(Server):
    """Has every object. `?delay=SECONDS` makes one slow, and `?control=TEXT` sets its Cache-Control."""

    def __init__(self, *endpoint):
        super().__init__(*endpoint)
        self.paths = []

    def fetches(self, path):
        return Counter(self.paths)[path]

    def answer(self, method, path, headers, body):
        self.paths.append(path)
        query = parse_qs(path.partition("?")[2])
        time.sleep(float(query.get("delay", [0])[0]))
        return 200, {"Cache-Control": query.get("control", ["max-age=86400"])[0]}, content_of(path)


class Recorder(Server):
    """Stands between agents and a controller, and keeps the reports that the controller accepts."""

    def __init__(self, controller_port):
        super().__init__()
        self.controller_port = controller_port
        self.reports = []

    def reported_requests(self):
        totals = Counter()
        for report in list(self.reports):
            totals[report["cache"]] += report["load"] * report["window_s"]
        return totals

    def answer(self, method, path, headers, body):
        connection = HTTPConnection("127.0.0.1", self.controller_port, timeout=30)
        try:
            connection.request(method, path, body, {"Content-Type": "application/json"})
            response = connection.getresponse()
            if method == "POST" and response.status == 200:
                self.reports.append(json.loads(body))
            return response.status, {}, response.read()
        finally:
            connection.close()
