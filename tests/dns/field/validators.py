"""A signed zone under a signed parent, as Unbound, BIND, Knot Resolver and DNSViz see it."""

import re
import signal
import subprocess
import time

import dns.flags
import dns.query
import dns.rcode
import pytest

from steering.config.zones.signing_keys import generate_key
from steering.store.embedded import EmbeddedServer
from steering.store.store import Store
from tests.dns.field.common import claim, node_at
from tests.dns.in_process import VIDEO, ZONE, ZONE_FILE, make_query, plan_of, texts, world
from tests.dns.running import publish
from tests.support.machine import wait_for
from tests.support.needs import need_program
from tests.support.site import NOT_YET

TTL = 2
TOP, PARENT, CHILD, GRANDCHILD = "192.0.2.51", "192.0.2.52", "192.0.2.53", "192.0.2.54"
RESOLVERS = {"unbound": 5301, "bind": 5302, "knot": 5303}
A, B = "198.18.1.1", "198.18.2.1"
PLAN = plan_of(
    {
        ("default", f"list.{VIDEO}"): {"a": 12, "b": 3, "c": 1},
        ("default", f"alias.{VIDEO}"): {"origin": 1},
        **{(group, f"*.live.{ZONE}"): {cache: 1} for group, cache in (("ga", "a"), ("gb", "b"))},
    }
)
SECURE = [
    *((name, type_, "NOERROR", True) for name in (VIDEO, ZONE, f"x.y.big.{ZONE}") for type_ in ("A", "AAAA")),
    *(
        (f"{name}.{ZONE}", "A", "NOERROR", True)
        for name in ("one.video", "list.video", "www", "to-big", "mail")
    ),
    *((f"{name}.{ZONE}", "A", "NOERROR", True) for name in ("alias.video", "to-alias", "video.old")),
    *((f"{name}.{ZONE}", "TXT", "NOERROR", True) for name in ("x.wild", "huge", "alias.video")),
    *((ZONE, type_, "NOERROR", True) for type_ in ("MX", "DNSKEY", "CDS", "CDNSKEY")),
    *((f"{name}.{ZONE}", "AAAA", "NOERROR", False) for name in ("b", "big", "v4", "x.wild")),
    (f"x.big.{ZONE}", "HTTPS", "NOERROR", False),
    (f"sub.{ZONE}", "DS", "NOERROR", False),
    *((f"{name}.{ZONE}", "A", "NXDOMAIN", False) for name in ("no", "x.y.video", "zz", "0", "x.fixed.big")),
    *((f"{name}.{ZONE}", "A", "NXDOMAIN", True) for name in ("dangling", "no.old")),
]
"""A name and type, the code that it gets, and whether it has an answer."""


def short_lived(text):
    return text.replace("$TTL 300", f"$TTL {TTL}").replace("1209600 60", f"1209600 {TTL}")


class Hierarchy:
    def __init__(self, folder, spawn):
        self._folder, self._spawn = folder, spawn
        config = world()
        config["domains"] |= {f"alias.{VIDEO}": {"origin": "origin.example.com"}, f"*.live.{ZONE}": {}}
        for name in ("a", "b"):
            config["caches"][name]["domains"] = [*config["caches"][name]["domains"], f"*.live.{ZONE}"]
        config["domains"] = {name: domain | {"ttl": TTL} for name, domain in config["domains"].items()}
        self.child = node_at(CHILD, folder / "child", spawn, config)
        kept = (
            line
            for line in ZONE_FILE.splitlines(True)
            if not line.startswith(("sub DS", "sub NS ns.example"))
        )
        self.child_zone = short_lived("".join(kept))
        for name in ("old.key", "new.key", "parent.key"):
            (folder / name).write_bytes(generate_key(ed25519=name == "new.key"))
        self.parent = self._plain(PARENT, "example.com", {"dnssec": {"keys": ["../parent.key"]}})
        self._top = self._plain(TOP, "com", {})
        self._grandchild = self._plain(GRANDCHILD, f"sub.{ZONE}", {})
        self._processes = {}

    def _plain(self, address, zone, more):
        caches = {"c": {"addresses": [A], "capacity": 1}}
        config = {
            "zones": {zone: {"file": "static.zone"} | more},
            "domains": {f"v.{zone}": {}},
            "caches": caches,
        }
        site = node_at(address, self._folder / zone, self._spawn, config)
        site.zone = short_lived(f"$TTL 300\n@ SOA ns root 1 7200 1800 1209600 60\n@ NS ns\nns A {address}\n")
        return site

    def _serve(self, site, zone):
        (site.path.parent / "static.zone").write_text(zone)
        if process := self._processes.get(site):
            before = process.log.count("reloaded")
            process.signal(signal.SIGHUP)
            wait_for(lambda: process.log.count("reloaded") > before, "the reload")
        else:
            self._processes[site] = site.start("dns")

    def sign_with(self, *keys):
        signing = {"dnssec": {"keys": [f"../{key}" for key in keys]}} if keys else {}
        self.child.write(self.child.config | {"zones": {ZONE: {"file": "static.zone"} | signing}})
        self._serve(self.child, self.child_zone)

    def delegate(self, key_number):
        """With the DS record of one of the child's keys, or none."""
        lines = self.child.run("dnssec", "ds").stdout.splitlines()
        ds = "" if key_number is None else lines[key_number].replace(" 3600 ", " ")
        rest = f'origin A 203.0.113.10\norigin TXT "x"\ncdn NS ns1.cdn\nns1.cdn A {CHILD}\n{ds}\n'
        self._serve(self.parent, self.parent.zone + rest)

    def start(self):
        with EmbeddedServer(self.child.state_dir):
            publish(Store.open(None, self.child.state_dir), PLAN)
            self.sign_with("old.key")
            wait_for(
                lambda: self.child.metrics(self.child.metrics_port)["steering_dns_plan_version"], "the plan"
            )
        self.delegate(0)
        self._serve(self._grandchild, self._grandchild.zone)
        # Knot Resolver takes up its trust anchor only at a delegation.
        self._serve(self._top, f"{self._top.zone}example NS ns.example\nns.example A {PARENT}\n")
        self.anchor = self.parent.run("dnssec", "ds").stdout.strip()


def start_resolvers(folder, spawn, anchor):
    tag, algorithm, digest_type, digest = anchor.split()[4:]
    (folder / "unbound.conf").write_text(
        f"""server:
          interface: 127.0.0.1@{RESOLVERS["unbound"]}
          username: ""
          chroot: ""
          directory: "."
          pidfile: ""
          use-syslog: no
          val-log-level: 2
          module-config: "subnetcache validator iterator"
          send-client-subnet: {CHILD}
          trust-anchor: "{anchor}"
        stub-zone:
          name: example.com
          stub-addr: {PARENT}
        """
    )
    (folder / "named.conf").write_text(
        f"""options {{ directory "."; pid-file none; session-keyfile none; dnssec-validation yes;
          listen-on port {RESOLVERS["bind"]} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }}; }};
        controls {{ }};
        trust-anchors {{ example.com static-ds {tag} {algorithm} {digest_type} "{digest}"; }};
        zone "example.com" {{ type static-stub; server-addresses {{ {PARENT}; }}; }};
        """
    )
    (folder / "root.hints").write_text(f". 3600 NS root.\nroot. 3600 A {TOP}\n")
    (folder / "kresd.conf").write_text(
        f"""net.listen('127.0.0.1', {RESOLVERS["knot"]})
        net.ipv6 = false
        modules.unload('priming') modules.unload('detect_time_skew') modules.unload('ta_signal_query')
        modules.load('hints') hints.root_file('root.hints')
        trust_anchors.remove('.') trust_anchors.add('{anchor}')
        cache.open(10 * MB) cache.min_ttl(0)
        """
    )
    spawn(need_program("unbound", "unbound"), "-d", "-c", "unbound.conf", cwd=folder)
    spawn(need_program("named", "bind9"), "-g", "-n", "1", "-c", folder / "named.conf", cwd=folder)
    spawn(need_program("kresd", "knot-resolver"), "-n", "-c", "kresd.conf", folder, cwd=folder)
    for resolver in RESOLVERS:
        wait_for(lambda r=resolver: ask(r, "ns.example.com", timeout=1).answer, resolver, 20, NOT_YET)


def ask(resolver, name, type_="A", timeout=10, **settings):
    query = make_query(name, type_, flags=dns.flags.RD, want_dnssec=True, **settings)
    return dns.query.udp_with_fallback(query, "127.0.0.1", port=RESOLVERS[resolver], timeout=timeout)[0]


def verdict(reply):
    return dns.rcode.to_text(reply.rcode()), bool(reply.answer), bool(reply.flags & dns.flags.AD)


@pytest.fixture
def hierarchy(tmp_path, spawn):
    claim()
    made = Hierarchy(tmp_path, spawn)
    made.start()
    start_resolvers(tmp_path, spawn, made.anchor)
    return made


def test_every_kind_of_answer_is_secure(hierarchy):
    # Twice, since resolvers answer from the NSEC records that they have cached (RFC 8198).
    wrong = [
        (resolver, name, type_, got)
        for resolver in RESOLVERS
        for name, type_, rcode, answered in SECURE * 2
        if (got := verdict(ask(resolver, name, type_))) != (rcode, answered, True)
    ]
    assert wrong == []
    for resolver in RESOLVERS:
        assert verdict(ask(resolver, f"v.sub.{ZONE}")) == ("NOERROR", True, False), resolver
    for name in ("x.live", "y.live", "x.live"):
        for subnet, address in (("198.51.100.0/24", A), ("10.79.55.0/24", B)):
            reply = ask("unbound", f"{name}.{ZONE}", subnet=subnet)
            assert (texts(reply.answer)[0], verdict(reply)[2]) == (address, True)

    hierarchy.sign_with("new.key")  # A key that the parent does not list, to show that they do validate.
    for resolver in RESOLVERS:
        wait_for(lambda r=resolver: verdict(ask(r, VIDEO))[0] == "SERVFAIL", resolver, 30)


def test_dnsviz_finds_no_fault(hierarchy, tmp_path):
    dnsviz, names = need_program("dnsviz", "dnsviz"), sorted({name for name, *_ in SECURE} - {f"huge.{ZONE}"})
    servers = ["-x", f"example.com:ns.example.com={PARENT}", "-x", f"com+:ns.com={TOP}"]
    command = [dnsviz, "probe", "-A", "-4", "-a", "example.com", *servers, *names]
    probed = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=100).stdout
    (tmp_path / "anchor").write_text(ask("unbound", "example.com", "DNSKEY").answer[0].to_text())
    (tmp_path / "probed").write_bytes(probed)
    command = [dnsviz, "print", "-t", tmp_path / "anchor", "-r", tmp_path / "probed"]
    lines = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    # "[.]" is secure and "[-]" unsigned. Any other mark is a fault.
    assert [line for line in lines if re.search(r"\[[^.-]|\b[EW]:", line)] == []
    blocks = re.split(r"\n(?! )", "\n".join(lines))
    unsigned = {block.split()[0] for block in blocks if "  [-]" in block}
    assert unsigned and all(name.endswith(f"sub.{ZONE}") for name in unsigned)
    assert sum("[.]" in line for line in lines) > 200


def test_the_manuals_steps_change_the_key_and_then_end_signing_with_no_failed_validation(hierarchy):
    def outlast_the_ttl(secure):
        """`secure` is what resolvers must come to. It is also what they must hold to, if it is true."""
        until = time.monotonic() + TTL + 1.5
        while True:
            last = time.monotonic() > until
            for resolver in RESOLVERS:
                for name, rcode in (
                    (VIDEO, "NOERROR"),
                    (f"x.big.{ZONE}", "NOERROR"),
                    (f"no.{ZONE}", "NXDOMAIN"),
                ):
                    got = verdict(ask(resolver, name))
                    assert got[0] == rcode and (got[2] or not secure), (resolver, name)
            if last:
                return

    outlast_the_ttl(secure=True)
    hierarchy.sign_with("old.key", "new.key")
    outlast_the_ttl(secure=True)
    hierarchy.delegate(1)
    outlast_the_ttl(secure=True)
    hierarchy.sign_with("new.key")
    outlast_the_ttl(secure=True)
    hierarchy.delegate(None)
    outlast_the_ttl(secure=False)
    hierarchy.sign_with()
    outlast_the_ttl(secure=False)
    assert {verdict(ask(resolver, VIDEO)) for resolver in RESOLVERS} == {("NOERROR", True, False)}
