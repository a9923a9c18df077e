"""`steering compare`, against the real gdnsd."""

import json
import time

import pytest

from steering.compare.client import Client, Question
from steering.compare.replies import read_reply
from steering.config.sections.values import Endpoint
from steering.model.dns_names import parse_name
from tests.migrate.gdnsd import ZONE, Pair, write_folder
from tests.support.machine import free_port
from tests.support.processes import run_steering, spawning

pytestmark = pytest.mark.slow
CONFIG = """plugins => {
  geoip => { maps => { m => { datacenters => [us, eu], nets => { 198.51.100.0/24 => [eu, us] } } }
    resources => { www => { map => m, dcmap => { us => 192.0.2.1, eu => [192.0.2.2, 192.0.2.3] } } } }
  weighted => { w => { a => [192.0.2.4, 30], b => [192.0.2.5, 10] } } }"""
RECORDS = f"""www 60 DYNA geoip!www
w 60 DYNA weighted!w
mail 100 MX 10 Mail.Example.NET.
alias CNAME www
one 60 A 192.0.2.2
big TXT "{"x" * 2000}"
child NS ns.example.net.
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    home = tmp_path_factory.mktemp("compare")
    with spawning(home) as spawn:
        yield Pair(write_folder(home / "gdnsd", CONFIG, RECORDS), spawn)


def compare(made, *arguments, edits=()):
    """With a copy of the config and its zone, in which some text is replaced."""
    text, zone = made.text.replace(f"zones/{ZONE}", "edited"), (made.output / "zones" / ZONE).read_text()
    for old, new in edits:
        assert old in text + zone
        text, zone = text.replace(old, new), zone.replace(old, new)
    (made.output / "edited").write_text(zone)
    (path := made.output / "edited.yaml").write_text(text)
    return run_steering(
        "compare", "--against", f"127.0.0.1:{made.port}", "-c", path, "--rate", 50_000, *arguments
    )


def test_a_migrated_config_is_the_same(made):
    run = compare(made, "--subnets", 1)
    assert (run.returncode, run.stdout) == (
        0,
        "All 12 steered answers and 8 static record sets are the same.\n",
    )
    assert "20 of 20 (100%), 0 differ" in run.stderr


def test_differences_are_summed_up_by_cause(made):
    edits = [("192.0.2.1", "192.0.2.99"), ("weight: 30", "weight: 15"), ("mail 100", "mail 200")]
    edits += [
        ("alias", "added"),
        ("child NS ns.", "child NS other."),
        ("192.0.2.3", '192.0.2.3, "2001:db8::3"'),
    ]
    run = compare(made, "--json", "--subnets", 1, edits=edits)
    causes = json.loads(run.stdout)["causes"]
    assert run.returncode == 1
    assert {cause: own["count"] for cause, own in causes.items()} == {
        "steered addresses": 2,
        "shares": 2,
        "TTL": 1,
        "response code": 1,
        "static records": 1,
        "IP version": 1,
    }
    moved, _ = causes["steered addresses"]["examples"]
    assert (moved["name"], moved["ours"], moved["theirs"]) == (f"www.{ZONE}.", "192.0.2.99", "192.0.2.1")


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("198.51.100.0/24", "198.51.100.0/22", "www"),
        ("198.51.100.0/24", '198.51.100.0/24, "2001:db8::/48"', "www"),
        ("strict: true", f"strict: true, names: [one.{ZONE}]", "one"),
    ],
    ids=["part of a group", "its IPv6 clients", "a further name with fewer addresses"],
)
def test_a_difference_beyond_a_groups_first_subnet_or_a_domains_first_name_is_found(made, old, new, name):
    run = compare(made, "--json", "--only", "steered", edits=[(old, new), ("\none 60 A", "\n;")])
    examples = json.loads(run.stdout)["causes"]["steered addresses"]["examples"]
    assert {own["name"] for own in examples} == {f"{name}.{ZONE}."}
    assert any(own["ours"] == "192.0.2.2, 192.0.2.3" for own in examples)


def test_ttls_can_be_passed_over_and_a_site_taken_to_be_down(made):
    assert compare(made, "--only", "static", "--ignore-ttl", edits=[("mail 100", "mail 200")]).returncode == 0
    run = compare(made, "--down", "eu")
    assert run.returncode == 1 and "here:  192.0.2.1\n    there: 192.0.2.2, 192.0.2.3" in run.stdout


def test_queries_keep_to_the_rate(made):
    client, began = Client(Endpoint("127.0.0.1", made.port), 200), time.monotonic()
    assert all(client.ask(Question(parse_name(ZONE), 6)).records for _ in range(41))
    assert time.monotonic() - began >= 0.2


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--down", "ue"], "--down: "),
        (["--zone", "example.org"], "--zone: "),
        (["--against", "127.0.0.1:0"], "a port is from 1 to 65535"),
        (["--against", "127.0.0.1:{port}"], "no DNS server answers at 127.0.0.1:"),
    ],
)
def test_a_wrong_argument_is_named(made, arguments, said):
    run = compare(made, *(text.format(port=free_port()) for text in arguments))
    assert run.returncode == 1 and said in run.stderr and "Traceback" not in run.stderr


def test_name_servers_count_as_a_referral_only_if_the_name_has_no_answer():
    name = parse_name(ZONE)
    head = bytes.fromhex("0000 8000 0001 0001 0001 0000") + name + b"\0\1\0\1"
    address, server = (
        bytes.fromhex("c00c 0001 0001 0000003c 0004 c0000201"),
        bytes.fromhex("c00c 0002 0001 0000003c 0002 c00c"),
    )
    assert str(read_reply(head + address + server, name)) == "192.0.2.1"
    assert str(read_reply(head + b"\1x" + address + server, name)) == f"a referral to NS {ZONE}."
