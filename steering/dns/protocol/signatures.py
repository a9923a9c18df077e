"""Makes RRSIG signatures on first use, and caches them in a hash table that a node's workers share.

The table's key is a *tag*: a 64-bit hash of the record set and the signing key. So a new plan waits for no
signing, and a signature is renewed by the first query that finds it old.

The table takes no lock. An entry is its tag, a check word, and the times and signature as an RRSIG has them.
The check word is the exclusive or of the other words, so an entry that is half written counts as absent.
"""

import struct
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, reduce
from operator import xor

from steering.dns.protocol import wire
from steering.dns.protocol.dnssec import SIGNATURE_SIZE
from steering.dns.protocol.outcome import Unsigned
from steering.model.dns_names import WILDCARD, Name, split_labels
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
_TAGS, _EXPIRIES = struct.Struct("=" + "Q80x" * WAYS), struct.Struct("!" + "16xI68x" * WAYS)
TABLE_SIZE = SETS * WAYS * _ENTRY.size

_TIMES_AT, _SIGNER_AT = 8, 18
"""In an RRSIG's data."""
_STEERED_DATA_AT = 12
_WITHOUT_NAMES = {wire.A, wire.AAAA, wire.NSEC}
"""Or, as NSEC, with none that changes case for signing (RFC 6840 §5.1)."""


@lru_cache(maxsize=1 << 14)
def mixed(content: bytes, seed: int = 0) -> int:
    """A 64-bit hash. Only the operator chooses what is signed, so it need not stand up to forgery."""
    state = seed ^ len(content)
    for (word,) in struct.iter_unpack("=Q", content + bytes(-len(content) % 8)):
        state = (state ^ word) * 0x9E3779B97F4A7C15 % 2**64
        state ^= state >> 32
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    state = (state ^ state >> 27) * 0x94D049BB133111EB % 2**64
    return state ^ state >> 31


def key_seed(apex: Name, key: ZoneKey) -> int:
    return mixed(apex + key.dnskey)


def tag_of(unsigned: Unsigned) -> int:
    """A sum does not depend on the records' order, so every shuffle of one list shares one signature."""
    head = mixed(
        unsigned.owner, key_seed(unsigned.apex, unsigned.key) ^ unsigned.type << 48 ^ unsigned.ttl << 16
    )
    return (head + sum(map(mixed, set(unsigned.datas)))) % 2**64


class Signatures:
    def __init__(self, table: memoryview, on_signing: Callable[[], object] = lambda: None) -> None:
        self._table, self._on_signing = table, on_signing

    def fill(
        self, message: bytearray, at: int, unsigned: Unsigned, steered: Sequence[bytes], now: int
    ) -> None:
        """Complete the RRSIG whose data starts `at`."""
        if not unsigned.datas:
            message[at : at + 2] = steered[0][2:4]  # The type may be CNAME.
            datas = tuple(record[_STEERED_DATA_AT:] for record in steered)
            unsigned = unsigned._replace(type=int.from_bytes(steered[0][2:4]), datas=datas)
        signed, start = self.current(tag_of(unsigned), unsigned, now), at + _SIGNER_AT + len(unsigned.apex)
        message[at + _TIMES_AT : at + _TIMES_AT + 8] = signed[:8]
        message[start : start + SIGNATURE_SIZE] = signed[8:]

    def expiry(self, unsigned: Unsigned, now: int) -> int:
        """When the signature that a query would get now expires, in Unix time."""
        return int.from_bytes(self.current(tag_of(unsigned), unsigned, now)[:4])

    def current(self, tag: int, unsigned: Unsigned, now: int) -> bytes:
        """The times and the signature from the table. If they are missing or old, sign and store them."""
        size, first = _ENTRY.size, tag % SETS * WAYS * _ENTRY.size
        ways = bytes(self._table[first : first + WAYS * size])
        tags = _TAGS.unpack(ways)
        if tag in tags:
            way = tags.index(tag)
            entry = ways[way * size : (way + 1) * size]
            age, is_whole = (
                (now - int.from_bytes(entry[20:24])) % 2**32,
                not reduce(xor, _ENTRY.unpack(entry)),
            )
            if is_whole and YOUNGEST_S <= age < RENEWAL_S + (tag >> 32) % RENEWAL_SPREAD_S:
                return entry[16:]
        else:  # Take an empty entry, or else the one that expires first.
            expiries = _EXPIRIES.unpack(ways)
            way = expiries.index(min(expiries))
        signed = _sign(unsigned, now)
        self._on_signing()
        words = struct.unpack("=9Q", signed)
        _ENTRY.pack_into(self._table, first + way * size, tag, reduce(xor, words, tag), *words)
        return signed


def _sign(unsigned: Unsigned, now: int) -> bytes:
    """The expiration, the inception and the signature, over the data that RFC 4034 §3.1.8.1 prescribes."""
    apex, owner, type_, ttl, datas, key = unsigned
    times = struct.pack("!II", (now + VALIDITY_S) % 2**32, (now - BACKDATING_S) % 2**32)
    labels = len(split_labels(owner.removeprefix(WILDCARD)))
    head = owner + struct.pack("!HHI", type_, wire.IN, ttl)
    if type_ not in _WITHOUT_NAMES:
        datas = tuple(_canonical(type_, data) for data in datas)
    records = [head + len(data).to_bytes(2) + data for data in sorted(set(datas))]
    rrsig = struct.pack("!HBBI", type_, key.algorithm, labels, ttl) + times + key.tag + apex
    return times + _signer(key.private)(rrsig + b"".join(records))


def _canonical(type_: int, data: bytes) -> bytes:
    """With any names in lower case, in the types for which RFC 4034 §6.2 wants that."""
    if data == data.lower():
        return data
    import dns.rdata  # A node that signs nothing never loads it.

    return dns.rdata.from_wire("IN", type_, data, 0, len(data)).to_digestable()  # type: ignore[arg-type]


@lru_cache(maxsize=1024)
def _signer(private: bytes) -> Callable[[bytes], bytes]:
    """dnspython would take several times as long as the signature itself."""
    from cryptography.hazmat.primitives.asymmetric import ec, ed25519, utils
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    key, algorithm = load_pem_private_key(private, None), ec.ECDSA(SHA256())
    if isinstance(key, ed25519.Ed25519PrivateKey):
        return key.sign
    assert isinstance(key, ec.EllipticCurvePrivateKey)

    def sign(data: bytes) -> bytes:
        r, s = utils.decode_dss_signature(key.sign(data, algorithm))
        return r.to_bytes(32) + s.to_bytes(32)

    return sign


def warm_up(keys: Iterable[ZoneKey]) -> None:
    """Load the library and the keys, so that the first queries need not wait for that."""
    for key in keys:
        _signer(key.private)
