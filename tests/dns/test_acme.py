"""Updates to real nodes that share a store. `field/acme_clients.py` has the real clients."""

import socket
import time
from base64 import b64encode
from queue import Queue
from unittest import mock

import dns.message
import dns.query
import dns.rcode
import dns.tsig
import dns.update
import pytest

from steering.config.errors import ConfigError
from steering.config.load import load_config
from steering.dns.node.reception import Reception, Updates
from steering.dns.protocol.proxy import Client
from steering.dns.responder import Responder
from steering.model.challenges import MAX_PER_NAME, Edit
from steering.model.dns_names import parse_name
from steering.store import keys
from steering.store.store import Store
from tests.dns.in_process import ZONE, ZONE_FILE, Desk, make_table, world, write_config
from tests.dns.running import NodeSite
from tests.dns.validating import validate
from tests.dns.worlds import write_keys
from tests.support.machine import wait_for
from tests.support.processes import spawning
from tests.support.servers import UNWRITABLE, Server

SECRET = bytes(range(32))
NAME = f"_acme-challenge.{ZONE}."


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("acme")
    with spawning(folder) as spawn:
        redis = Server(folder / "redis", spawn).start()
        sites = [
            NodeSite(folder / path, spawn, path, acme={"secret": b64encode(SECRET).decode()})
            for path in ("python", "compiled")
        ]
        for site in sites:
            site.zone_path.write_text(ZONE_FILE + "_acme-challenge.mail CNAME elsewhere.example.\n")
            site.write(site.config | {"redis": redis.url})
            site.process, site.redis = site.start("dns"), redis
        yield sites


@pytest.fixture
def site(fleet, path):
    fleet[0].redis.client.delete(keys.CHALLENGES)
    return fleet[path == "compiled"]


def update(*changes, zone=ZONE, name="acme", secret=SECRET, algorithm="hmac-sha256"):
    message = dns.update.UpdateMessage(
        zone, keyring=(secret and dns.tsig.Key(name, secret, algorithm)) or None
    )
    for method, *arguments in changes:
        getattr(message, method)(*arguments)
    return message


def add(value, name=NAME):
    return "add", name, 60, "TXT", value


def send(site, message, how=dns.query.udp):
    """The reply's code, once dnspython has checked its signature."""
    reply = how(message, "127.0.0.1", port=site.dns_port, timeout=30)
    assert reply.had_tsig == bool(message.tsig)
    return dns.rcode.to_text(reply.rcode())


def wait_for_values(fleet, *values):
    wait_for(lambda: all(sorted(s.ask(NAME, "TXT")) == [f'"{v}"' for v in values] for s in fleet), values, 10)


@pytest.mark.parametrize(
    ("how", "algorithm"), [(dns.query.udp, "hmac-sha256"), (dns.query.tcp, "hmac-sha512")]
)
def test_values_that_one_node_takes_are_answered_by_all_until_they_are_deleted(fleet, site, how, algorithm):
    for changes, values in [
        ([add("a"), add("b"), add("c")], "abc"),
        ([("delete", NAME, "TXT", "b")], "ac"),
        ([("delete", NAME, "TXT"), add("d")], "d"),
        ([("delete", NAME)], ""),
    ]:
        assert send(site, update(*changes, algorithm=algorithm), how) == "NOERROR"
        wait_for_values(fleet, *values)


@pytest.mark.parametrize(
    ("message", "rcode"),
    [
        (update(add("a"), secret=None), "REFUSED"),
        (update(add("a"), add("b", f"www2.{ZONE}.")), "REFUSED"),
        (update(add("a"), ("add", NAME, 60, "A", "192.0.2.1")), "REFUSED"),
        (update(("delete", f"mail.{ZONE}.")), "REFUSED"),
        (update(add("a", f"_acme-challenge.mail.{ZONE}.")), "REFUSED"),
        (update(add("a", f"_acme-challenge.sub.{ZONE}.")), "REFUSED"),
        (update(add("a", f"_acme-challenge.old.{ZONE}.")), "REFUSED"),
        (update(add(f"{'x' * 200} {'x' * 200}")), "REFUSED"),
        (update(*map(add, map(str, range(MAX_PER_NAME + 1)))), "REFUSED"),
        (update(("absent", NAME), add("a")), "REFUSED"),
        (update(add("a", "_acme-challenge.example.org.")), "NOTZONE"),
        (update(add("a"), zone="example.com"), "NOTAUTH"),
    ],
)
def test_any_other_update_is_refused_whole(site, message, rcode):
    assert send(site, message) == rcode
    assert not site.redis.client.exists(keys.CHALLENGES)


@pytest.mark.parametrize(
    ("settings", "late", "error"),
    [
        ({"name": "other"}, 0, 17),
        ({"algorithm": "hmac-sha1"}, 0, 17),
        ({"secret": bytes(32)}, 0, 16),
        ({"secret": bytes(32)}, 400, 16),
        ({}, 400, 18),
    ],
)
def test_a_wrong_key_or_time_gets_the_error_of_rfc_8945(site, settings, late, error):
    with mock.patch("time.time", return_value=time.time() - late):
        packet = update(add("a"), **settings).to_wire()
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.settimeout(30)
        udp.sendto(packet, ("127.0.0.1", site.dns_port))
        reply = dns.message.from_wire(udp.recv(4096), keyring=False)
    assert (reply.rcode(), reply.tsig[0].error, bool(reply.tsig[0].mac)) == (
        dns.rcode.NOTAUTH,
        error,
        error == 18,
    )
    assert not site.redis.client.exists(keys.CHALLENGES)
    assert b64encode(SECRET).decode() not in site.process.log


@pytest.mark.parametrize(
    ("message", "said"),
    [
        (update(add("a"), algorithm="HMAC-MD5.SIG-ALG.REG.INT"), "hmac-md5"),
        (update(*map(add, map(str, range(MAX_PER_NAME + 1)))), f"at most {MAX_PER_NAME} challenges"),
    ],
)
@pytest.mark.slow
def test_the_log_says_why_updates_are_refused_but_not_for_each(tmp_path, spawn, fleet, message, said):
    site = NodeSite(tmp_path, spawn, acme={"secret": b64encode(SECRET).decode()})
    site.write(site.config | {"redis": fleet[0].redis.url})
    node = site.start("dns")
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.settimeout(30)
        for _ in range(50):
            udp.sendto(message.to_wire(), ("127.0.0.1", site.dns_port))
            udp.recv(4096)
    wait_for(lambda: "refused an update from 127.0.0.1" in node.log, "the line")
    assert said in node.log.lower() and node.log.count("refused an update") == 1


def test_an_update_that_the_store_does_not_take_is_not_confirmed(site):
    before = site.metric('updates_total{result="failed"}')
    with UNWRITABLE["NOREPLICAS"](site.redis):
        assert send(site, update(add("a"))) == "SERVFAIL"
    assert site.metric('updates_total{result="failed"}') == before + 1
    assert send(site, update(add("a"))) == "NOERROR"


def test_a_value_expires_after_an_hour_and_all_names_together_have_a_limit(fleet, site):
    config, raw = load_config(site.path, {}), site.redis.client
    challenges = Store.open(config.redis, config.state_dir).challenges
    assert challenges.edit([Edit("add", parse_name(NAME[:-1]), b"\1a")])
    (field,) = set(raw.hkeys(keys.CHALLENGES)) - {b"version"}
    assert int(raw.hget(keys.CHALLENGES, field)) == pytest.approx(time.time() + 3600, abs=60)
    wait_for_values(fleet, "a")
    raw.hset(keys.CHALLENGES, mapping={field: int(time.time()) + 1, "version": "sooner"})
    wait_for_values(fleet)
    many = [Edit("add", parse_name(f"_acme-challenge.{n}.example"), b"\1a") for n in range(1001)]
    assert not challenges.edit(many) and challenges.edit(many[1:])


def test_a_challenge_is_signed_and_hides_no_host_from_a_wildcard(tmp_path, path):
    config = write_config(
        tmp_path, world(zones={ZONE: {"file": "static.zone"} | write_keys(tmp_path, "a", "b")})
    )
    name = f"_acme-challenge.eu.shop.big.{ZONE}"
    desk = Desk(make_table(config, challenges={parse_name(name): [b"\1a"]}), path)
    validate(desk, name, "TXT")
    assert desk.addresses(name, "TXT") == ['"a"']
    for host in ("shop", "eu.shop", "us.shop", "x.eu.shop", "other"):
        validate(desk, f"{host}.big.{ZONE}")
        assert desk.addresses(f"{host}.big.{ZONE}")[0].startswith("198.18.4.")
        assert desk.was_compiled == (path == "compiled")
        validate(desk, f"{host}.big.{ZONE}", "TXT")
        assert not desk.addresses(f"{host}.big.{ZONE}", "TXT")


def test_updates_count_against_the_rate_limit(tmp_path):
    limit = {"responses_per_second": 5, "slip": 0}
    settings = {"acme": {"secret": b64encode(SECRET).decode()}, "rate_limit": limit}
    desk, waiting = Desk(make_table(write_config(tmp_path, world(dns=settings))), "python"), Queue()
    now = time.time()
    responder = Responder(
        desk.table, desk.counts, desk.memory.buckets, desk.memory.signatures, clock=lambda: now
    )
    reception = Reception(responder, Updates(waiting, {}), None)
    for _ in range(100):
        reception.take(update(add("a")).to_wire(), Client(bytes(4), 1), False, lambda _: None)
    assert waiting.qsize() == 5


def test_a_secret_without_its_key_is_not_shown(tmp_path):
    secret = b64encode(SECRET).decode()
    with pytest.raises(ConfigError) as refusal:
        write_config(tmp_path, world(dns={"acme": {secret: None}}))
    assert "dns.acme" in str(refusal.value) and secret[:8] not in str(refusal.value)
