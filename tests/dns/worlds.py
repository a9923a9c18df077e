"""Seeded zones. They have so few labels that wildcards, chains, loops, delegations and DNAMEs all meet."""

import random
from typing import NamedTuple

from steering.config.errors import ConfigError
from steering.config.zones.signing_keys import generate_key
from steering.model.dns_names import parse_name
from tests.dns.in_process import VIDEO, ZONE, make_table, plan_of, world, write_config

PLAN = plan_of(
    {
        **{(group, f"*.big.{ZONE}"): {"block": 16} for group in ("ga", "default")},
        **{("gb", name): {"a": 9, "b": 4, "c": 1} for name in (VIDEO, f"one.{VIDEO}", f"list.{VIDEO}")},
        ("default", f"alias.{VIDEO}"): {"a": 2, "b": 1, "origin": 3},
        ("ga", f"alias.{VIDEO}"): {"origin": 1},
        ("gc", ZONE): {},
    }
)
"""For the small world of `in_process.py`."""

HEAD = "$TTL 300\n@ SOA ns.example.net. root 1 7200 1800 1209600 60\n@ NS ns.example.net.\n"

_LABELS = ["a", "b", "c", "long" * 15]
_STEERED = ["video", "one.video", "list.video", "alias.video", "v4", "x.big"]
_KINDS = ["A", "A", "AAAA", "TXT", "MX", "SRV", "NS", "CNAME", "CNAME", "CNAME", "DNAME"]


class Generated(NamedTuple):
    text: str
    names: list[str]
    """To ask about: those that it has, and others above, below and beside them."""


def generate_zone(seed, targets=()):
    """`targets` are other names in the zone that records may point to."""
    generator = random.Random(seed)

    def name():
        return ".".join(generator.choices(_LABELS, [5, 5, 2, 1], k=generator.choice([1, 1, 2, 2, 3])))

    def data(kind):
        target = generator.choice([name(), name(), name().upper(), "@", "www.example.net.", *targets])
        return {
            "A": f"192.0.2.{generator.randrange(256)}",
            "AAAA": f"2001:db8::{generator.randrange(256)}",
            "TXT": f"{generator.randrange(100):0{generator.choice([1, 250])}}",
            "MX": f"1 {target}",
            "SRV": f"1 1 1 {target}",
        }.get(kind, target)

    held, lines = {}, []
    for _ in range(generator.randint(3, 25)):
        kind = generator.choice(_KINDS)
        owner = generator.choice(["", "", "" if kind in ("NS", "DNAME") else "*."]) + name()
        kinds = held.setdefault(owner, [])
        if kind in kinds or "CNAME" in kinds or (kinds and kind == "CNAME"):
            continue
        kinds.append(kind)
        count = 1 if kind in ("CNAME", "DNAME") else generator.choice([1, 1, 2, 8])
        lines += [f"{owner} {kind} {data(kind)}\n" for _ in range(count)]
        if kind == "NS" and generator.random() < 0.5:
            lines.append(f"{owner} DS 1 13 2 {'ab' * 32}\n")
    owners = [*held, *targets]
    names = [*owners, *(f"{name()}.{owner}" for owner in owners), *(name() for _ in range(20))]
    names = [f"{name}.{ZONE}" for name in [*names, *(owner.replace("*", "x") for owner in held)]]
    return Generated(HEAD + "".join(lines), [ZONE, *(name for name in names if len(name) <= 253)])


def write_keys(folder, *names):
    """A zone's `dnssec` key, with new files. The first is for P-256, and any others for Ed25519."""
    for index, name in enumerate(names):
        (folder / name).write_bytes(generate_key(ed25519=index > 0))
    return {"dnssec": {"keys": list(names)}}


def generate_table(seed, folder):
    """The small world on a generated zone, under generated settings; and names to ask about."""
    generator, zone = random.Random(seed), generate_zone(seed, _STEERED)
    limit = {"responses_per_second": generator.choice([3, 12]), "slip": generator.choice([0, 1, 2])}
    settings = {"max_udp_size": generator.choice([512, 700, 1232, 4096]), "nsid": "n"}
    settings |= {"rate_limit": limit} if generator.random() < 0.3 else {}
    settings |= {"proxy_protocol": {"from": ["10.79.0.0/16", "2001:db8:c::/48"]}} if seed % 3 else {}
    settings |= {"acme": {"secret": "A" * 32}} if seed % 4 == 1 else {}
    zones = {ZONE: {"file": "generated.zone"} | (write_keys(folder, "a.key", "b.key") if seed % 2 else {})}
    if generator.random() < 0.3:
        zones[f"b.c.{ZONE}"] = {"nameservers": {f"a.b.c.{ZONE}": ["192.0.2.53"]}}
    (folder / "generated.zone").write_text(zone.text)
    try:
        config = write_config(folder, world(zones=zones, dns=settings))
    except ConfigError:  # The nested zone clashes with the other's records.
        config = write_config(folder, world(zones={ZONE: zones[ZONE]}, dns=settings))
    challenged = [
        f"_acme-challenge.{name}" for name in generator.sample(list(zone.names), 5) if len(name) < 200
    ]
    challenged *= "acme" in settings
    table = make_table(config, PLAN, {parse_name(name): [b"\1a"] for name in challenged})
    return table._replace(setup=table.setup._replace(acme_key=None)), [
        *zone.names,
        *(label + name[15:] for name in challenged for label in (name[:15], "0", "z.z", "\\000")),
        "example.com",
        "example.org",
    ]
