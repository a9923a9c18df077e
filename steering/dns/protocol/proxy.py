"""Version 2 of the PROXY protocol, by which a proxy says whose query it passes on."""

from collections.abc import Sequence
from typing import NamedTuple

SIGNATURE = b"\r\n\r\n\0\r\nQUIT\n"
"""No DNS query starts like this: it would have 13 questions."""
FIXED_SIZE = 16

_LOCAL, _PROXY = 0x20, 0x21
_ADDRESS_SIZES = {0: 0, 1: 4, 2: 16, 3: 0}
"""Bytes, by address family. With 0 (unspecified, or a Unix socket), the proxy is taken for the client."""
_MAPPED = 0xFFFF << 32

Proxies = Sequence[tuple[int, int]]
"""Networks, each as its first address and its mask. IPv4 is mapped into IPv6."""


class Client(NamedTuple):
    address: bytes
    port: int


def proxy_network(bits: int, start: int, length: int) -> tuple[int, int]:
    return start | (_MAPPED if bits == 32 else 0), 2**128 - 2 ** (bits - length)


def is_proxy(proxies: Proxies, address: bytes) -> bool:
    number = int.from_bytes(address) | (_MAPPED if len(address) == 4 else 0)
    return any(number & mask == start for start, mask in proxies)


def header_size(data: bytes | bytearray) -> int:
    """The size of the header at the start of `data`. If it is incomplete, that is more than `len(data)`."""
    return FIXED_SIZE + int.from_bytes(data[14:FIXED_SIZE])


def read_header(data: bytes, proxy: Client) -> Client | None:
    """The client that the header at the start of `data` names. None if the header is damaged."""
    if len(data) < header_size(data) or data[12] not in (_LOCAL, _PROXY):
        return None
    size = 0 if data[12] == _LOCAL else _ADDRESS_SIZES.get(data[13] >> 4)
    if size is None or (size and header_size(data) < FIXED_SIZE + 2 * size + 4):
        return None
    port = int.from_bytes(data[FIXED_SIZE + 2 * size :][:2])
    return Client(data[FIXED_SIZE : FIXED_SIZE + size], port) if size else proxy
