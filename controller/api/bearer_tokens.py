"""Bearer tokens. All others are derived from the operator's, so the store has no secret."""

import hmac
from base64 import urlsafe_b64encode
from typing import Literal, NamedTuple

from steering.model.lww_map import REVOCATION, LwwMap


class Caller(NamedTuple):
    role: Literal["operator", "viewer", "cache", "purge"]
    cache: str = ""

    @property
    def revocation_key(self) -> str:
        return REVOCATION + ("/purge" if self.role == "purge" else self.cache)


OPERATOR = Caller("operator")
VIEWER = Caller("viewer")
PURGER = Caller("purge")


def derive_token(secret: str, caller: Caller, entries: LwwMap) -> str:
    """The same token each time, until it is revoked."""
    revocation = entries.get(caller.revocation_key)
    scope = f"{caller.role}.{caller.cache}" if caller.cache else caller.role
    proof = hmac.digest(
        secret.encode(), f"{scope} {revocation.version if revocation else 0}".encode(), "sha256"
    )
    return f"{scope}.{urlsafe_b64encode(proof[:24]).decode()}"


def identify(token: str, secret: str, entries: LwwMap) -> Caller | None:
    if hmac.compare_digest(token.encode(), secret.encode()):
        return OPERATOR
    cache = token.rpartition(".")[0].partition(".")[2]
    claimed = Caller("cache", cache) if cache else PURGER if token.startswith("purge.") else VIEWER
    return (
        claimed
        if hmac.compare_digest(token.encode(), derive_token(secret, claimed, entries).encode())
        else None
    )
