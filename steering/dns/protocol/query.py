"""Reads a query from untrusted bytes, in time proportional to the packet's size."""

import struct
from typing import NamedTuple

from steering.dns.protocol import wire
from steering.model.dns_names import MAX_NAME_SIZE, ROOT, Name

_HEADER = struct.Struct("!HHHHHH")
_PAIR = struct.Struct("!HH")
_RECORD = struct.Struct("!HHBBHH")
_SUBNET = struct.Struct("!HBB")
# Family 0 is not in RFC 7871, but is how some clients write a prefix of no bits.
_FAMILY_BITS = {0: 0, 1: 32, 2: 128}
_POINTER = 0xC0


class Edns(NamedTuple):
    udp_size: int
    flags: int
    subnet: bytes = b""
    """The client subnet option's data (RFC 7871), checked: family, prefix length, a scope of 0, address."""
    cookie: bytes = b""
    wants_nsid: bool = False


class Query(NamedTuple):
    id: int
    flags: int
    name: Name = b""
    """In the case it was asked in. Empty if there is no question, or it could not be read."""
    type: int = 0
    class_: int = 0
    edns: Edns | None = None
    rcode: int = wire.NOERROR
    """What is wrong with the packet: FORMERR, NOTIMP or BADVERS."""
    tsig_at: int = 0
    """Where its last record starts, if that is a TSIG and the packet is well formed."""

    @property
    def is_update(self) -> bool:
        return self.flags & wire.OPCODE == wire.UPDATE

    @property
    def wants_dnssec(self) -> bool:
        return bool(self.edns and self.edns.flags & wire.DO)


class _Malformed(Exception):
    pass


_FAULTS = (_Malformed, IndexError, struct.error)


def read_query(packet: bytes) -> Query | None:
    """As much as can be read of a query. None for a response or less than a header, which get no reply."""
    if len(packet) < wire.HEADER_SIZE:
        return None
    id_, flags, questions, answers, authorities, additionals = _HEADER.unpack_from(packet)
    if flags & wire.QR:
        return None
    name, type_, class_, edns, rcode = b"", 0, 0, None, wire.NOERROR
    tsig_at = 0
    try:
        offset = wire.HEADER_SIZE
        if questions == 1:
            asked, offset = _read_name(packet, offset)
            type_, class_ = _PAIR.unpack_from(packet, offset)
            name, offset = asked, offset + _PAIR.size
        else:
            for _ in range(questions):
                offset = _skip_name(packet, offset) + _PAIR.size
        for index in range(answers + authorities + additionals):
            owner, offset = offset, _skip_name(packet, offset)
            record_type, udp_size, _, version, edns_flags, length = _RECORD.unpack_from(packet, offset)
            offset += _RECORD.size + length
            tsig_at = owner if record_type == wire.TSIG and additionals else 0
            if record_type == wire.OPT:
                repeated = edns is not None
                # Even a FORMERR carries OPT, to tell it from that of a server without EDNS (RFC 6891 §7).
                edns = Edns(udp_size, edns_flags)
                if repeated or index < answers + authorities or _read_name(packet, owner)[0] != ROOT:
                    raise _Malformed
                if version:
                    rcode = wire.BADVERS
                else:
                    edns = _read_options(edns, packet[offset - length : offset])
        if offset != len(packet) or questions > 1:  # RFC 9619
            raise _Malformed
        if not name and not rcode and not (edns and edns.cookie):  # RFC 7873 §5.4
            raise _Malformed
    except _FAULTS:
        rcode, tsig_at = wire.FORMERR, 0
    if flags & wire.OPCODE and rcode != wire.BADVERS:
        rcode = wire.NOTIMP
    return Query(id_, flags, name, type_, class_, edns, rcode, tsig_at)


def _read_name(packet: bytes, offset: int) -> tuple[Name, int]:
    """A name without its compression, and the offset after it."""
    name, start, after = b"", offset, 0
    while length := packet[offset]:
        if length < 64:
            offset += length + 1
            continue
        target = (length - _POINTER) << 8 | packet[offset + 1]
        # Each pointer must lead further back than the last, which rules out loops.
        if not 0 <= target < start or len(name) > MAX_NAME_SIZE:
            raise _Malformed
        name += packet[start:offset]
        after = after or offset + 2
        start = offset = target
    name += packet[start : offset + 1]
    if len(name) > MAX_NAME_SIZE:
        raise _Malformed
    return name, after or offset + 1


def _skip_name(packet: bytes, offset: int) -> int:
    while 0 < (length := packet[offset]) < 64:
        offset += length + 1
    if 0 < length < _POINTER:
        raise _Malformed
    return offset + (2 if length else 1)


def _read_options(edns: Edns, options: bytes) -> Edns:
    subnet, cookie, wants_nsid = b"", b"", False
    offset = 0
    while offset < len(options):
        code, length = _PAIR.unpack_from(options, offset)
        offset += _PAIR.size + length
        if offset > len(options):
            raise _Malformed
        data = options[offset - length : offset]
        if code == wire.CLIENT_SUBNET:
            if subnet:
                raise _Malformed
            subnet = _checked_subnet(data)
        elif code == wire.COOKIE and not cookie:  # RFC 7873 §5.2: only the first counts
            if length != 8 and not 16 <= length <= 40:
                raise _Malformed
            cookie = data
        elif code == wire.NSID:
            wants_nsid = True
    return Edns(edns.udp_size, edns.flags, subnet, cookie, wants_nsid)


def _checked_subnet(data: bytes) -> bytes:
    """RFC 7871 §6: no scope in a query, no more bytes than the prefix needs, and no bits beyond it."""
    family, prefix, scope = _SUBNET.unpack_from(data)
    address = data[_SUBNET.size :]
    if scope or prefix > _FAMILY_BITS.get(family, -1) or len(address) != (prefix + 7) // 8:
        raise _Malformed
    if prefix % 8 and address[-1] & 0xFF >> prefix % 8:
        raise _Malformed
    return data
