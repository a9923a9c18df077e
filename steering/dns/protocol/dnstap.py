"""The query log's format: dnstap's protocol buffers, in Frame Streams."""

import struct
from functools import lru_cache

from steering.dns.protocol.proxy import Client
from steering.dns.protocol.scope import unmapped

ACCEPT, START, STOP, READY, FINISH = range(1, 6)

_CONTENT_TYPE = b"protobuf:dnstap.Dnstap"
_EXCHANGE = struct.Struct("=?BHHxxQ16s")
"""TCP or not, the address's size, the port, the query's size, the time in nanoseconds, and the address.
`compiled/log.pxi` writes the same."""


def pack_exchange(client: Client, tcp: bool, time_ns: int, query: bytes, reply: bytes) -> bytes:
    """One query and its reply, as a worker sends them to the node's main process.

    This form is cheap to make. The main process does the slower encoding, with `data_frames`.
    """
    head = _EXCHANGE.pack(tcp, len(client.address), client.port, len(query), time_ns, client.address)
    return head + query + reply


def control_frame(kind: int) -> bytes:
    content = b"" if kind in (STOP, FINISH) else struct.pack("!II", 1, len(_CONTENT_TYPE)) + _CONTENT_TYPE
    return struct.pack("!III", 0, 4 + len(content), kind) + content


def data_frames(exchange: bytes, identity: bytes) -> bytes:
    """An AUTH_QUERY message and an AUTH_RESPONSE. The escaped bytes are the fields' keys in dnstap.proto."""
    tcp, size, port, query_size, time_ns, address = _EXCHANGE.unpack_from(exchange)
    query, reply = exchange[_EXCHANGE.size :][:query_size], exchange[_EXCHANGE.size + query_size :]
    address, (seconds, nanoseconds) = unmapped(address[:size]), divmod(time_ns, 10**9)
    # socket_family, socket_protocol, query_address and query_port
    who = b"\x10%c\x18%c\x22%b\x30%b" % (1 + (len(address) == 16), 1 + tcp, _sized(address), _number(port))
    when = _number(seconds), nanoseconds.to_bytes(4, "little")
    frames = b""
    for message in (
        b"\x08\x01%b\x40%b\x4d%b\x52%b"
        % (who, *when, _sized(query)),  # type; query_time_sec, _nsec, _message
        b"\x08\x02%b\x60%b\x6d%b\x72%b" % (who, *when, _sized(reply)),  # The same for the response.
    ):
        frame = b"\x0a%b\x12\x08steering\x72%b\x78\x01" % (_sized(identity), _sized(message))
        frames += len(frame).to_bytes(4) + frame
    return frames


def _sized(data: bytes) -> bytes:
    return _number(len(data)) + data


@lru_cache(maxsize=4096)
def _number(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _number(value >> 7)
