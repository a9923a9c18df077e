"""How the agent asks its own nginx, on the peer port or at the store."""

from contextlib import closing
from http.client import HTTPConnection, HTTPResponse

from steering.config.sections.edge import HEALTH_PATH
from steering.config.sections.values import Endpoint


def connect(port: Endpoint, source: str, timeout_s: float) -> closing[HTTPConnection]:
    """Connect from `source`, since the peer port may not allow the kernel's default source address."""
    same_family = (":" in source) == (":" in port.host)
    return closing(HTTPConnection(*port, timeout_s, (source, 0) if same_family else None))


def head(
    nginx: HTTPConnection, host: str, path: str, slice_range: str = "", encodings: str = ""
) -> HTTPResponse:
    """nginx fetches and stores the whole object for a HEAD, before it takes the connection's next request."""
    headers = {"Host": host, "X-Steering-From": "prefetch", "Accept-Encoding": encodings}
    # Of a page that varies by X-Forwarded-For, a look-up would serve the copy without one to everybody.
    headers["X-Forwarded-For"] = "unknown"
    nginx.request("HEAD", path, headers=headers | ({"X-Steering-Slice": slice_range} if slice_range else {}))
    response = nginx.getresponse()
    response.read()
    return response


def loaded_digest(nginx: HTTPConnection) -> str | None:
    """The digest of the catalog that serves this connection. It stays so, even if nginx is reloaded."""
    return head(nginx, "localhost", HEALTH_PATH).getheader("X-Steering-Catalog")
