"""Makes RRSIG signatures on first use, and caches them in a hash table that a node's workers share.

The table's key is a *tag*: a 64-bit hash of the record set and the signing key. So a new plan waits for no
signing, and a signature is renewed by the first query that finds it old.

The table takes no lock. An entry is its tag, a check word, and the times and signature as an RRSIG has them.
The check word is the exclusive or of the other words, so an entry that is half written counts as absent.
"""

import struct
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from hashlib import blake2b
from operator import xor
from typing import Any

from steering.dns.protocol.dnssec import SIGNATURE_SIZE
from steering.dns.protocol.outcome import Unsigned
from steering.model.zone import ZoneKey

_DAY = 86400
VALIDITY_S = 14 * _DAY
BACKDATING_S = 3 * 3600
"""For a node's clock that is ahead, and a validator's that is behind."""
YOUNGEST_S = BACKDATING_S - 60
"""From its inception. A signature that is any younger was made before the clock was set back."""
RENEWAL_S, RENEWAL_SPREAD_S = BACKDATING_S + 3 * _DAY, _DAY
"""A signature is renewed at this age, plus a part of the spread, so that not all fall due together."""

SETS, WAYS = 1 << 17, 8
"""The table is set-associative: a tag selects one set, and may be in any of its `WAYS` entries."""
_ENTRY = struct.Struct("=11Q")
TABLE_SIZE = SETS * WAYS * _ENTRY.size

_TIMES_AT, _SIGNER_AT = 8, 18
"""In an RRSIG's data."""
_STEERED_DATA_AT = 12


@lru_cache(maxsize=1 << 16)
def content_tag(content: bytes) -> int:
    return int.from_bytes(blake2b(content, digest_size=8).digest())


@lru_cache(maxsize=1 << 12)
def tag_of(unsigned: Unsigned) -> int:
    """The tag of a record set and key.

    For steered records this is only a base, to which the `content_tag` of each distinct record in the reply
    is added. A sum does not depend on their order, so every shuffle of one list shares one signature.
    """
    return content_tag.__wrapped__(repr((*unsigned[:-1], unsigned.key.dnskey)).encode())


class Signatures:
    def __init__(self, table: memoryview, on_signing: Callable[[], object] = lambda: None) -> None:
        self._table, self._on_signing = table, on_signing

    def fill(
        self, message: bytearray, at: int, unsigned: Unsigned, steered: Sequence[bytes], now: int
    ) -> None:
        """Complete the RRSIG whose data starts `at`."""
        tag = tag_of(unsigned)
        if not unsigned.datas:
            tag = (tag + sum(map(content_tag, set(steered)))) % 2**64
            message[at : at + 2] = steered[0][2:4]  # The type may be CNAME.
            datas = tuple(record[_STEERED_DATA_AT:] for record in steered)
            unsigned = unsigned._replace(type=int.from_bytes(steered[0][2:4]), datas=datas)
        signed, start = self._current(tag, unsigned, now), at + _SIGNER_AT + len(unsigned.apex)
        message[at + _TIMES_AT : at + _TIMES_AT + 8] = signed[:8]
        message[start : start + SIGNATURE_SIZE] = signed[8:]

    def expiry(self, unsigned: Unsigned, now: int) -> int:
        """When the signature that a query would get now expires, in Unix time."""
        return int.from_bytes(self._current(tag_of(unsigned), unsigned, now)[:4])

    def _current(self, tag: int, unsigned: Unsigned, now: int) -> bytes:
        """The times and the signature from the table. If they are missing or old, sign and store them."""
        first = tag % SETS * WAYS * _ENTRY.size
        places = range(first, first + WAYS * _ENTRY.size, _ENTRY.size)
        for place in places:
            entry = bytes(self._table[place : place + _ENTRY.size])
            if (words := _ENTRY.unpack(entry))[0] == tag:
                age = (now - int.from_bytes(entry[20:24])) % 2**32
                if not reduce(xor, words) and YOUNGEST_S <= age < RENEWAL_S + (tag >> 32) % RENEWAL_SPREAD_S:
                    return entry[16:]
                break
        else:  # Take an empty entry, or else the one that expires first.
            place = min(places, key=lambda other: bytes(self._table[other + 16 : other + 20]))
        signed = _sign(unsigned, now)
        self._on_signing()
        words = struct.unpack("=9Q", signed)
        self._table[place : place + _ENTRY.size] = _ENTRY.pack(tag, reduce(xor, words, tag), *words)
        return signed


def _sign(unsigned: Unsigned, now: int) -> bytes:
    """The expiration, the inception and the signature. Repeated records count once (RFC 4034 §6.3)."""
    import dns.dnssec  # A node that signs nothing never loads it.

    private, dnskey = _load(unsigned.key)
    owner, apex = (dns.name.from_wire(name, 0)[0] for name in (unsigned.owner, unsigned.apex))
    rdatas = [dns.rdata.from_wire("IN", unsigned.type, data, 0, len(data)) for data in unsigned.datas]  # type: ignore[arg-type]
    record_set = dns.rrset.from_rdata_list(owner, unsigned.ttl, rdatas)
    rrsig = dns.dnssec.sign(record_set, private, apex, dnskey, now - BACKDATING_S, now + VALIDITY_S)
    return struct.pack("!II", rrsig.expiration, rrsig.inception) + bytes(rrsig.signature)


@lru_cache(maxsize=1024)
def _load(key: ZoneKey) -> tuple[Any, Any]:
    import dns.rdata
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    return load_pem_private_key(key.private, None), dns.rdata.from_wire(
        "IN", "DNSKEY", key.dnskey, 0, len(key.dnskey)
    )
