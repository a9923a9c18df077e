"""Keeps one config's setup in step with the fleet and the ACME challenges."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from steering.config.config import Config
from steering.config.errors import ConfigError
from steering.dns.protocol.authority import Authority
from steering.dns.table.prepared import PreparedReplies, prepare_replies
from steering.dns.table.worker_setup import make_authority, make_offers, make_setup
from steering.model.challenges import Challenges
from steering.model.network import Network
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
        self, config: Config, entropy: bytes, challenges: Challenges, wake: Callable[[], object]
    ) -> None:
        self._config, self._keys, self._wake = config, read_secrets(config), wake
        self._challenges = challenges if config.dns.acme else {}
        self._entropy = entropy
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.setup = make_setup(self._config, self._entropy, self._keys, self._challenges)
        self._preparing = False
        # A new list, so that the result of a thread that is still preparing for the old setup is ignored.
        self._prepared: list[tuple[Authority, PreparedReplies]] = []

    def serve(self, network: Network) -> None:
        """Switch to a changed fleet. `setup` is rebuilt only if a domain's record types have changed."""
        if network is not (before := self._config.network):
            self._config = replace(self._config, network=network)
            if make_offers(network) != make_offers(before):
                self._start_afresh()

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
            work = self.setup.authority, self._prepared
            threading.Thread(target=self._prepare, args=work, name="replies", daemon=True).start()
        return self.setup is not before

    def _prepare(self, authority: Authority, results: list[tuple[Authority, PreparedReplies]]) -> None:
        results.append((authority, prepare_replies(authority)))
        self._wake()
