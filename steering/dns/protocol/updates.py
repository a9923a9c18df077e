"""Reads an update (RFC 2136). Only the TXT records of ACME challenges can be changed."""

from typing import NamedTuple

import dns.exception
import dns.message
import dns.update
from dns.rdataclass import ANY, IN
from dns.rdatatype import RdataType

from steering.dns.protocol import wire
from steering.dns.protocol.query import Query
from steering.model.challenges import MAX_VALUE_SIZE, Edit, can_hold_challenge
from steering.model.dns_names import as_text
from steering.model.namespace import Namespace


class Refusal(NamedTuple):
    rcode: int
    cause: str
    """For the log. It holds nothing that the client has sent, so there are only so many."""
    detail: str = ""


def read_update(query: Query, message: bytes, namespace: Namespace) -> list[Edit] | Refusal:
    """The edits of an update whose TSIG is valid, if every one is allowed."""
    try:
        update = dns.message.from_wire(message, one_rr_per_rrset=True)
    except (dns.exception.DNSException, ValueError):
        update = None
    if not isinstance(update, dns.update.UpdateMessage) or query.type != wire.SOA:
        return Refusal(wire.FORMERR, "it cannot be read")
    apex = query.name.lower()
    if apex not in namespace.zones or query.class_ != wire.IN:
        return Refusal(wire.NOTAUTH, "it is for a zone that is not served here", as_text(apex))
    edits = []
    for records in update.update:
        name, value = records.name.to_digestable(), records[0].to_wire() or b"" if records else b""
        if namespace.apex(name) != apex:
            return Refusal(wire.NOTZONE, "a name is outside the zone that it is for", as_text(name))
        clears = records.deleting == ANY and records.rdtype in (RdataType.TXT, RdataType.ANY)
        names_one = (
            records.rdtype == RdataType.TXT and records.rdclass == IN and 0 < len(value) <= MAX_VALUE_SIZE
        )
        if not (clears or names_one):
            return Refusal(wire.REFUSED, "only TXT records of up to 255 bytes can be changed", as_text(name))
        if not can_hold_challenge(namespace, name):
            cause = "only _acme-challenge names can be changed, and none that is a CNAME or is delegated"
            return Refusal(wire.REFUSED, cause, as_text(name))
        edits.append(
            Edit("clear", name) if clears else Edit("remove" if records.deleting else "add", name, value)
        )
    return Refusal(wire.REFUSED, "prerequisites are not supported") if update.prerequisite else edits
