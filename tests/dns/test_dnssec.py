"""Signing, as far as it can be seen without a resolver. `field/validators.py` has those."""

import signal
import stat
import subprocess
import time

import dns.dnssec
import dns.flags
import dns.message
import dns.name
import dns.rdatatype
import pytest

from steering.cli.last_config import ConfigSource
from steering.dns import counters
from steering.dns.table.worker_setup import read_secrets
from tests.dns.in_process import VIDEO, ZONE, ZONE_FILE, Desk, make_table, plan_of, world, write_config
from tests.dns.running import NodeSite
from tests.dns.validating import merged, validate
from tests.dns.worlds import PLAN, write_keys
from tests.support.machine import wait_for
from tests.support.needs import need_program
from tests.support.processes import run_steering

DAY, HOUR = 86400, 3600
GB = "10.79.55.0/24"


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("signed")
    return write_config(folder, world(zones={ZONE: {"file": "static.zone"} | write_keys(folder, "a", "b")}))


@pytest.fixture
def desk(signed, path):
    return Desk(make_table(signed, PLAN), path)


@pytest.mark.parametrize(
    "name", ["video", "list.video", "alias.video", "x.big", "to-big", "mail", "b", "no", "x.wild"]
)
def test_every_record_set_is_signed_by_every_key_and_a_second_answer_is_compiled(desk, path, name):
    for type_ in ("A", "AAAA", "TXT"):
        for subnet in ("198.51.100.0/24", "198.51.100.0/24"):
            validate(desk, f"{name}.{ZONE}", type_, subnet=subnet)
        assert desk.was_compiled == (path == "compiled")


def test_a_client_that_does_not_ask_for_dnssec_gets_none(desk):
    for name in (VIDEO, f"no.{ZONE}", f"x.big.{ZONE}"):
        reply = desk.ask(name, use_edns=0)
        assert {records.rdtype.name for records in reply.answer + reply.authority} <= {"A", "SOA"}


def test_shuffled_lists_and_random_names_need_no_more_signing(desk):
    def signings(names):
        before = desk.counts[counters.SIGNINGS]
        for name in names:
            desk.ask(name, want_dnssec=True, subnet=GB)
        return desk.counts[counters.SIGNINGS] - before

    assert signings([VIDEO] * 200) == 3 * 2  # Three lists, and two keys.
    assert signings(f"{n}.x.big.{ZONE}" for n in range(200)) <= 2 * 2
    assert signings(f"n{n}.{ZONE}" for n in range(200)) <= 3 * 2


def test_a_repeated_list_is_signed_once_however_it_is_weighted(signed, path):
    name = f"list.{VIDEO}"
    plan = plan_of({("ga", name): {"a": 3, "b": 13}, ("gb", name): {"a": 11, "b": 5}})
    desk = Desk(make_table(signed, plan), path)
    for subnet in (GB, "198.51.100.0/24"):
        validate(desk, name, subnet=subnet)
    assert desk.was_compiled == (path == "compiled")
    assert desk.counts[counters.SIGNINGS] == 2 * 2  # The keys and the list, by two keys.


def test_signatures_allow_for_wrong_clocks_and_are_renewed_with_ten_days_left(desk):
    inceptions = set()
    for step in [HOUR * 7] * 60 + [-5 * DAY, 400 * DAY]:
        desk.now += step
        for skew in (-2 * HOUR, 10 * DAY):
            inceptions |= {
                signature.inception
                for signature in validate(desk, VIDEO, skew=skew, subnet="198.51.100.0/24")
            }
    assert 5 <= len(inceptions) <= 14


def test_a_damaged_entry_in_the_table_is_signed_again(desk):
    (signature, _) = validate(desk, f"mail.{ZONE}")
    table = desk.memory.signatures
    table[table.obj.find(signature.signature)] ^= 1
    validate(desk, f"mail.{ZONE}")


def test_a_signed_list_that_does_not_fit_is_truncated_and_not_cut(desk):
    assert desk.ask(f"x.big.{ZONE}", "AAAA", want_dnssec=True, payload=512).flags & dns.flags.TC
    assert len(validate(desk, f"x.big.{ZONE}", "AAAA", tcp=True)) == 4
    assert len(merged(desk).answer[0]) == 16


def test_the_chain_lists_the_names_that_are_ours_in_order_and_no_glue(desk):
    def following(name):
        label, _, rest = name.partition(".")
        # The record of a delegation is seen only in the denial of a name just after it.
        reply = desk.ask(f"sub\\000.{rest}" if label == "sub" else name, "NSEC", want_dnssec=True)
        (records,) = (
            r for r in reply.answer + reply.authority if (str(r.name), r.rdtype.name) == (name, "NSEC")
        )
        return str(records[0].next)

    names = [f"{ZONE}."]
    while (name := following(names[-1])) != names[0]:
        names.append(name)
    assert names == sorted(names, key=dns.name.from_text)
    assert {f"{VIDEO}.", f"*.big.{ZONE}.", f"sub.{ZONE}."} <= set(names)
    assert not {f"ns.sub.{ZONE}.", f"b.{ZONE}."} & set(names)


def test_the_zone_files_cds_record_replaces_ours(tmp_path):
    (tmp_path / "other.zone").write_text(ZONE_FILE + "@ CDS 0 0 0 00\n")
    config = write_config(tmp_path, world(zones={ZONE: {"file": "other.zone"} | write_keys(tmp_path, "a")}))
    desk = Desk(make_table(config, plan_of({})), "python")
    assert (desk.addresses(ZONE, "CDS"), desk.addresses(ZONE, "CDNSKEY")) == (["0 0 0 00"], [])


@pytest.mark.slow
def test_keygen_writes_a_private_file_once_and_ds_prints_what_bind_derives(tmp_path):
    key = tmp_path / "cdn.key"
    assert run_steering("dnssec", "keygen", "-o", key).returncode == 0
    written, again = key.read_bytes(), run_steering("dnssec", "keygen", "-o", key)
    assert (stat.S_IMODE(key.stat().st_mode), again.returncode, key.read_bytes()) == (0o600, 1, written)
    assert "never overwritten" in again.stderr

    config = write_config(
        tmp_path, world(zones={ZONE: {"file": "static.zone", "dnssec": {"keys": ["cdn.key"]}}})
    )
    desk = Desk(make_table(config), "python")
    ours = run_steering("dnssec", "ds", "-c", config.path).stdout
    assert ours.split(" DS ")[1].strip() == desk.addresses(ZONE, "CDS")[0]
    command = [need_program("dnssec-dsfromkey", "bind9-utils"), "-2", "-f", "-", ZONE]
    theirs = subprocess.check_output(
        command, input=desk.ask(ZONE, "DNSKEY").answer[0].to_text() + "\n", text=True
    )
    assert ours.lower().split()[-4:] == theirs.lower().split()[-4:]

    key.write_text("no key")
    checked = run_steering("check", "-c", config.path)
    assert checked.returncode == 1 and "must be a private key in PEM form" in checked.stderr
    key.unlink()
    checked = run_steering("check", "-c", config.path)
    assert checked.returncode == 0 and "no DNS node starts without it" in checked.stderr


def test_a_node_without_a_store_signs_shows_the_time_left_and_outlasts_the_loss_of_its_key(tmp_path, spawn):
    site = NodeSite(tmp_path, spawn, "compiled", workers=2)
    site.write(site.config | {"zones": {ZONE: {"file": "static.zone"} | write_keys(tmp_path, "a")}})
    node = site.start("dns")
    left = site.metric(f'signature_expiry_timestamp_seconds{{zone="{ZONE}"}}') - time.time()
    assert 13.9 * DAY < left <= 14 * DAY
    (tmp_path / "a").unlink()
    node.signal(signal.SIGHUP)
    wait_for(lambda: "reload failed" in node.log and "cannot be read" in node.log, "the refusal")
    assert {len(site.ask(f"mail.{ZONE}", want_dnssec=True)) for _ in range(30)} == {2}
    assert site.metric("signings_total") == 1


def test_a_restarted_node_keeps_the_config_whose_keys_it_could_read(tmp_path):
    zone = {"file": "static.zone"} | write_keys(tmp_path, "a")
    path = write_config(tmp_path, world(zones={ZONE: zone})).path
    with (tmp_path / "kept").open("w+b") as kept:
        ConfigSource(path, kept.fileno()).start(read_secrets)
        write_config(tmp_path, world(zones={ZONE: zone | {"dnssec": {"keys": ["typo"]}}}))
        config, outdated = ConfigSource(path, kept.fileno()).start(read_secrets)
    assert ([key.name for key in config.key_files[ZONE]], outdated) == (["a"], True)
