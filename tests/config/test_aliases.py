"""Which domain's traffic a host name is: by the `aliases` key, and by CNAMEs in the config's own zones."""

import json
from pathlib import Path

import pytest

from steering.config.sections.fleet import MAX_ALIASES
from steering.config.tables.demand import read_demand
from steering.model.grid import Flow
from tests.config.writing import load, refused

VIDEO, IMAGES, LIVE = "video.cdn.example.com", "images.cdn.example.com", "*.live.cdn.example.com"
HEAD = "$TTL 300\n@ SOA ns.example.net. root 1 2 3 4 5\n@ NS ns.example.net.\n"


def config(video=(), images=(), cdn="", org="", origin="203.0.113.10"):
    """Video's entry is on line 3, and that of images on line 4. `cdn` and `org` are each zone's records."""
    domains = {VIDEO: {"origin": origin, "aliases": video}, IMAGES: {"aliases": images}, LIVE: {}}
    return load(
        {"cdn.zone": HEAD + cdn, "org.zone": HEAD + org},
        zones="{cdn.example.com: {file: cdn.zone}, ours.example: {file: org.zone}}",
        domains="".join(f"\n  '{name}': {json.dumps(entry)}" for name, entry in domains.items()),
    )


@pytest.mark.parametrize(
    ("host", "domain"),
    [
        ("www.example.org", VIDEO),
        ("WWW.Example.org.", VIDEO),
        ("a.www.example.org", None),
        ("a.b.shop.example.org", VIDEO),
        ("shop.example.org", None),
        ("pictures.shop.example.org", IMAGES),
        ("a.eu.shop.example.org", IMAGES),
        ("a.live.cdn.example.com", LIVE),
    ],
)
def test_a_host_goes_by_its_own_name_or_else_by_the_closest_wildcard(host, domain):
    loaded = config(
        video=["WWW.example.org.", "*.shop.example.org"],
        images=["pictures.shop.example.org", "*.eu.shop.example.org"],
    )
    assert loaded.network.topology.steered_domain(host) == domain
    assert not loaded.warnings


def test_one_alias_needs_no_list_and_a_repeat_is_harmless():
    for aliases in ("www.example.org", ["www.example.org", "WWW.example.org"]):
        assert config(aliases).network.topology.aliases == {"www.example.org": VIDEO}


@pytest.mark.parametrize(
    ("host", "domain"),
    [
        ("watch.cdn.example.com", VIDEO),
        ("www.ours.example", VIDEO),
        ("tv.ours.example", LIVE),
        ("special.live.cdn.example.com", IMAGES),
        ("via.ours.example", VIDEO),
        ("a.b.any.ours.example", IMAGES),
        ("mail.any.ours.example", None),
        ("below.mail.any.ours.example", None),
        ("away.ours.example", None),
        ("round.ours.example", None),
        ("fixed.ours.example", None),
    ],
)
def test_a_cname_in_the_zones_is_an_alias_of_the_domain_that_it_leads_to(host, domain):
    cdn = "watch CNAME Video\nspecial.live CNAME images\nstatic.live A 192.0.2.99\n"
    org = (
        "www CNAME watch.cdn.example.com.\n"
        "tv CNAME one.live.cdn.example.com.\n"
        "via CNAME www.example.org.\n"
        "*.any CNAME images.cdn.example.com.\n"
        "mail.any A 192.0.2.25\n"
        "away CNAME elsewhere.example.net.\n"
        "round CNAME about\nabout CNAME round\n"
        "fixed CNAME static.live.cdn.example.com.\n"
    )
    assert config(["www.example.org"], cdn=cdn, org=org).network.topology.steered_domain(host) == domain


def test_a_name_that_no_url_can_hold_is_no_alias():
    assert config(cdn='a\\"\\;b CNAME video\ndot\\.ted CNAME video\n').network.topology.aliases == {}


def test_a_wildcard_alias_does_not_cover_the_origin():
    network = config(["*.example.org"], origin="origin.example.org").network
    assert network.topology.steered_domain("www.example.org") == VIDEO
    assert network.topology.steered_domain("origin.example.org") is None


def test_an_alias_of_two_domains_is_refused_with_both_lines():
    assert refused(config, ["www.example.org"], ["a.example.org", "WWW.example.org"]) == [
        f"steering.yaml:4: domains.{IMAGES}.aliases: "
        f"www.example.org is an alias of both {IMAGES} and {VIDEO} (line 3)"
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"video": [IMAGES]}, "is steered itself"),
        ({"video": ["a.cdn.example.com"], "cdn": "a CNAME images\n"}, f"its zone leads it to {IMAGES}"),
        ({"video": ["a.live.cdn.example.com"]}, f"its zone leads it to {LIVE}"),
        ({"video": ["www.example.org"], "origin": "www.example.org"}, "loop of CNAMEs"),
        ({"video": ["https://www.example.org/"]}, "with no scheme, port or path"),
        ({"video": ["www.*.example.org"]}, "may have * only as its whole first label"),
        ({"video": ["☃.example"]}, "is not a valid international name"),
        ({"video": ['a"; b.example']}, "must be a host name"),
        ({"video": "a.example, b.example"}, "must be a host name"),
        ({"video": [f"h{n}.example.org" for n in range(MAX_ALIASES + 1)]}, "at most 1"),
    ],
)
def test_a_bad_alias_is_refused_with_its_line_and_cause(keys, words):
    (mistake,) = refused(config, **keys)
    assert mistake.startswith(f"steering.yaml:3: domains.{VIDEO}.")
    assert words in mistake


def test_an_alias_in_the_zones_that_nothing_leads_to_the_domain_gets_a_warning():
    (warning,) = config(["www.ours.example"]).warnings
    assert f"no CNAME there leads it to {VIDEO}" in warning
    assert not config(["www.ours.example"], org=f"www CNAME {VIDEO}.\n").warnings


def test_a_demand_table_sums_a_domain_and_its_aliases():
    network = config(["*.example.org"], cdn="watch CNAME video\n").network
    rows = f"berlin,{VIDEO},1\nberlin,www.example.org,20\nberlin,watch.cdn.example.com,300\n"
    Path("demand.csv").write_text("group,domain,load\n" + rows)
    assert read_demand(Path("demand.csv"), network) == {Flow("berlin", VIDEO): 321}
