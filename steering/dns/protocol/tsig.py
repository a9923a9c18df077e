"""Checks a request's TSIG record and signs the reply (RFC 8945), with dnspython."""

import struct

import dns.exception
import dns.name
import dns.rdata
import dns.tsig
import dns.wire
from dns.rdataclass import ANY
from dns.rdatatype import TSIG
from dns.rdtypes.ANY.TSIG import TSIG as TsigData

from steering.dns.protocol import wire
from steering.dns.protocol.updates import Refusal
from steering.model.dns_names import Name

MAX_SKEW_S = 300

_ALGORITHMS = (dns.tsig.HMAC_SHA256, dns.tsig.HMAC_SHA512)


class SignedRequest:
    def __init__(self, packet: bytes, at: int, key_name: Name, secret: bytes, now: int) -> None:
        """The TSIG record starts `at`. If it cannot be read, this raises `dns.exception.DNSException`."""
        parser = dns.wire.Parser(packet, at)
        self._name, self._now = parser.get_name(), now
        _, class_, ttl, size = parser.get_struct("!HHIH")
        with parser.restrict_to(size):
            theirs = dns.rdata.from_wire_parser(ANY, TSIG, parser)
        if not isinstance(theirs, TsigData) or (class_, ttl, theirs.error) != (ANY, 0, 0):
            raise dns.exception.FormError
        self._theirs, self._key = theirs, dns.tsig.Key(self._name, secret, theirs.algorithm)
        self.message = _with_additionals(packet[:at], -1)
        """The request without its TSIG record."""
        self.refusal = self._check(packet, at, key_name)
        """With BADKEY, BADSIG or BADTIME; None if the request is authentic."""
        self.error = self.refusal.rcode if self.refusal else 0

    def _check(self, packet: bytes, at: int, key_name: Name) -> Refusal | None:
        """In the order of §5.2, so that only a holder of the key gets a signed BADTIME."""
        theirs = self._theirs
        if self._name.to_digestable() != key_name:
            return Refusal(wire.BADKEY, "its key's name is not dns.acme.key_name", str(self._name))
        if theirs.algorithm not in _ALGORITHMS:
            cause = "its algorithm is too weak or unknown; set the client to HMAC-SHA256 or HMAC-SHA512"
            return Refusal(wire.BADKEY, cause, str(theirs.algorithm))
        try:
            dns.tsig.validate(packet, self._key, self._name, theirs, theirs.time_signed, b"", at)
        except dns.tsig.BadSignature:
            return Refusal(wire.BADSIG, "its secret is not dns.acme.secret")
        if (skew := abs(self._now - theirs.time_signed)) > min(theirs.fudge, MAX_SKEW_S):
            return Refusal(wire.BADTIME, "the client's clock and this node's differ", f"by {skew:,} s")
        return None

    def sign(self, reply: bytes) -> bytes:
        theirs, late = self._theirs, self.error == wire.BADTIME
        at, other = (theirs.time_signed, self._now.to_bytes(6)) if late else (self._now, b"")
        ours = theirs.replace(time_signed=at, fudge=MAX_SKEW_S, mac=b"", error=self.error, other=other)
        if late or not self.error:
            ours = dns.tsig.sign(reply, self._key, ours, at, theirs.mac)[0]
        data = ours.to_wire() or b""
        record = self._name.to_digestable() + struct.pack("!HHIH", TSIG, ANY, 0, len(data)) + data
        return _with_additionals(reply, 1) + record


def _with_additionals(message: bytes, more: int) -> bytes:
    return message[:10] + (int.from_bytes(message[10:12]) + more).to_bytes(2) + message[12:]
