"""Keeps one config's setup in step with the ACME challenges."""

import threading
from collections.abc import Callable, Mapping, Sequence

from steering.config.config import Config
from steering.config.errors import ConfigError
from steering.dns.protocol.authority import Authority
from steering.dns.table.contents import Setup
from steering.dns.table.prepared import PreparedReplies, prepare_replies
from steering.dns.table.worker_setup import make_authority, make_setup
from steering.model.challenges import Challenges
from steering.model.zone import ZoneKey


def read_secrets(config: Config) -> Mapping[str, Sequence[ZoneKey]]:
    """The signing keys. It raises if any secret that only a node needs is missing."""
    if config.dns.acme and not config.dns.acme.secret:
        raise ConfigError("dns.acme needs a secret: set dns.acme.secret, or STEERING_DNS_ACME_SECRET")
    if not config.key_files:
        return {}
    from steering.config.zones.signing_keys import (
        read_keys,
    )  # A node that signs nothing never loads cryptography.

    return read_keys(config.key_files)


class LiveSetup:
    """The current `Setup` of one config.

    A new ACME challenge is answered at once, by the responder. The compiled path's prepared replies are
    rebuilt on another thread, because for a large signed zone that takes seconds, and plans must not wait.
    """

    def __init__(
        self,
        config: Config,
        entropy: bytes,
        challenges: Challenges,
        wake: Callable[[], object],
        before: "LiveSetup | None" = None,
    ) -> None:
        """After a reload, the zones are taken from the one `before` if they are the same."""
        self._config, self._keys, self._wake = config, read_secrets(config), wake
        self._challenges = challenges if config.dns.acme else {}
        same = before and before._sources() == self._sources() and not before.setup.replies_lag
        self.setup: Setup = make_setup(
            config, entropy, self._keys, self._challenges, before.setup if before and same else None
        )
        self._preparing = False
        self._prepared: list[tuple[Authority, PreparedReplies]] = []

    def _sources(self) -> object:
        ttls = [(name, domain.ttl) for name, domain in self._config.network.domains.items()]
        return self._config.zones, ttls, self._keys, self._challenges

    def follow(self, challenges: Challenges) -> bool:
        """Take in the current challenges, and any newly prepared replies. True if `setup` has changed."""
        before = self.setup
        if self._config.dns.acme and challenges != self._challenges:
            self._challenges, authority = challenges, make_authority(self._config, self._keys, challenges)
            self.setup = self.setup._replace(authority=authority, replies_lag=True)
        if self._prepared:
            prepared, self._preparing = self._prepared.pop(), False
            self.setup = self.setup._replace(
                replies=prepared[1], replies_lag=prepared[0] is not self.setup.authority
            )
        if self.setup.replies_lag and not self._preparing:
            self._preparing = True
            threading.Thread(
                target=self._prepare, args=[self.setup.authority], name="replies", daemon=True
            ).start()
        return self.setup is not before

    def _prepare(self, authority: Authority) -> None:
        self._prepared.append((authority, prepare_replies(authority)))
        self._wake()
