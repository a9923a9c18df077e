"""Finds the primary as Redis's Sentinel client spec says: GET-MASTER-ADDR-BY-NAME, and then ROLE.

redis-py asks for SENTINEL MASTERS instead, which names the old primary until every replica has followed the
new one. It also hides why a sentinel gave no answer.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import redis

from steering.config.sections.redis import RedisSettings
from steering.config.sections.values import Endpoint
from steering.store.errors import StoreError
from steering.store.redis_clients import FAILURES, Client, explain, make_client

TIMEOUT_S = 0.5


class Sentinels:
    def __init__(self, settings: RedisSettings, client_of: Callable[[str], Client]) -> None:
        self._settings, self._client_of = settings, client_of
        self._order = list(settings.sentinels)
        self._epoch = 0
        """The `config-epoch` of the last known failover. A sentinel with a lower one is out of date."""
        self._denied: set[str] = set()
        """The commands that an ACL has refused. They are not sent again, which would fill its log."""

    def primary(self) -> Client:
        """Raises `StoreError`, with each sentinel's reason, if none names a live server.

        If no server that is named confirms that it is the primary, the likeliest is taken, at least to read.
        """
        answers, reasons = [], []
        for sentinel in self._order:
            try:
                epoch, is_settled, server = self._ask(sentinel)
            except StoreError as error:
                reasons.append(str(error))
                continue
            client = self._client_of(f"{self._url(server)}/{self._settings.database or 0}")
            is_sure = epoch >= self._epoch and is_settled and self._is_primary(client)
            answers.append(((is_sure, epoch, is_settled), sentinel, client))
            if is_sure:
                break
        if not answers:
            raise StoreError(f"cannot find Redis service {self._settings.service}: {'; '.join(reasons)}")
        (_, self._epoch, _), best, client = max(answers, key=lambda answer: answer[0])
        self._order = sorted(self._order, key=lambda sentinel: sentinel != best)
        return client

    def _ask(self, sentinel: Endpoint) -> tuple[int, bool, Endpoint]:
        """The sentinel's epoch, whether its answer can be relied on, and the server that it names."""
        settings, name = self._settings, f"sentinel {sentinel}"
        login = settings.sentinel_username, settings.sentinel_password
        try:
            with make_client(self._url(sentinel), TIMEOUT_S, settings.tls, *login) as client:
                watched: dict[str, dict[str, Any]] = client.sentinel_masters()
                address = self._if_allowed(client, "SENTINEL GET-MASTER-ADDR-BY-NAME", settings.service)
        except FAILURES as error:
            keys = "sentinel_username and sentinel_password"
            raise StoreError(explain(error, name, settings.tls, keys)) from None
        if (known := watched.get(settings.service)) is None:
            raise StoreError(f"{name} watches {', '.join(watched) or 'nothing'}: check redis.service")
        listed = Endpoint(known["ip"], known["port"])
        server = Endpoint(address[0].decode(), int(address[1])) if address else listed
        if server == listed and (known["is_sdown"] or known["is_odown"]):
            raise StoreError(f"{name} says that the primary is down")
        return known["config-epoch"], server != listed or "failover_in_progress" not in known["flags"], server

    def _is_primary(self, client: Client) -> bool:
        with suppress(*FAILURES):  # A server that cannot be reached shows that when it is used.
            role = self._if_allowed(client, "ROLE")
            return role is None or role[0] == b"master"
        return True

    def _if_allowed(self, client: Client, command: str, *arguments: str) -> Any:
        """The raw reply, or None if the ACL forbids the command."""
        if command not in self._denied:
            try:
                return client.execute_command(*command.split(), *arguments)
            except redis.exceptions.NoPermissionError:
                self._denied.add(command)
        return None

    def _url(self, server: Endpoint) -> str:
        return f"{'rediss' if self._settings.tls else 'redis'}://{server}"
