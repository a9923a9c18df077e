"""Looks up an `addresses_from` name, with the system's resolver."""

import socket
from ipaddress import ip_address

from controller.membership.details import Lookup
from steering.config.sections.fleet import MAX_ADDRESSES
from steering.model.fleet import Address

_FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
_NO_ADDRESS = {getattr(socket, code, None) for code in ("EAI_NONAME", "EAI_NODATA", "EAI_ADDRFAMILY")}


def look_up(name: str, last: Lookup | None = None, now: float = 0.0, patience_s: float = 0.0) -> Lookup:
    """A name's addresses, in order. It blocks for as long as the resolver takes, and never raises.

    If the look-up fails or is empty, the `last` addresses stand, and `trouble` says so. If only one IP
    version is missing, its last addresses stand for `patience_s`. Each version is asked for apart, since one
    question for both would hide that one of them has failed.
    """
    last = last or Lookup(name)
    found: set[Address] = set()
    failures = {}
    for version, family in _FAMILIES.items():
        try:
            answers = socket.getaddrinfo(name, None, family, socket.SOCK_STREAM)
        except OSError as error:
            if error.errno not in _NO_ADDRESS:
                failures[version] = error.strerror
        else:
            found.update(filter(_is_usable, (ip_address(answer[4][0]) for answer in answers)))
    trouble = None
    if not found:
        trouble = (
            f"cannot look up {name}: {failures[min(failures)]}" if failures else f"{name} has no address"
        )
        return last._replace(trouble=trouble + ("; the last addresses stand" if last.addresses else ""))
    since = None
    for version in _FAMILIES.keys() - {address.version for address in found}:
        if version in failures:
            trouble = f"cannot look up the IPv{version} addresses of {name}: {failures[version]}"
        # A version that flickered would move all its clients to other caches, and back.
        kept = [address for address in last.addresses if address.version == version]
        if kept and now < (last.absent_since or now) + patience_s:
            found.update(kept)
            since, trouble = (
                last.absent_since or now,
                trouble or f"{name} has no IPv{version} address any more",
            )
            trouble += f"; the last ones stand for up to {patience_s:g} s"
    if len(found) > MAX_ADDRESSES:
        trouble = f"{name} has more than {MAX_ADDRESSES} addresses; only that many are used"
    # Take IPv4 and IPv6 addresses in turn, lowest first, so that both versions survive the cut to
    # MAX_ADDRESSES.
    ranks = {
        a: rank
        for v in _FAMILIES
        for rank, a in enumerate(sorted((a for a in found if a.version == v), key=int))
    }
    chosen = sorted(found, key=lambda a: (ranks[a], a.version))[:MAX_ADDRESSES]
    return Lookup(name, tuple(sorted(chosen, key=lambda a: (a.version, int(a)))), trouble, since)


def _is_usable(address: Address) -> bool:
    """A resolver that blocks a name often answers 0.0.0.0 or ::. And some hand back IPv4 as ::ffff:0:0/96."""
    return not (address.is_unspecified or address.is_multicast or getattr(address, "ipv4_mapped", None))
