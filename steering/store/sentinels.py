"""Asks the sentinels where the primary is. redis-py's own way hides why one of them gave no answer."""

from typing import Any

from steering.config.sections.redis import RedisSettings
from steering.config.sections.values import Endpoint
from steering.store.errors import StoreError
from steering.store.redis_clients import FAILURES, explain, make_client

TIMEOUT_S = 0.5


class Sentinels:
    def __init__(self, settings: RedisSettings) -> None:
        self._settings = settings
        self._order = list(settings.sentinels)
        self._epoch = 0
        """The `config-epoch` of the last known failover. A sentinel with a lower one is out of date."""

    def primary_url(self) -> str:
        """Raises `StoreError`, with each sentinel's reason, if none names a live primary."""
        answers, reasons = {}, []
        for sentinel in self._order:
            try:
                answers[sentinel] = self._ask(sentinel)
            except StoreError as error:
                reasons.append(str(error))
            else:
                if answers[sentinel]["config-epoch"] >= self._epoch:
                    break
        if not answers:
            raise StoreError(f"cannot find Redis service {self._settings.service}: {'; '.join(reasons)}")
        best, primary = max(answers.items(), key=lambda answer: answer[1]["config-epoch"])
        self._order = sorted(self._order, key=lambda sentinel: sentinel != best)
        self._epoch = primary["config-epoch"]
        return f"{self._url(Endpoint(primary['ip'], primary['port']))}/{self._settings.database or 0}"

    def _ask(self, sentinel: Endpoint) -> dict[str, Any]:
        settings, name = self._settings, f"sentinel {sentinel}"
        login = settings.sentinel_username, settings.sentinel_password
        try:
            with make_client(self._url(sentinel), TIMEOUT_S, settings.tls, *login) as client:
                watched: dict[str, dict[str, Any]] = client.sentinel_masters()
        except FAILURES as error:
            keys = "sentinel_username and sentinel_password"
            raise StoreError(explain(error, name, settings.tls, keys)) from None
        if (primary := watched.get(settings.service)) is None:
            raise StoreError(f"{name} watches {', '.join(watched) or 'nothing'}: check redis.service")
        if primary["is_sdown"] or primary["is_odown"]:
            raise StoreError(f"{name} says that the primary is down")
        return primary

    def _url(self, server: Endpoint) -> str:
        return f"{'rediss' if self._settings.tls else 'redis'}://{server}"
