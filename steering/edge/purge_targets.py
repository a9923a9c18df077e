"""The ways in which the agent carries purges out: in nginx's folder, or by passing them on over HTTP."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import closing
from http.client import HTTPConnection, HTTPException

from steering.config.sections.values import Endpoint
from steering.edge.nginx.folder import NginxFolder
from steering.edge.nginx.purge_marks import PurgeMarks
from steering.edge.nginx.stored_objects import StoredObjects
from steering.model.errors import SteeringError
from steering.model.purges import Purge

TIMEOUT_S = 10.0


class Target(ABC):
    def last_done(self) -> int | None:
        """The id of the last purge that it has carried out; None if only the controller remembers."""
        return None

    @abstractmethod
    def purge(self, last: int, purges: Sequence[Purge] | None) -> None:
        """Carry these out, or with None forget everything. Raises a SteeringError if it cannot."""

    def prepare(self) -> None:
        """Do any work that makes the next purge quick."""
        return


class InNginx(Target):
    def __init__(self, folder: NginxFolder) -> None:
        self._folder = folder
        self._marks, self._objects = PurgeMarks(folder.path), StoredObjects(folder.path)

    def last_done(self) -> int:
        return self._marks.last_done()

    def purge(self, last: int, purges: Sequence[Purge] | None) -> None:
        urls, prefixes = (
            [url.encode() for purge in purges or () if purge.prefix == kind for url in purge.urls]
            for kind in (False, True)
        )
        # Clients spell an escape in many ways, each of which has its own lane.
        is_wide = purges is None or prefixes or any(b"%" in url for url in urls)
        with self._folder.naming_faults():
            self._marks.begin(last, None if is_wide else urls)
            # Twice, since nginx may have decided on a file just before the marks, and made it just after.
            for _ in range(2):
                if purges is None:
                    self._objects.delete_all()
                else:
                    self._objects.delete(urls, prefixes)
            self._marks.end(last)

    def prepare(self) -> None:
        with self._folder.naming_faults():
            self._objects.refresh()


class PassedOn(Target):
    """Sends PURGE for a URL. For a prefix, or for everything, it sends BAN with regular expressions."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint

    def purge(self, last: int, purges: Sequence[Purge] | None) -> None:
        try:
            with closing(HTTPConnection(*self._endpoint, timeout=TIMEOUT_S)) as cache:
                if purges is None:
                    self._send(cache, "BAN", "/", {"Host": "localhost", "X-Ban-Host": ".", "X-Ban-Url": "."})
                for purge in purges or ():
                    for url in purge.urls:
                        self._send(cache, *_request_for(url, purge.prefix))
        except (OSError, HTTPException) as error:
            raise SteeringError(f"cannot pass purges on to {self._endpoint}: {error}") from None

    def _send(self, cache: HTTPConnection, method: str, path: str, headers: dict[str, str]) -> None:
        cache.request(method, path, headers=headers)
        response = cache.getresponse()
        response.read()
        # Squid and Traffic Server answer 404 if they have no copy.
        if response.status >= 300 and (method, response.status) != ("PURGE", 404):
            raise SteeringError(f"{self._endpoint} answers {method} with {response.status}")


def _request_for(url: str, is_prefix: bool) -> tuple[str, str, dict[str, str]]:
    """The method, the path and the headers."""
    host, _, rest = url.partition("/")
    path = f"/{rest}"
    if not is_prefix:
        return "PURGE", path, {"Host": host}
    hosts = rf"(?i)^{_literal(host)}\.?(:\d*)?$"
    return "BAN", path, {"Host": host, "X-Ban-Host": hosts, "X-Ban-Url": f"^{_literal(path)}"}


def _literal(text: str) -> str:
    """As a regular expression with no quote or space, which have a meaning in Varnish's bans."""
    return re.sub(r"[^\w/-]", lambda found: f"\\x{ord(found[0]):02x}", text)


class Unable(Target):
    def __init__(self, reason: str) -> None:
        self._reason = reason

    def purge(self, last: int, purges: Sequence[Purge] | None) -> None:
        raise SteeringError(self._reason)
