"""Networks from text, fast enough for a table of millions."""

from ipaddress import IPv4Address, IPv6Address
from socket import AF_INET, AF_INET6, inet_pton

from steering.config.errors import shown
from steering.config.validation_messages import Explained
from steering.model.fleet import Address

_LENGTHS = {str(length): length for length in range(129)}


def parse_network(text: str, strict: bool = True) -> tuple[int, int, int]:
    """A network's address width in bits, its first address and its prefix length.

    A lone address is a network of one. Host bits are an error if `strict`, and are cleared if not.
    """
    address, slash, suffix = text.partition("/")
    bits, family = (128, AF_INET6) if ":" in address else (32, AF_INET)
    try:
        start = int.from_bytes(inet_pton(family, address))
    except (OSError, ValueError):
        raise Explained(f"{shown(text)} is not an IP address or network" if text else "is empty") from None
    length = _LENGTHS.get(suffix, 129) if slash else bits
    if length > bits:
        raise Explained(f"{shown(text)} needs a prefix length from 0 to {bits}")
    first = start >> bits - length << bits - length
    if strict and first != start:
        raise Explained(f"{text} has host bits set; did you mean {network_text(bits, first, length)}?")
    return bits, first, length


def address_at(bits: int, value: int) -> Address:
    return IPv4Address(value) if bits == 32 else IPv6Address(value)


def network_text(bits: int, start: int, length: int) -> str:
    return f"{address_at(bits, start)}/{length}"
