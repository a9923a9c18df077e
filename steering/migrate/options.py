"""gdnsd's `options`: the settings of a DNS node, and the rules for the TTLs in zone files."""

import re
from ipaddress import ip_address
from typing import Any, NamedTuple

from steering.config.errors import shown
from steering.config.sections.values import Endpoint
from steering.migrate.vscf import Hash, Notes, Text, Value, as_hash, as_texts, fail

_CARRIED = (
    *("listen", "dns_port", "udp_threads", "tcp_timeout", "tcp_clients_per_thread", "max_edns_response"),
    *("max_edns_response_v6", "nsid", "nsid_ascii", "state_dir", "edns_client_subnet", "zones_default_ttl"),
    *("min_ttl", "max_ttl", "max_ncache_ttl", "acme_challenge_dns_ttl"),
)
_INSTEAD = {
    "experimental_no_chain": "steering always follows a CNAME within its zone, which saves resolvers a query",
    "cookie_key_file": "give nodes that share an address one dns.cookie_secret",
    "tcp_control": "steering is run through its HTTP API, and takes ACME challenges through dns.acme",
    "acme_challenge_ttl": "steering takes ACME challenges as signed updates, through dns.acme",
    "max_nocookie_response": "dns.rate_limit bounds the replies to queries without a cookie",
    "chaos_response": "steering refuses queries of the class CH; dns.nsid names a node",
    "tcp_proxy": "list the proxies under dns.proxy_protocol.from, and have them send version 2",
}


class TtlRules(NamedTuple):
    default: int
    least: int
    most: int
    most_negative: int
    of_challenges: int

    def clamped(self, ttl: int) -> int:
        return min(max(ttl, self.least), self.most)


def ttl_rules(options: Hash) -> TtlRules:
    return TtlRules(
        options.whole("zones_default_ttl", 86400),
        options.whole("min_ttl", 5),
        options.whole("max_ttl", 3_600_000),
        options.whole("max_ncache_ttl", 10800),
        options.whole("acme_challenge_dns_ttl", 0),
    )


def dns_settings(options: Hash, notes: Notes) -> dict[str, Any]:
    _note_others(options.without(*_CARRIED), notes)
    if not options.flag("edns_client_subnet", True):
        place = options["edns_client_subnet"].place
        notes.add(place, "edns_client_subnet is not carried over: steering always goes by a client subnet")
    settings: dict[str, Any] = {"listen": _listen(options, notes)}
    if (workers := options.whole("udp_threads", 1, 1, 1024)) > 1:
        settings["workers"] = min(workers, 256)
    if sizes := [options.whole(key, 0, 512, 16384) for key in options if key.startswith("max_edns_response")]:
        settings["max_udp_size"] = min(*sizes, 4096)
        if set(sizes) != {settings["max_udp_size"]}:
            notes.add(
                options.place, f"UDP replies have one limit here, which is now {min(*sizes, 4096):,} bytes"
            )
    names = {"tcp_timeout": "idle_timeout", "tcp_clients_per_thread": "max_connections"}
    if tcp := {ours: options.whole(key, 0, 1, 65535) for key, ours in names.items() if key in options}:
        settings["tcp"] = tcp
    if nsid := options.text("nsid_ascii") or _nsid(options.text("nsid"), notes):
        settings["nsid"] = str(nsid)
    return settings


def _note_others(options: Hash, notes: Notes) -> None:
    for key, value in options.items():
        notes.add(
            value.place,
            f"{shown(key)} is not carried over: {_INSTEAD.get(key, 'steering has no such setting')}",
        )


def _nsid(digits: Text, notes: Notes) -> str:
    if not re.fullmatch(r"([0-9A-Fa-f]{2})*", digits):
        fail(digits.place, "nsid must be pairs of hexadecimal digits")
    if (text := bytes.fromhex(digits).decode("latin-1")).isascii() and text.isprintable():
        return text
    notes.add(digits.place, "nsid is not carried over: dns.nsid is text, and these bytes are not")
    return ""


def _listen(options: Hash, notes: Notes) -> list[str]:
    port, written = options.whole("dns_port", 53, 1, 65535), options.get("listen")
    if written is None or written == "any":
        return [str(Endpoint(host, port)) for host in ("0.0.0.0", "::")]
    addresses: list[Value] = []
    if isinstance(written, Hash):
        for key, value in written.items():
            _note_others(as_hash(value, key), notes)
            addresses.append(written.key(key))
    endpoints = []
    for text in (text for value in addresses or [written] for text in as_texts(value, "listen")):
        parts = re.fullmatch(r"\[(.*)\](?::(\d{1,5}))?", text) or re.fullmatch(r"([^:]*):(\d{1,5})", text)
        try:
            host = ip_address(parts[1] if parts else text)
        except ValueError:
            fail(text.place, f"listen: {shown(text)} is not an address, with or without a port")
        endpoints.append(str(Endpoint(str(host), int((parts and parts[2]) or port))))
    return list(dict.fromkeys(endpoints))
