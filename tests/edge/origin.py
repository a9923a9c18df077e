"""An origin that answers as each URL's query says, and remembers what it was asked."""

import gzip
import random
import re
import ssl
import threading
import time
from typing import NamedTuple
from urllib.parse import parse_qs, urlencode

from benchmarks.real_caches.http_servers import Server

STORABLE = "Cache-Control: max-age=600"


def url(name, *headers, **settings):
    """The settings are `size`, `status`, `delay`, `ranges="no"`, `gzip`, `https_only` and `held`."""
    return f"/{name}?{urlencode({'header': headers, **settings}, doseq=True)}"


def film(size):
    return random.Random(size).randbytes(size)


class Asked(NamedTuple):
    path: str
    headers: object
    body: bytes
    server_name: str | None


class ScriptedOrigin(Server):
    def __init__(self, address, port, certificate=None):
        super().__init__(address, port)
        self.requests, self.failure = [], None
        """`failure` is a status, to answer everything with."""
        self.release = threading.Event()
        """Until it is set, the whole of a `held` object is not sent."""
        self._tls, self._connection = None, threading.local()
        if certificate:
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._tls.load_cert_chain(*certificate)
            self._tls.sni_callback = lambda _, name, __: setattr(self._connection, "name", name)

    def finish_request(self, request, address):
        if not self._tls:
            return super().finish_request(request, address)
        with self._tls.wrap_socket(request, server_side=True) as secured:
            return super().finish_request(secured, address)

    def asked(self, path):
        return [request for request in self.requests if request.path == path]

    def ranges(self, path):
        return [request.headers["Range"] for request in self.asked(path)]

    def answer(self, method, path, headers, body):
        self.requests.append(Asked(path, headers, body, getattr(self._connection, "name", None)))
        query = parse_qs(path.partition("?")[2])
        settings = {name: values[0] for name, values in query.items()}
        sent = dict(line.split(": ", 1) for line in query.get("header", ()))
        time.sleep(float(settings.get("delay", 0)))
        if self.failure:
            return self.failure, {}, b"failed"
        if "https_only" in settings and headers["X-Forwarded-Proto"] != "https":
            return 301, sent | {"Location": f"https://{headers['Host']}{path}"}, b""
        if "ETag" in sent and headers["If-None-Match"] == sent["ETag"]:
            return 304, sent, b""
        content = film(int(settings["size"])) if "size" in settings else f"for {headers['Cookie']}".encode()
        if "gzip" in settings and "gzip" in headers.get("Accept-Encoding", ""):
            return 200, sent | {"Content-Encoding": "gzip"}, gzip.compress(content)
        wanted = re.fullmatch(r"bytes=(\d+)-(\d*)", headers.get("Range", ""))
        if wanted and settings.get("ranges") != "no":
            start = int(wanted[1])
            if not (part := content[start : int(wanted[2] or len(content)) + 1]):
                return 416, {"Content-Range": f"bytes */{len(content)}"}, b""
            return (
                206,
                sent | {"Content-Range": f"bytes {start}-{start + len(part) - 1}/{len(content)}"},
                part,
            )
        if "held" in settings:
            self.release.wait(60)
        return int(settings.get("status", 200)), sent, content
