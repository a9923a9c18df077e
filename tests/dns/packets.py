"""Seeded packets: queries as resolvers send them, and the same after damage."""

import random
import struct
from ipaddress import ip_address

from tests.dns.in_process import VIDEO, ZONE

SOURCES = ["192.0.2.200", "10.79.55.1", "::ffff:198.51.100.1", "2001:db8:c::9", "127.0.0.1", "fe80::1"]

_NAMES = [VIDEO, ZONE, f"one.{VIDEO}", f"list.{VIDEO}", f"alias.{VIDEO}", f"x.{VIDEO}", "example.org"]
_NAMES += [
    f"{name}.{ZONE}" for name in ("v4", "x.big", "*.big", "big", "x.fixed.big", "www", "long", "x.sub")
]
_NAMES += [f"{'.'.join(['y' * 57] * 3)}.{'z' * size}.big.{ZONE}" for size in (59, 60, 64)]
_TYPES = [1] * 8 + [28] * 4 + [0, 2, 5, 6, 15, 16, 16, 33, 39, 41, 43, 65, 249, 252, 255, 257, 65280]
_NEAR = ["0a4f3700", "0a4f0000", "c6336400", "cb007180", "00000000", "ffffffff", "c0a80000"]
_NEAR += [
    "20010db8000a0b00" + "00" * 8,
    "20010db8000c" + "00" * 9 + "08",
    "00" * 10 + "ffff0a4f3700",
    "00" * 16,
]


def _option(code, data):
    return struct.pack("!HH", code, len(data)) + data


def _subnet(generator):
    near = bytes.fromhex(generator.choice(_NEAR))
    bits = 8 * len(near)
    prefix = generator.choice([24 if bits == 32 else 56, bits, generator.randint(0, bits)])
    address = int.from_bytes(near) ^ generator.getrandbits(
        generator.choice([1, 12, generator.randint(1, bits)])
    )
    kept = (address >> bits - prefix << bits - prefix).to_bytes(len(near))[: (prefix + 7) // 8]
    return _option(8, struct.pack("!HBB", 1 if bits == 32 else 2, prefix, 0) + kept)


def _query(generator, cookies, names):
    text = "".join(generator.choice((c, c.upper())) for c in generator.choice(names))
    name = b"".join(bytes([len(label)]) + label for label in text.encode().split(b"."))
    question = name + struct.pack("!xHH", generator.choice(_TYPES), generator.choice([1] * 30 + [3, 255]))
    cookie = generator.choice([*cookies, generator.randbytes(generator.choice([8, 8, 16, 24, 40]))])
    offered = [(0.6, _subnet(generator)), (0.4, _option(10, cookie)), (0.05, _option(3, b""))]
    options = [
        option for chance, option in [*offered, (0.05, _option(12, bytes(9)))] if generator.random() < chance
    ]
    generator.shuffle(options)
    size, flags, data = (
        generator.choice([0, 512, 600, 1232, 4096]),
        generator.getrandbits(16),
        b"".join(options),
    )
    opt = struct.pack("!xHHIH", 41, size, flags, len(data)) + data if generator.random() < 0.85 else b""
    return (
        struct.pack("!6H", generator.getrandbits(16), generator.getrandbits(11), 1, 0, 0, bool(opt))
        + question
        + opt
    )


def proxy_header(client, port=4000, more=b""):
    address = ip_address(client).packed
    rest = address + bytes(len(address)) + struct.pack("!HH", port, 53) + more
    return (
        b"\r\n\r\n\0\r\nQUIT\n"
        + struct.pack("!BBH", 0x21, 0x12 if len(address) == 4 else 0x22, len(rest))
        + rest
    )


def _damage(generator, packet):
    at, kind = generator.randrange(len(packet) + 1), generator.randrange(5)
    byte = bytes([generator.choice([0, 1, 8, 10, 41, 63, 64, 0xC0, 0xFF, generator.getrandbits(8)])])
    head, tail = packet[:at], packet[at:]
    return [head, head + byte + tail, head + tail[1:], packet + tail, head + byte + tail[1:]][kind]


def packets(count, seed, cookies=(), names=_NAMES):
    """Pairs of packet and source. About half are damaged."""
    generator = random.Random(seed)
    for _ in range(count):
        packet = _query(generator, cookies, names)
        if generator.random() < 0.1:
            packet = proxy_header(generator.choice(SOURCES), more=bytes(generator.choice([0, 7]))) + packet
        for _ in range(generator.choice([0, 0, 1, 2])):
            packet = _damage(generator, packet)
        yield packet, generator.choice(SOURCES)
