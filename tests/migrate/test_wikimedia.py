"""Wikimedia's gdnsd folder, migrated with no edit and run beside gdnsd. No address in it is contacted."""

import csv
import json
import socket
import tarfile
from ipaddress import ip_network
from itertools import cycle, islice

import pytest

from steering.compare.client import Question
from steering.compare.replies import read_reply
from steering.config.load import load_config
from steering.dns.protocol import wire
from steering.model.dns_names import parse_name
from tests.migrate.gdnsd import start_gdnsd
from tests.support.machine import free_port, wait_for
from tests.support.needs import real_data
from tests.support.processes import STEERING, run_steering, spawning

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]
SITES = ["eqiad", "codfw", "ulsfo", "esams", "drmrs", "eqsin", "magru"]


class Both:
    def __init__(self, home, spawn):
        with tarfile.open(real_data("gdnsd/wikimedia.tar.gz")) as archive:
            archive.extractall(home, filter="data")
        self.folder, self.path, self._spawn = home / "wikimedia", home / "out/steering.yaml", spawn
        self.theirs, self.ours, self._gdnsd = free_port(), free_port(), None
        options = self.folder / "config-options"
        options.write_text(options.read_text().replace(":5353", f":{self.theirs}"))
        self.migration = run_steering("migrate", "gdnsd", self.folder, "-o", self.path.parent)
        self.config = load_config(self.path, {})
        assert not self.config.health.check and not self.config.health.checks
        self.env = {
            "STEERING_DNS_LISTEN": f"127.0.0.1:{self.ours}",
            "STEERING_API_LISTEN": f"127.0.0.1:{free_port()}",
            "STEERING_DNS_METRICS_LISTEN": f"127.0.0.1:{free_port()}",
        }
        service = spawn(*STEERING, "up", "-c", self.path, env=self.env)
        wait_for(lambda: self.run("status").returncode == 0 and "following plan" in service.log, "a plan")
        self.restart_gdnsd("")

    def run(self, *arguments):
        return run_steering(*arguments, "-c", self.path, env=self.env, timeout=800)

    def restart_gdnsd(self, admin_state):
        if self._gdnsd:
            self._gdnsd.stop()
        (self.folder / "state").mkdir(exist_ok=True)
        (self.folder / "state/admin_state").write_text(admin_state)
        self._gdnsd = start_gdnsd(self._spawn, self.folder, self.theirs)

    def differences(self, questions):
        """Also the number of different answers."""
        found, kinds, questions = [], set(), iter(questions)
        while batch := list(islice(questions, 100)):
            queries = [number.to_bytes(2) + question.packed()[2:] for number, question in enumerate(batch)]
            replies = (_exchange(port, queries) for port in (self.ours, self.theirs))
            for question, *pair in zip(batch, *replies, strict=True):
                ours, theirs = (read_reply(reply, question.name) for reply in pair)
                ours, theirs = (
                    (frozenset(own.records), own.rcode, own.ttl, own.is_referral) for own in (ours, theirs)
                )
                kinds.add(theirs)
                found += [(question, ours, theirs)] * (ours != theirs)
        return found, len(kinds)


def _exchange(port, queries):
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.settimeout(30)
        udp.connect(("127.0.0.1", port))
        for query in queries:
            udp.send(query)
        return sorted(udp.recv(4096) for _ in queries)


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    home = tmp_path_factory.mktemp("wikimedia")
    with spawning(home) as spawn:
        yield Both(home, spawn)


def test_the_config_is_short_and_what_is_left_out_is_listed(both):
    assert both.migration.returncode == 0
    assert "zones/wikimedia.org:132: reflect!edns is left out" in both.migration.stdout
    assert len(both.config.zones) == 795 and len(both.path.read_text().splitlines()) < 600
    assert set(SITES) <= set(both.config.network.fleet.sites)


@pytest.mark.parametrize("down", [None, *SITES])
def test_every_client_gets_gdnsds_addresses(both, down):
    """Each client asks for each domain, whose names take turns. `compare` asks for every name."""
    with real_data("gdnsd/clients.csv").open() as table:
        clients = [ip_network(row["network"]) for row in csv.DictReader(table)]
    questions = [
        Question(name, type_, client)
        for domain in both.config.network.domains.values()
        for client, name in zip(clients, cycle(map(parse_name, (domain.name, *domain.names))))
        for type_ in (wire.A, wire.AAAA)
    ]
    both.restart_gdnsd(f"*/{down} => DOWN\n" if down else "")
    assert not down or both.run("drain", "--site", down, "--force").returncode == 0
    try:
        wait_for(lambda: not both.differences(questions[::37])[0], "the plan", 10)
    finally:
        differences, kinds = both.differences(questions)
        assert not down or both.run("restore", "--site", down).returncode == 0
        assert (len(differences), differences[:5]) == (0, []) and kinds > 40


def test_every_static_record_set_is_gdnsds(both):
    both.restart_gdnsd("")
    questions = [
        Question(name, type_)
        for zone in both.config.zones
        for name, node in zone.nodes()
        for type_ in node.records
    ]
    differences, kinds = both.differences(questions)
    assert (len(differences), differences[:5]) == (0, []) and len(questions) > 600_000 and kinds > 1000


def test_compare_finds_every_steered_name_the_same(both):
    compare = [
        "compare",
        "--against",
        f"127.0.0.1:{both.theirs}",
        "--rate",
        "50000",
        "--only",
        "steered",
        "--json",
    ]
    both.restart_gdnsd("")
    same = json.loads(both.run(*compare).stdout)
    assert same["same"] and same["questions"]["steered"] > 60_000
    both.restart_gdnsd("*/esams => DOWN\n")
    assert both.run(*compare, "--zone", "wikimedia.org", "--down", "esams").returncode == 0
