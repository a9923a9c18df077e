"""Reads an update (RFC 2136). Only the TXT records of ACME challenges can be changed."""

from collections.abc import Callable, Sequence

import dns.exception
import dns.message
import dns.update
from dns.rdataclass import ANY, IN
from dns.rdatatype import RdataType

from steering.dns.protocol import wire
from steering.dns.protocol.query import Query
from steering.model.challenges import MAX_VALUE_SIZE, Edit, can_hold_challenge
from steering.model.namespace import Namespace


def apply_update(
    query: Query, message: bytes, namespace: Namespace, store: Callable[[Sequence[Edit]], int]
) -> int:
    """Check an update whose TSIG is valid, and return the response code.

    If every edit is allowed, they all go to `store` in one call, and that returns the code.
    """
    try:
        update = dns.message.from_wire(message, one_rr_per_rrset=True)
    except (dns.exception.DNSException, ValueError):
        return wire.FORMERR
    if not isinstance(update, dns.update.UpdateMessage) or query.type != wire.SOA:
        return wire.FORMERR
    apex = query.name.lower()
    if apex not in namespace.zones or query.class_ != wire.IN:
        return wire.NOTAUTH
    edits = []
    for records in update.update:
        name, value = records.name.to_digestable(), records[0].to_wire() or b"" if records else b""
        if namespace.apex(name) != apex:
            return wire.NOTZONE
        clears = records.deleting == ANY and records.rdtype in (RdataType.TXT, RdataType.ANY)
        names_one = (
            records.rdtype == RdataType.TXT and records.rdclass == IN and 0 < len(value) <= MAX_VALUE_SIZE
        )
        if not ((clears or names_one) and can_hold_challenge(namespace, name)):
            return wire.REFUSED
        edits.append(
            Edit("clear", name) if clears else Edit("remove" if records.deleting else "add", name, value)
        )
    return wire.REFUSED if update.prerequisite else store(edits)
