"""A small config for each plugin and option, migrated and asked beside the real gdnsd."""

from pathlib import Path

import pytest
import yaml

from steering.config.load import load_config
from steering.model.fallbacks import stranded
from tests.migrate.gdnsd import CLIENTS, HEAD, ZONE

pytestmark = pytest.mark.slow
ONE = CLIENTS[:1]
SITES = ["us", "eu", "ap"]
DCMAP = """dcmap => {
  us => { addrs_v4 => [192.0.2.1, 192.0.2.2], addrs_v6 => 2001:db8::1 }
  eu => { addrs_v4 => 192.0.2.3, addrs_v6 => 2001:db8::3 }
  ap => 192.0.2.4 }"""
COORDINATES = "auto_dc_coords => { us => [38.9, -77], eu => [50.1, 8.7], ap => [1.3, 103.9] }"
MAPS = {
    "regions": """map => { default => [us, eu], NA => { US => { TX => [eu, us] } } as => [ap, us]
        EU => { default => [eu, us, ap], NO => [us, eu], DE => { BY => [ap, eu] }
                GB => { KEN => [ap, us], ENG => { default => [us, ap], LDS => [eu, ap] } } } }""",
    "cities": "map => { NA => { US => { Dallas => [ap, eu], CA => { Fresno => [eu, ap] } } } }",
    "a country in two continents": """map => { EU => { RU => [eu, us] }
        AS => { default => [ap, us], DE => [us, ap] } }""",
    "nets": """map => { EU => [eu, us] } nets => { 203.0.113.0/24 => [ap, eu], 203.0.113.128/25 => [eu, ap]
        198.18.0.128/25 => [us, ap], 2001:db8:ff::/48 => [ap, us], ::198.19.0.0/112 => [eu, us] }""",
    "a file of nets": "nets => listed map => { SA => [eu, ap] }",
    "auto": COORDINATES,
    "auto with a limit": COORDINATES + " auto_dc_limit => 2 map => { NA => { US => { TX => [ap, eu] } } }",
    "auto in some regions": COORDINATES + " map => { default => [ap, us, eu] EU => auto NA => {US => auto} }",
}


def geoip(maps, resources, more=""):
    written = "".join(
        f"{name} => {{ geoip2_db => City.mmdb, datacenters => [us, eu, ap], {text} }}\n"
        for name, text in maps.items()
    )
    return f"plugins => {{ geoip => {{ maps => {{ {written} }} resources => {{ {resources} }} }} {more} }}"


def assert_same_with_each_site_down(pair, labels, sites=SITES):
    assert pair.assert_same(labels) > 2
    for down in [*([site] for site in sites), sites[:2], sites]:
        pair.start("".join(f"*/{site} => DOWN\n" for site in down), down)
        pair.assert_same(labels)


@pytest.mark.parametrize("kind", MAPS)
def test_a_map_sends_each_client_where_gdnsd_does_also_with_sites_down(pair, kind):
    resources = f"www => {{ map => m, {DCMAP} }} next => {{ map => m, skip_first => true, {DCMAP} }}"
    records = "www 300 DYNA geoip!www\nnext 300 DYNA geoip!next\neu 60 DYNA geoip!www/eu\n"
    files = {"geoip/listed": "198.18.0.0/22 => [ap, eu]\n203.0.113.0/24 => [eu, us]\n"}
    made = pair(geoip({"m": MAPS[kind]}, resources), records, files=files)
    assert_same_with_each_site_down(made, "www next eu")
    assert set(made.config.network.fleet.sites) == set(SITES)
    assert any("as the database has them today" in note for note in made.notes) == (
        kind[:5] in ("citie", "a cou")
    )
    assert "orders" not in made.text


@pytest.mark.parametrize(
    "kinds", [("regions", "nets"), ("auto", "regions"), ("nets", "auto in some regions")]
)
def test_two_maps_give_two_names_their_own_orders(pair, kinds):
    resources = " ".join(f"{name} => {{ map => {name}, {DCMAP} }}" for name in "ab")
    maps = dict(zip("ab", map(MAPS.get, kinds), strict=True))
    made = pair(geoip(maps, resources), "a DYNA geoip!a\nb DYNA geoip!b\n")
    assert_same_with_each_site_down(made, "a b")
    assert len(made.config.network.caches) == 3


def test_plugins_nest_and_may_end_in_a_cname_or_leave_datacenters_out(pair):
    resources = """
        some => { map => m, skip_first => true, dcmap => { us => 192.0.2.1, eu => 192.0.2.3 } }
        cdn => { map => m, dcmap => { us => us.cdn.example., eu => eu.cdn.example., ap => ap.cdn.example. } }
        deep => { map => m, dcmap => {
          us => { plugin => metafo, datacenters => [one, two]
                  dcmap => { one => 192.0.2.11, two => 192.0.2.12 } }
          eu => { plugin => simplefo, primary => 192.0.2.13, secondary => 192.0.2.14 }
          ap => %static!fixed } }"""
    more = """static => { fixed => 192.0.2.15 } metafo => { plugin => geoip, resources => { last => {
        datacenters => [real, sorry], dcmap => { real => !deep, sorry => sorry.example.net. } } } }"""
    config = geoip({"m": MAPS["regions"]}, resources, more).replace(
        "maps =>", "undefined_datacenters_ok => true maps =>"
    )
    made = pair(
        config, "some DYNA geoip!some\ncdn DYNC geoip!cdn\ndeep DYNA geoip!deep\nlast DYNC metafo!last\n"
    )
    assert_same_with_each_site_down(made, "some cdn deep last")
    made.start("192.0.2.11/up => DOWN\n192.0.2.13/up => DOWN", ["us-deep-one", "eu-deep-primary"])
    assert made.assert_same("deep last") > 3


FAILOVERS = """plugins => {
  multifo => { up_thresh => 0.6, four => [192.0.2.1, 192.0.2.2, 192.0.2.3, 192.0.2.4]
    both => { addrs_v4 => { a => 192.0.2.5, b => 192.0.2.6 }, addrs_v6 => [2001:db8::5, 2001:db8::6] }
    deaf => { ignore_health => true, a => 192.0.2.1, b => 192.0.2.2, c => 192.0.2.7 } }
  simplefo => { plain => { primary => 192.0.2.1, secondary => 192.0.2.8 }
    dual => { addrs_v4 => { primary => 192.0.2.1, secondary => 192.0.2.8 }
              addrs_v6 => { primary => 2001:db8::1, secondary => 2001:db8::8 } } }
  metafo => { resources => {
    meta => { datacenters => [a, b, c], dcmap => { a => %multifo!four, b => [192.0.2.9], c => 2001:db8::9 } }
    second => { datacenters => [b, a], skip_first => true, dcmap => { a => 192.0.2.10, b => 192.0.2.11 } }
    gone => { datacenters => [a, b]
              dcmap => { a => { service_types => down, x => 192.0.2.12 }, b => 192.0.2.13 } }
  } }
  static => { v4 => 192.0.2.20, v6 => 2001:db8::20, name => other.example.net. }
  null => {}
}"""
FAILOVER_NAMES = {
    "multifo": "four both deaf",
    "simplefo": "plain dual",
    "metafo": "meta second gone",
    "static": "v4 v6 name",
    "null": "zero",
}


@pytest.mark.parametrize(
    "admin_state",
    [
        "",
        "192.0.2.1/up => DOWN",
        "192.0.2.[12]/* => DOWN\n2001:db8::5/up => DOWN",
        "192.0.2.*/up => DOWN\n192.0.2.8/up => UP",
        "metafo/*/a => DOWN\nmetafo/gone/a => UP",
        "metafo/meta/? => DOWN\nmetafo/meta/c => UP",
    ],
)
def test_failover_plugins_answer_as_gdnsd_under_its_admin_state(pair, admin_state):
    named = [(name, plugin) for plugin, names in FAILOVER_NAMES.items() for name in names.split()]
    records = "".join(f"{name} 300/300 DYN{'AC'[name == 'name']} {plugin}!{name}\n" for name, plugin in named)
    quoted = "\n".join('"{}" =>{}'.format(*line.split(" =>")) for line in admin_state.splitlines())
    made = pair(FAILOVERS, records, files={"state/admin_state": quoted})
    assert made.assert_same(" ".join(FAILOVER_NAMES.values()), clients=ONE) > 10
    assert len([note for note in made.notes if "admin_state" in note]) == len(admin_state.splitlines())


def test_a_datacenter_that_is_down_in_a_map_is_disabled_and_is_still_the_one_that_is_skipped(pair):
    resources = f"www => {{ map => m, {DCMAP} }} next => {{ map => m, skip_first => true, {DCMAP} }}"
    config = geoip({"m": "map => { EU => [eu, ap, us], AS => [ap, eu, us] }"}, resources)
    files = {"state/admin_state": "geoip/m/eu => DOWN\n"}
    made = pair(config, "www DYNA geoip!www\nnext DYNA geoip!next\n", files=files)
    assert made.assert_same("www next") > 3
    assert [cache.name for cache in made.config.network.caches.values() if cache.disabled] == ["eu"]


@pytest.mark.parametrize(
    ("resource", "kind", "types", "keeps_sizes"),
    [
        ("a => [192.0.2.1, 97] b => [192.0.2.2, 2] c => [192.0.2.3, 1]", "DYNA", "A", True),
        ("a => [one.example., 5] b => [two.example., 2]", "DYNC", "A", True),
        ("multi => true a => [192.0.2.1, 10] b => [192.0.2.2, 3]", "DYNA", "A", True),
        ("g => { a => [192.0.2.1, 4] b => [192.0.2.2, 1] } h => { c => [192.0.2.3, 2] }", "DYNA", "A", False),
        (
            "multi => true g => { a => [192.0.2.1, 4] b => [192.0.2.2, 1] } h => { c => [192.0.2.3, 2] }",
            "DYNA",
            "A",
            False,
        ),
        (
            "addrs_v4 => { a => [192.0.2.1, 1] b => [192.0.2.2, 3] } "
            "addrs_v6 => { a => [::1, 9] b => [::2, 1] }",
            "DYNA",
            "A AAAA",
            True,
        ),
    ],
)
def test_weighted_addresses_and_names_get_gdnsds_shares(pair, resource, kind, types, keeps_sizes):
    made = pair(f"plugins => {{ weighted => {{ w => {{ {resource} }} }} }}", f"w 60 {kind} weighted!w\n")
    for type_ in types.split():
        (ours, our_sizes), (theirs, sizes) = (
            made.shares(ask, "w", type_) for ask in (made.ours, made.theirs)
        )
        assert ours.keys() == theirs.keys() and (our_sizes == sizes or not keeps_sizes)
        for line, share in theirs.items():  # Within five standard errors.
            assert ours[line] == pytest.approx(
                share, abs=5 * (2 * max(share * (1 - share), 0.01) / 1500) ** 0.5
            )


def test_service_types_become_checks_and_shorten_the_ttl_as_in_gdnsd(pair):
    services = """service_types => {
      web => { plugin => http_status, port => 1, vhost => www.example.com, url_path => /up
               ok_codes => [200, 404], interval => 20, down_thresh => 4, up_thresh => 3 }
      mail => { plugin => tcp_connect, port => 1, interval => 30 }
      fixed => { plugin => static, state => down } }"""
    plugins = """plugins => { static => {} multifo => {
      a => { service_types => [web, mail], up_thresh => 0.7, x => 127.0.0.1, y => 127.0.0.2, z => 127.0.0.3 }
      b => { addrs_v4 => { service_types => mail, x => 127.0.0.1 }, addrs_v6 => [::1] } c => [127.0.0.9] }
      simplefo => { d => { service_types => fixed, primary => 127.0.0.1, secondary => 127.0.0.2 } } }"""
    records = (
        "a 300/10 DYNA multifo!a\nb 900 DYNA multifo!b\nc 300/10 DYNA multifo!c\nd 60/60 DYNA simplefo!d\n"
    )
    made = pair(services + plugins, records)
    written = yaml.safe_load(made.text)
    web = {"type": "http", "port": 1, "path": "/up", "host": "www.example.com", "statuses": [200, 404]}
    assert written["health"]["checks"]["web"] == web | {
        "interval": "20s",
        "timeout": "10s",
        "rise": 3,
        "fall": 4,
    }
    assert [written["caches"][name].get("checks") for name in "abc"] == [["web", "mail"], ["mail-ipv4"], None]
    assert written["caches"]["a"]["min_live"] == 0.7
    assert [domain["ttl"] for domain in written["domains"].values()] == [80, 450, 300, 60]
    made.assert_same("c d", clients=ONE)


RECORDS = f"""
plain A 192.0.2.1
low 1 A 192.0.2.1
high 9999999 A 192.0.2.1
mixed 100 A 192.0.2.1
mixed 50 A 192.0.2.2
mixed A 192.0.2.3
dynamic 60 DYNA multifo!m
   TXT "beside a steered name"
*.wild DYNA multifo!m
before A 192.0.2.1
   MX 10 @
long TXT "{"x" * 254}\\"\\065{"y" * 400}" "and more"
_acme-challenge 500 TXT token
odd TYPE31337 \\# 2 abcd
naptr NAPTR 1 2 "u" "sip" "" plain
$INCLUDE parts/part foo
after A 192.0.2.1
$ORIGIN deep.@Z
again DYNA multifo!m
$ORIGIN @Z
   TXT "still the same owner"
last CNAME plain.@Z
"""
PART = """first A 192.0.2.1
$TTL 77
$ORIGIN bar
x DYNA multifo!m
$ORIGIN baz.@F
x CNAME y.@Z
$INCLUDE inner
"""


def test_zone_files_mean_the_same_with_their_ttls_includes_and_links(pair):
    files = {"zones/parts/part": PART, "zones/parts/inner": "in SRV 1 2 3 @F\n", "zones/.hidden": "junk"}
    files |= {"zones/example.org": Path(ZONE), "zones/0@25.2.0.192.in-addr.arpa": HEAD + "1 PTR a.example.\n"}
    files[f"zones/{ZONE}"] = HEAD.replace("900", "90000") + RECORDS
    made = pair(
        "plugins => { multifo => { m => [192.0.2.9] } }", options="zones_default_ttl => 1234", files=files
    )
    labels = (
        "@ plain low high mixed dynamic a.wild before long _acme-challenge odd naptr after last again.deep"
    )
    labels += " first.foo x.bar.foo x.baz.foo in.baz.foo missing"
    assert made.assert_same(labels, ["A", "TXT", "MX", "SOA", "NS", "SRV", "NAPTR", "TYPE31337"], ONE) > 20
    for name, type_ in [
        ("x.bar.foo.example.org", "A"),
        ("last.example.org", "A"),
        ("1.0/25.2.0.192.in-addr.arpa", "PTR"),
    ]:
        assert made.ours(name, type_) == made.theirs(name, type_) != 3
    assert yaml.safe_load(made.text)["zones"][ZONE]["copies"] == ["example.org"]


def test_the_config_language_is_read_with_every_kind_of_include(pair):
    config = r"""; a comment
        "plugins"={multifo=>{$include{more.d}, $include{ "one-*" } e\x\097mple=$include{list} # another
        "a b"={x=192.0.2.4,}}}"""
    files = {"more.d/a": "a => [192.0.2.1]", "more.d/b": "", "one-1": "$include{more.d/../inner}"}
    files |= {"inner": "b => {x=192.0.2.2}", "list": "[192.0.2.3 192.0.2.5]"}
    made = pair(
        config, "".join(f"{name} DYNA multifo!{name}\n" for name in ("a", "b", "example")), files=files
    )
    assert made.assert_same("a b example", ["A"], ONE) == 3
    assert "config:4: no zone uses a b, so it is left out" in made.notes


def test_options_become_the_nodes_settings(pair):
    options = (
        "udp_threads => 2, tcp_timeout => 20, max_edns_response => 1400, nsid => 6e7331, lock_mem => false"
    )
    made = pair(options=options)
    settings = made.config.dns
    assert (settings.workers, settings.tcp.idle_timeout, settings.max_udp_size, settings.nsid) == (
        2,
        20,
        1400,
        "ns1",
    )
    assert "config:1: lock_mem is not carried over: steering has no such setting" in made.notes


def test_a_map_is_kept_as_written_whatever_is_down_at_the_time(pair):
    config = geoip({"m": "map => { EU => eu, AS => [ap, eu] }"}, f"www => {{ map => m, {DCMAP} }}")
    made = pair(config, "www DYNA geoip!www\n", files={"state/admin_state": "geoip/m/eu => DOWN"})
    assert any("their order now goes on to the default's" in note for note in made.notes)
    made.config.path.write_text(made.text.replace("disabled: true", "disabled: false"))
    made.config = load_config(made.config.path, {})
    made.start("")
    assert made.assert_same("www") > 3


def test_a_name_for_one_datacenter_outlasts_the_drain_of_that(pair):
    made = pair(
        geoip({"m": "map => { EU => eu }"}, f"www => {{ map => m, {DCMAP} }}"),
        "www DYNA geoip!www\nus DYNA geoip!www/us\n",
    )
    made.start("geoip/m/us => DOWN", ["us"], "drained")
    assert made.assert_same("www us", clients=ONE) == 4
    assert not stranded(made.config.network, ["us"]) and not made.config.warnings


def test_odd_things_that_gdnsd_takes_do_not_stop_a_migration(pair):
    config = """service_types => {
        slow => { plugin => http_status, port => 1, interval => 300, url_path => up } }
      plugins => { simplefo => {} multifo => { a => [192.0.2.1] b => [192.0.2.1]
          c => { service_types => slow, x => 127.0.0.1 } }
        metafo => { resources => { y => { plugin => simplefo, secondary => 192.0.2.9, datacenters => [one]
          dcmap => { one => { primary => 192.0.2.2 } } } } } }"""
    records = (
        "".join(f"{name} DYNA multifo!{name}\n" for name in "abc") + "y DYNA metafo!y\n$INCLUDE parts/x\n"
    )
    records += "x.sub DYNA multifo!a\nsub NS ns.example.org.\n"
    made = pair(
        config,
        records,
        files={"zones/parts/x": ' TXT "x"\n', "zones/example.net": HEAD.replace("ns.example.net", "a.b")},
    )
    made.assert_same("a b y @ x.sub", ["A", "TXT"], ONE)
    assert made.config.network.domains[f"a.{ZONE}"].names == (f"b.{ZONE}",)
    assert f"zones/{ZONE}:10: this record is left out: a delegation hides it" in made.notes
    assert "192.0.2.9" in made.text and made.config.health.checks["slow"].path == "/up"
