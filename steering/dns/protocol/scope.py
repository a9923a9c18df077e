"""Finds a query's group, and the scope of its answer.

The scope is a prefix length: a resolver may reuse the answer for all clients in that prefix (RFC 7871).
"""

from steering.model.clients import UNROUTABLE, ClientMap

_MAPPED = bytes(10) + b"\xff\xff"


def unmapped(address: bytes) -> bytes:
    """The IPv4 address inside an IPv4-mapped one; any other as it is."""
    return address.removeprefix(_MAPPED)


def locate(clients: ClientMap, default_group: int, subnet: bytes, source: bytes) -> tuple[int, int]:
    """The client's group and the scope of its answer, given `Edns.subnet`.

    A private subnet that no group lists goes by the resolver's address. Its scope is still that of the
    private range, since scope 0 would have the resolver give the answer to every group.
    """
    group, scope = UNROUTABLE, 0
    if address := subnet[4:]:
        group, scope = _find(clients, address.ljust(4 if subnet[1] == 1 else 16, b"\0"))
    if group == UNROUTABLE:
        group = _find(clients, source)[0]
    return default_group if group == UNROUTABLE else group, scope


def _find(clients: ClientMap, address: bytes) -> tuple[int, int]:
    inner = unmapped(address)
    group, scope = (clients.v4 if len(inner) == 4 else clients.v6).find(int.from_bytes(inner))
    return group, scope + 8 * (len(address) - len(inner))
