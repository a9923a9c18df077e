"""A cache's entry gets the same checks in the file and over the API."""

import json
import pickle
from pathlib import Path

import pytest

from steering.config.load import load_config
from steering.config.sections.allocation import Weights
from steering.config.submission import as_written, check_submission
from steering.config.zones.cnames import Cnames
from tests.config.writing import load, refused

FRA = {"addresses": ["192.0.2.10"], "capacity": 1000, "location": [50.11, 8.68]}
HIRED = {"host": "customer.provider.example", "capacity": 5000}
VIDEO = "video.cdn.example.com"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_cache(entry, **sections):
    return load(caches=json.dumps({"fra-1": FRA, "new": entry}), **sections)


def submit(entry, name="new", **sections):
    config = load(**sections)
    return check_submission(
        config.network, Cnames(config.zones, config.network.domains), name, as_written(entry)
    )


@pytest.mark.parametrize(
    ("entry", "field", "said"),
    [
        ({"capacity": 1}, "addresses", "is required, or else host or addresses_from"),
        ({"addresses": [], "capacity": 1}, "addresses", "must list at least 1"),
        ({"addresses": [7], "capacity": 1}, "addresses", "7 is not an IP address"),
        ({"host": "a.example", "capacity": 0}, "capacity", "must be"),
        (HIRED | {"addresses": ["192.0.2.9"]}, "host", "cannot be given with addresses"),
        (HIRED | {"addresses_from": "a.example"}, "addresses_from", "cannot be given with host"),
        (HIRED | {"host": "192.0.2.9"}, "host", "addresses go under `addresses`"),
        (HIRED | {"host": "2001:db8::1"}, "host", "addresses go under `addresses`"),
        (HIRED | {"host": "https://a.example/"}, "host", "no scheme, port or path"),
        (HIRED | {"host": "*.a.example"}, "host", "must be a host name"),
        (HIRED | {"host": ""}, "host", "must be a host name"),
        (HIRED | {"host": ["a.example"]}, "host", "must be text"),
        (HIRED | {"host": VIDEO}, "host", f"leads back to {VIDEO}, in a loop"),
        ({"addresses_from": "a.example:80", "capacity": 1}, "addresses_from", "no scheme, port or path"),
        (HIRED | {"price": -1}, "price", "must be at least 0, got -1"),
        (HIRED | {"price": "$0.80"}, "price", "must be a number"),
        (HIRED | {"price": float("nan")}, "price", "must be a finite number"),
        (HIRED | {"capacity": True}, "capacity", "must be a number, got true"),
        (HIRED | {"prize": 1}, "prize", "unknown key; did you mean price?"),
        (HIRED | {"domains": ["vidoe.cdn.example.com"]}, "domains", f"did you mean {VIDEO}?"),
        (HIRED | {"peers": ["fra-1"]}, "peers", "new is a host name"),
        (HIRED | {"radius_km": 5}, "radius_km", "needs the cache's location"),
        (HIRED | {"location": [91, 0]}, "location", "from -90 to 90"),
    ],
)
def test_a_mistake_names_its_field_in_the_same_words_either_way(entry, field, said):
    (mistake,) = submit(entry).mistakes.items()
    assert mistake[0] == field and said in mistake[1]
    (line,) = refused(with_cache, entry)
    assert line.lower() == f"steering.yaml:3: caches.new.{field}: {mistake[1]}".lower()


@pytest.mark.parametrize(
    ("name", "where"),
    [("cdn.example.com", "at the zone's apex"), ("txt.cdn.example.com", "beside its TXT record")],
)
def test_a_host_name_cannot_serve_where_there_can_be_no_cname(name, where):
    sections = {
        "files": {"z": 'txt 60 TXT "a"\n'},
        "zones": "{cdn.example.com: {file: z, nameservers: [ns.example.net]}}",
        "domains": json.dumps({VIDEO: {}, name: {}}),
    }
    said = f"is answered as a CNAME, which {name} cannot have {where}"
    assert said in refused(with_cache, HIRED, **sections)[0]
    assert said in submit(HIRED, **sections).mistakes["host"]
    assert not with_cache(HIRED | {"domains": [VIDEO]}, **sections).warnings


def test_a_loop_through_an_alias_and_another_domains_origin_is_found():
    domains = json.dumps(
        {VIDEO: {"aliases": ["www.example.org"]}, "b.cdn.example.com": {"origin": "www.example.org"}}
    )
    entry = HIRED | {"host": "b.cdn.example.com", "domains": [VIDEO]}
    assert "in a loop" in submit(entry, domains=domains).mistakes["host"]


def test_a_host_name_reaches_every_group_and_limits_no_family():
    config = load(
        domains=json.dumps({VIDEO: {}}),
        caches=json.dumps({"fra-1": FRA | {"addresses": ["192.0.2.10", "2001:db8::1"]}, "a": HIRED}),
        groups="{berlin: {networks: [198.51.100.0/24], location: [52.5, 13.4]}, lost: {networks: 10.0.0.1}}",
    )
    assert [list(config.network.reach(g)) for g in ("berlin", "lost")] == [["fra-1", "a"], ["a"]]
    assert config.network.families(VIDEO) == {4, 6}
    (warning,) = config.warnings
    assert "groups.lost: reaches no cache but a" in warning


def test_names_are_taken_as_people_write_them():
    assert with_cache(HIRED | {"host": " Straße.Example. "}).network.hosts == {"new": "xn--strae-oqa.example"}
    pods = with_cache({"addresses_from": "Pods.Example.", "capacity": 1}).network.caches["new"]
    assert (pods.addresses_from, pods.addresses) == ("pods.example.", ())


def test_a_submission_is_told_what_it_does_to_the_address_families():
    assert "its origin has no IPv6" in submit(FRA | {"addresses": ["2001:db8::1"]}).warnings[0]
    dual = {
        "domains": json.dumps({VIDEO: {}}),
        "caches": '{a: {addresses: [192.0.2.1, "2001:db8::1"], capacity: 1}}',
    }
    assert submit(FRA, **dual).warnings == []


def test_a_submission_needs_a_name_that_the_file_would_take():
    assert list(submit(HIRED, name="a b").mistakes) == ["name"]


def test_weights_that_an_older_release_pickled_get_a_price():
    weights = Weights()
    del vars(weights)["price"]
    assert pickle.loads(pickle.dumps(weights)).price == 1


def test_the_example_is_valid():
    config = load_config(Path(__file__).parents[2] / "examples/multi-cdn/steering.yaml", {})
    assert config.network.hosts and not config.warnings
