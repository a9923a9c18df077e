"""The ways in which the agent carries purges out: in nginx's folder, or by passing them on over HTTP."""

import re
from collections.abc import Sequence
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from typing import Protocol

from steering.config.sections.values import Endpoint
from steering.edge.nginx.folder import NginxFolder
from steering.edge.nginx.purge_marks import PurgeMarks
from steering.edge.nginx.stored_objects import StoredObjects
from steering.model.errors import SteeringError
from steering.model.purges import Purge

TIMEOUT_S = 10.0


class Target(Protocol):
    def last_done(self) -> int | None:
        """The id of the last purge that it has carried out; None if only the controller remembers."""

    def purge(self, last: int, purges: Sequence[Purge] | None) -> None:
        """Carry these out, or with None forget everything. Raises a SteeringError if it cannot."""

    def prepare(self) -> None:
        """Do any work that makes the next purge quick."""


class InNginx:
    def __init__(self, folder: NginxFolder) -> None:
        self._path, self._marks, self._objects = (
            folder.path,
            PurgeMarks(folder.path),
            StoredObjects(folder.path),
        )

    def last_done(self) -> int:
        return self._marks.last_done()

    def purge(self, last: int, purges: Sequence[Purge] | None) -> None:
        urls, prefixes = (
            [url.encode() for purge in purges or () if purge.prefix == kind for url in purge.urls]
            for kind in (False, True)
        )
        # Clients spell an escape in many ways, each of which has its own lane.
        is_wide = purges is None or prefixes or any(b"%" in url for url in urls)
        try:
            self._marks.begin(last, None if is_wide else urls)
            # Twice, since nginx may have decided on a file just before the marks, and made it just after.
            for _ in range(2):
                if purges is None:
                    self._objects.delete_all()
                else:
                    self._objects.delete(urls, prefixes)
            self._marks.end(last)
        except OSError as error:
            raise SteeringError(f"{error.filename or self._path}: {error.strerror}") from None

    def prepare(self) -> None:
        try:
            self._objects.refresh()
        except OSError as error:
            raise SteeringError(f"{error.filename or self._path}: {error.strerror}") from None


class PassedOn:
    """Sends PURGE for a URL. For a prefix, or for everything, it sends BAN with regular expressions."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint

    def last_done(self) -> None:
        return None

    def purge(self, last: int, purges: Sequence[Purge] | None) -> None:
        try:
            with closing(HTTPConnection(*self._endpoint, timeout=TIMEOUT_S)) as cache:
                if purges is None:
                    self._send(cache, "BAN", "localhost/", ".", ".")
                for purge in purges or ():
                    for url in purge.urls:
                        host, slash, path = url.partition("/")
                        patterns = rf"(?i)^{_literal(host)}\.?(:\d*)?$", f"^{_literal(slash + path)}"
                        self._send(cache, "BAN" if purge.prefix else "PURGE", url, *patterns)
        except (OSError, HTTPException) as error:
            raise SteeringError(f"cannot pass purges on to {self._endpoint}: {error}") from None

    def prepare(self) -> None:
        return

    def _send(self, cache: HTTPConnection, method: str, url: str, hosts: str, paths: str) -> None:
        host, slash, path = url.partition("/")
        ban = {"X-Ban-Host": hosts, "X-Ban-Url": paths} if method == "BAN" else {}
        cache.request(method, slash + path, headers={"Host": host, **ban})
        response = cache.getresponse()
        response.read()
        # Squid and Traffic Server answer 404 if they have no copy.
        if response.status >= 300 and (method, response.status) != ("PURGE", 404):
            raise SteeringError(f"{self._endpoint} answers {method} with {response.status}")


def _literal(text: str) -> str:
    """As a regular expression with no quote or space, which have a meaning in Varnish's bans."""
    return re.sub(r"[^\w/-]", lambda found: f"\\x{ord(found[0]):02x}", text)


class Unable:
    def __init__(self, reason: str) -> None:
        self._reason = reason

    def last_done(self) -> None:
        return None

    def purge(self, last: int, purges: Sequence[Purge] | None) -> None:
        raise SteeringError(self._reason)

    def prepare(self) -> None:
        return
