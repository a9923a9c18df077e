"""Checks signatures with dnspython, for a desk whose zone has two keys."""

import dns.dnssec
import dns.flags
import dns.message
import dns.name
import dns.rdatatype

from tests.dns.in_process import ZONE


def merged(desk):
    return dns.message.from_wire(desk.wire)


def validate(desk, name, type_="A", skew=0, **settings):
    """Check that each key has signed each record set. Returns the signatures."""
    desk.ask(ZONE, "DNSKEY", want_dnssec=True)
    keys = {dns.name.from_text(ZONE): merged(desk).answer[0]}
    if desk.ask(name, type_, want_dnssec=True, **settings).flags & dns.flags.TC:
        desk.ask(name, type_, want_dnssec=True, tcp=True, **settings)
    sets, checked = merged(desk).answer + merged(desk).authority, []
    for records in (records for records in sets if records.rdtype != dns.rdatatype.RRSIG):
        (signatures,) = (
            other for other in sets if (other.name, other.covers) == (records.name, records.rdtype)
        )
        assert len(signatures) == 2
        for signature in signatures:
            dns.dnssec.validate_rrsig(records, signature, keys, now=desk.now + skew)
            checked.append(signature)
    assert checked
    return checked
