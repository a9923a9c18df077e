"""How the agent asks its own nginx, on the peer port."""

from contextlib import closing
from http.client import HTTPConnection, HTTPResponse

from steering.config.sections.edge import HEALTH_PATH
from steering.config.sections.values import Endpoint


def connect(port: Endpoint, timeout_s: float) -> closing[HTTPConnection]:
    """The port knows its own address, but perhaps not the one that the kernel would send from."""
    return closing(HTTPConnection(*port, timeout_s, (port.host, 0)))


def head(nginx: HTTPConnection, host: str, path: str) -> HTTPResponse:
    """nginx fetches and stores the whole object for a HEAD, before it takes the connection's next request."""
    nginx.request("HEAD", path, headers={"Host": host, "X-Steering-From": "prefetch"})
    response = nginx.getresponse()
    response.read()
    return response


def loaded_digest(nginx: HTTPConnection) -> str | None:
    """One connection stays with one worker, and so with one catalog."""
    return head(nginx, "localhost", HEALTH_PATH).getheader("X-Steering-Catalog")
