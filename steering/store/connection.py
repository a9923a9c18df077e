"""From the `redis` setting to a connection that follows the primary, wherever that moves."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote, urlsplit

import redis

from steering.config.sections.redis import RedisSettings, RedisTls
from steering.store.embedded import socket_path
from steering.store.errors import StoreError, StoreTimeout
from steering.store.redis_clients import FAILURES, Client, explain, make_client
from steering.store.sentinels import Sentinels

log = logging.getLogger(__name__)

TIMEOUT_S = 2.0
RENEW_S = 4.0


class Connection:
    """After a failover, the old primary may keep its sockets open and go on answering from stale data.

    Nothing on those sockets need say so, least of all to a reader. So the client is replaced every `RENEW_S`,
    and at once after an error that suggests the wrong server.
    """

    def __init__(
        self,
        name: str,
        new_client: Callable[[], Client],
        tls: RedisTls | None = None,
        replicated: bool = False,
    ) -> None:
        self.name = name
        """Where it leads, in words fit for a log: without any password."""
        self.replicated = replicated
        self._new_client, self._tls = new_client, tls
        self._lock = threading.Lock()
        self._client: Client | None = None
        self._renew_at = 0.0
        self._renewal_failed = self._resting = False

    @contextmanager
    def use(self) -> Iterator[Client]:
        client = self._current()
        try:
            yield client
        except FAILURES as error:
            if _suggests_wrong_server(error):
                self._replace(client, None)
            raise self._translated(error) from None
        finally:
            if client is not self._client:
                _close_idle(client)

    def rest(self) -> None:
        """Close the idle sockets before a long pause. The next use first tries to get a new client.

        Clients are renewed only while they are used, so a failover during the pause would go unnoticed.
        """
        if client := self._client:
            self._resting = True
            _close_idle(client)

    def _current(self) -> Client:
        if self._resting and (rested := self._client):
            self._renew(rested)
        self._resting = False
        with self._lock:
            client = self._client
            if client and time.monotonic() >= self._renew_at:
                self._renew_at = time.monotonic() + RENEW_S
                threading.Thread(target=self._renew, args=[client], name="reconnect", daemon=True).start()
        if client is None:
            client = self._new_client()
            self._replace(None, client)
        return client

    def _renew(self, old: Client) -> None:
        """Replace the client, but only once a new one has had an answer.

        The sentinels or the DNS resolver may be down while the old client still works.
        """
        try:
            new = self._new_client()
            with suppress(redis.ResponseError):  # Even an error reply shows that the server is there.
                new.time()
        except (StoreError, *FAILURES) as error:
            if not self._renewal_failed:
                reason = error if isinstance(error, StoreError) else self._translated(error)
                log.warning("%s; keeping the open connections, which would miss a failover", reason)
            self._renewal_failed = True
        else:
            self._renewal_failed = False
            if not self._replace(old, new):
                _close_idle(new)

    def _replace(self, old: Client | None, new: Client | None) -> bool:
        """Swap the client. False if another thread has replaced `old` already."""
        with self._lock:
            if self._client is not old:
                return False
            self._client, self._renew_at = new, time.monotonic() + RENEW_S
        if old:
            _close_idle(old)
        return True

    def _translated(self, error: Exception) -> StoreError:
        kind = StoreTimeout if isinstance(error, redis.TimeoutError) else StoreError
        return kind(explain(error, self.name, self._tls, "the user name and password"))


def connect(settings: RedisSettings | None, state_dir: Path) -> Connection:
    """Nothing is sent until the connection is used."""
    if settings is None:
        url = f"unix://{quote(bytes(socket_path(state_dir)))}"
        return Connection("the embedded store", lambda: make_client(url, TIMEOUT_S))

    def client_of(url: str) -> Client:
        return make_client(url, TIMEOUT_S, settings.tls, settings.username, settings.password)

    if settings.url is None:
        name = f"Redis service {settings.service} (sentinels {', '.join(map(str, settings.sentinels))})"
        return Connection(name, Sentinels(settings, client_of).primary, settings.tls, replicated=True)
    url = settings.url.get_secret_value()
    parts = urlsplit(url)
    name = f"Redis at {parts.netloc.rpartition('@')[2] or parts.path}"
    try:
        client_of(url).connection_pool.make_connection()
    except (ValueError, TypeError) as error:
        raise StoreError(f"{name}: the URL's options cannot be used: {error}") from None
    return Connection(name, lambda: client_of(url), settings.tls)


def _suggests_wrong_server(error: Exception) -> bool:
    kinds = (redis.ConnectionError, redis.TimeoutError, OSError, redis.ReadOnlyError)
    # Before Redis 7, a script's error has no code of its own, and quotes the command's.
    return isinstance(error, (*kinds, redis.exceptions.MasterDownError)) or "READONLY" in str(error)


def _close_idle(client: Client) -> None:
    """Any socket that is in use is closed by its user, at the end of `use`."""
    client.connection_pool.disconnect(inuse_connections=False)
