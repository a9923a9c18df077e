import pickle
from ipaddress import ip_address
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from steering.config.errors import ConfigError
from steering.config.load import load_api_settings, load_config
from tests.config.writing import CONFIG, load, refused, write
from tests.support.needs import real_data


def cache(keys):
    return f"{{fra-1: {{<<: {{addresses: 192.0.2.10, capacity: 1, location: [50, 8]}}, {keys}}}}}"


def test_what_is_left_out_takes_its_documented_default(tmp_path):
    config = load(allocation="", health="{report_timeout: }")
    domain = config.network.domains["video.cdn.example.com"]
    assert (domain.ttl, domain.answer) == (20, "weighted")
    assert (config.allocation.policy, config.allocation.interval, config.health.report_timeout) == (
        "greedy",
        10,
        30,
    )
    assert (str(config.dns.listen[0]), str(config.api.listen)) == ("127.0.0.1:5300", "127.0.0.1:8053")
    assert (config.state_dir, config.redis, config.warnings) == (tmp_path / "state", None, [])
    assert list(config.network.groups) == list(config.clients.names) == ["berlin", "default"]


def test_every_mistake_is_listed_at_once_with_file_line_and_key():
    Path("latency.csv").write_text("group,cache,rtt_ms\nberlin,fra1,3\nberlim,fra-1,fast\n")
    CONFIG.write_text("""\
zones:
  cdn.example.com: {nameservers: ns.example.net}
domains:
  video.cdn.example.org: {answer: weigthed}
caches:
  fra-1:
    addresses:
      - 192.0.2.1
      - 192.0.2.300
    capacity: -5
    peers: [ams1]
  ams-1: {addresses: 192.0.2.2, capcity: 5}
  fra-1: {}
groups:
  berlin: {networks: 10.0.0.0/8, location: [152.5, 13.4]}
  bonn: {networks: 10.0.0.0/8}
latency_file: latency.csv
alocation: {}
""")
    assert refused(load_config, CONFIG, {}) == [
        "steering.yaml:4: domains.video.cdn.example.org.answer: must be weighted, repeated or single, "
        "got weigthed; did you mean weighted?",
        "steering.yaml:4: domains.video.cdn.example.org: is outside every zone; "
        "did you mean a name in cdn.example.com?",
        "steering.yaml:9: caches.fra-1.addresses: 192.0.2.300 is not an IP address or network",
        "steering.yaml:10: caches.fra-1.capacity: must be above 0, got -5",
        "steering.yaml:11: caches.fra-1.peers: unknown cache ams1; did you mean ams-1?",
        "steering.yaml:12: caches.ams-1.capcity: unknown key; did you mean capacity?",
        "steering.yaml:13: caches.fra-1: is repeated; it is already on line 6",
        "steering.yaml:15: groups.berlin.location: the latitude, which comes first, must be from -90 to 90, "
        "got 152.5",
        "steering.yaml:16: groups.bonn.networks: 10.0.0.0/8 is in both bonn and berlin (steering.yaml:15)",
        "steering.yaml:18: alocation: unknown key; did you mean allocation?",
        "latency.csv:2: cache: unknown cache fra1; did you mean fra-1?",
        "latency.csv:3: group: unknown group berlim; did you mean berlin?",
        "latency.csv:3: rtt_ms: must be a number, got fast",
    ]


def test_names_that_yaml_would_retype_stay_text():
    names = ["no", "007", "null", "1e3", "2024-01-01", "0x1F", "on"]
    assert list(load(groups=f"{{{': , '.join(names)}: }}").network.groups) == [*names, "default"]


def test_domain_names_ignore_case_and_a_final_dot():
    config = load(domains="{ViDeO.cdn.EXAMPLE.com.: }", caches=cache("domains: VIDEO.cdn.example.com."))
    assert list(config.network.domains) == ["video.cdn.example.com"]
    assert config.network.caches["fra-1"].domains == {"video.cdn.example.com"}


def test_a_block_stands_for_all_its_addresses():
    addresses = load(caches=cache("addresses: 192.0.2.16/28")).network.caches["fra-1"].addresses
    assert addresses == tuple(ip_address(f"192.0.2.{n}") for n in range(16, 32))


@pytest.mark.parametrize(
    ("text", "size"), [("500MB", 500_000_000), ("2GiB", 2**31), ("1.1 tb", 1_100_000_000_000), ("4096", 4096)]
)
def test_storage_is_in_bytes(text, size):
    assert load(caches=cache(f"storage: {text}")).network.caches["fra-1"].storage == size


@pytest.mark.parametrize(("text", "seconds"), [("500ms", 0.5), ("1m30s", 90), ("2 h", 7200), ("15", 15)])
def test_durations_are_in_seconds(text, seconds):
    assert load(health=f"{{max_hold: {text}}}").health.max_hold == seconds


def test_a_merged_key_yields_to_the_entrys_own_and_to_earlier_merges():
    caches = "{a: &a {addresses: 192.0.2.1, capacity: 1}, b: {addresses: 192.0.2.2, <<: [{capacity: 7}, *a]}}"
    merged = load(caches=caches, **{"x-notes": "anything"}).network.caches["b"]
    assert (merged.addresses, merged.capacity) == ((ip_address("192.0.2.2"),), 7)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"caches": cache('addresses: "2001:db8::/64"')}, "holds more than 256 addresses"),
        ({"caches": cache("addresses: [192.0.2.0/30, 192.0.2.1]")}, "lists 192.0.2.1 twice"),
        ({"caches": cache("addresses: 0.0.0.0")}, "not an address that a client can connect to"),
        ({"caches": cache("addresses: []")}, "must list at least 1"),
        ({"caches": cache("capacity: 1,000")}, "a comma cuts a number before 000"),
        ({"api": '{token: ""}'}, "api.token: must be printable ASCII, not empty"),
        ({"api": "{token: geheimß}"}, "api.token: must be printable ASCII"),
        ({"api": '{listen: "a..b:80"}'}, "must be an address and a port"),
        ({"redis": "redis://a..b"}, "must be a URL such as"),
        ({"redis": "redis://host/steering"}, "must be a URL such as"),
        ({"allocation": "{time_budget: 30d}"}, "must be at most 86400"),
        ({"caches": cache("capacity: nan")}, "capacity: must be"),
        ({"caches": cache("capacity: 0")}, "capacity: must be"),
        ({"caches": cache("peers: fra-1")}, "cannot be its own peer"),
        ({"caches": cache("storage: 10G")}, "such as 500MB"),
        ({"caches": cache("location: , radius_km: 3")}, "needs the cache's location"),
        ({"caches": cache("location: [52,5, 13,4]")}, "must be [latitude, longitude]"),
        ({"caches": "{../x: {addresses: 192.0.2.1, capacity: 1}}"}, "a cache's name is"),
        ({"caches": cache('addresses: "2001:db8::1"')}, "share no address family"),
        ({"caches": "", "domains": "{a.cdn.example.com: }"}, "no cache serves it, and it has no origin"),
        ({"domains": "{a.cdn.example.com: , A.cdn.example.com: }"}, "is the same name"),
        ({"domains": "{a.*.cdn.example.com: }"}, "whole first label"),
        ({"domains": "{ü.cdn.example.com: , xn--tda.cdn.example.com: }"}, "is the same name"),
        ({"domains": "{notcdn.example.com: }"}, "is outside every zone"),
        ({"domains": "{a.cdn.example.com: {origin: [192.0.2.1, a.example.net]}}"}, "one host name alone"),
        ({"domains": "{a.cdn.example.com: {origin: 'https://a.example.net'}}"}, "no scheme"),
        ({"domains": "{a.cdn.example.com: {ttl: 1.5}}"}, "must be a whole number"),
        ({"domains": "[a.cdn.example.com]"}, "must be a mapping of keys to values, got a list"),
        ({"groups": "{a: {networks: 10.0.0.1/8}}"}, "did you mean 10.0.0.0/8?"),
        ({"groups": '{"a\\nb": }'}, "groups.a\\nb: a group's name is"),
        ({"groups": "{a: {countries: DE}}"}, "set geoip.location_file"),
        ({"zones": ""}, "zones: is required"),
        ({"dns": "{listen: 999.0.0.1:53}"}, "must be an address and a port"),
        ({"state_dir": '"a\\0b"'}, "must be a file name"),
        ({"networks_file": "absent.csv"}, "absent.csv: cannot be read"),
        ({"x": "\n  *.cdn.example.com: {}"}, "put a wildcard in quotes"),
        ({"x": "\n\ta: b"}, "indent with spaces"),
        ({"x": "!!python/object:os.system {}"}, "tags are not supported"),
        ({"x": "&loop [*loop]"}, "no anchor above"),
        ({"x": "[" * 30 + "]" * 30}, "nested more than 20 deep"),
        ({"log": "\n  level:\xa0info"}, "steering.yaml:6: has a non-breaking space"),
        (
            {"log": "\n  format: text\n  level:\xa0info"},
            "steering.yaml:7: not valid YAML: the line has a non-br",
        ),
        ({"log": "\n  format: text\n  level\uff1a info"}, "has a fullwidth colon (U+FF1A)"),
        ({"x": "a\x07"}, "steering.yaml:5: holds a control character"),
        ({"x": "a\n---\nb: c"}, "a second YAML document"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_mistake_gives_one_line_that_names_the_cause(sections, message):
    (mistake,) = refused(load, **sections)
    assert message in mistake


def test_a_missing_or_empty_config_points_to_init():
    assert "steering init" in refused(load_config, CONFIG, {})[0]
    CONFIG.write_text("# nothing yet\n")
    assert "steering init" in refused(load_config, CONFIG, {})[0]


def test_nested_aliases_are_refused_before_they_expand():
    bomb = {"x-0": "&a0 [x, x]"} | {f"x-{n}": f"&a{n} [*a{n - 1}, *a{n - 1}]" for n in range(1, 60)}
    assert "aliases stand for more than" in refused(load, **bomb)[0]


def test_a_long_list_of_mistakes_is_cut_short():
    mistakes = refused(load, groups="{" + ", ".join(f"g{n}: {{location: x}}" for n in range(130)) + "}")
    assert (len(mistakes), mistakes[-1]) == (101, "steering.yaml: and 30 more mistakes")


@pytest.mark.parametrize(
    "sections",
    [
        {"redis": "http://:hunter2@host"},
        {"redis": "hunter2"},
        {"redis": "{url: 'redis://host', password: a,hunter2}"},
        {"redis": "{sentinels: 'redis://:hunter2@host'}"},
        {"api": "hunter2"},
        {"api": "{token:hunter2}"},
        {"environ": {"STEERING_API_TOKEN": "hunter2 "}},
        {"api": "{tokn: hunter2}"},
        {"api": "{token: [hunter2]}"},
        {"api": "{token: *hunter2}"},
        {"api": "{token: !hunter2 }"},
        {"api": '{token: "hunter2}'},
        {"dns": "{cookie_secret: hunter2}"},
        {"environ": {"STEERING_REDIS": "redis://:hunter2@host:port"}},
    ],
)
def test_a_secret_is_never_repeated_in_a_mistake(sections):
    assert "hunter2" not in "".join(refused(load, **sections))


@pytest.mark.parametrize(
    ("sections", "warning"),
    [
        (
            {"caches": cache('addresses: [192.0.2.1, "2001:db8::1"]')},
            "steering.yaml:2: domains.video.cdn.example.com: its origin has no IPv6 address, "
            "so those clients cannot overflow to it; give the origin one, or set `family: ipv4`",
        ),
        ({"caches": cache("radius_km: 10")}, "steering.yaml:4: groups.berlin: reaches no cache"),
        ({"groups": "{bonn: {location: [50, 7]}}"}, "steering.yaml:4: groups.bonn: holds no client address"),
        (
            {"networks_file": "n.csv", "files": {"n.csv": "network,group\n10.0.0.0/8,Berlin"}},
            "n.csv: group Berlin reaches no cache; did you mean berlin?",
        ),
    ],
)
def test_what_works_but_looks_unintended_is_a_warning(sections, warning):
    (found,) = load(**sections).warnings
    assert found.startswith(warning)


def test_variables_win_over_the_file_unless_they_are_empty(tmp_path):
    environ = {
        "STEERING_API_TOKEN": "from-a-file\n",
        "STEERING_API_LISTEN": "",
        "STEERING_DNS_LISTEN": "127.0.0.2:53, [::1]:53",
        "STEERING_DNS_NSID": "node-7",
        "STEERING_LOG_LEVEL": "DEBUG",
        "STEERING_STATE_DIR": "elsewhere",
    }
    config = load(environ=environ, api="{listen: 127.0.0.1:1, token: old}", state_dir="/var/x")
    assert (config.api.token.get_secret_value(), config.api.listen.port) == ("from-a-file", 1)
    assert (config.dns.listen, config.dns.nsid) == ((("127.0.0.2", 53), ("::1", 53)), "node-7")
    assert (config.log.level, config.state_dir) == ("debug", tmp_path / "elsewhere")


@pytest.mark.parametrize("written", ["redis://old", "{sentinels: [a:26379]}", ""])
@pytest.mark.parametrize("variable", ["STEERING_REDIS", "STEERING_REDIS_URL"])
def test_a_redis_url_from_the_environment_replaces_either_way_in(written, variable):
    redis = load(environ={variable: "redis://new", "STEERING_REDIS_PASSWORD": "p"}, redis=written).redis
    assert (redis.url.get_secret_value(), redis.sentinels) == ("redis://new", ())
    assert redis.password.get_secret_value() == "p"


@pytest.mark.parametrize(
    "variable", ["STEERING_API_LISTEN", "STEERING_DNS_LISTEN", "STEERING_REDIS_PASSWORD"]
)
def test_a_mistake_in_a_variable_names_it(variable):
    (mistake,) = refused(load, environ={variable: "x"})
    assert mistake.startswith(f"{variable}: ")


def test_paths_are_relative_to_the_config_file(tmp_path, monkeypatch):
    write({"n.csv": "network,group\n10.0.0.0/8,berlin"}, networks_file="n.csv", state_dir="kept")
    monkeypatch.chdir("/")
    config = load_config(tmp_path / CONFIG, {})
    assert (config.state_dir, config.clients.locate(ip_address("10.0.0.1"))) == (
        tmp_path / "kept",
        ("berlin", 8),
    )


def test_api_settings_load_without_the_rest():
    write(api="{listen: 127.0.0.1:9}", networks_file="absent.csv")
    api = load_api_settings(CONFIG, {"STEERING_API_TOKEN": "t", "STEERING_REDIS_PASSWORD": "unused"})
    assert (api.listen.port, api.token.get_secret_value()) == (9, "t")


def test_a_config_can_be_sent_to_another_process():
    config = load()
    assert pickle.loads(pickle.dumps(config)) == config


_KEYS = "nameservers origin addresses latitude longitude url a cdn.example.com a.cdn.example.com <<"
_WORDS = ["", "~", "1", "-1", "1e999", "a", "::", "10.0.0.0/8", "192.0.2.1", "cdn.example.com", "é", "."]
_VALUES = st.recursive(
    st.sampled_from(_WORDS).map(lambda word: f"'{word}'" if word not in "~" else "~"),
    lambda inner: (
        st.lists(inner, max_size=2).map(lambda items: f"[{', '.join(items)}]")
        | st.dictionaries(st.sampled_from(_KEYS.split()), inner, max_size=3).map(
            lambda entries: "{" + ", ".join(f"{key}: {value}" for key, value in entries.items()) + "}"
        )
    ),
    max_leaves=6,
)
_SLOTS = [
    ("zones", "{cdn.example.com: {%s}}", "nameservers file"),
    ("domains", "{a.cdn.example.com: {%s}}", "origin ttl answer"),
    ("caches", cache("%s"), "addresses capacity location radius_km domains peers storage"),
    ("groups", "{a: {%s}}", "networks location asns countries continents"),
    ("geoip", "{%s}", "location_file asn_file"),
    ("redis", "{%s}", "url sentinels tls"),
    ("dns", "{%s}", "listen workers"),
]


@settings(max_examples=150)
@given(st.sampled_from([(s, form % f"{k}: %s") for s, form, keys in _SLOTS for k in keys.split()]), _VALUES)
def test_any_value_under_any_key_loads_or_is_refused_in_plain_lines(slot, value):
    for text in (slot[1] % value, value):
        try:
            assert load(**{slot[0]: text}).zones
        except ConfigError as error:
            assert all(mistake.isprintable() for mistake in error.mistakes)


@pytest.mark.parametrize(
    ("name", "caches", "groups", "domains"), [("cities", 14, 56, 20), ("melbourne", 125, 114, 50)]
)
def test_real_fleets_load_without_a_warning(name, caches, groups, domains):
    config = load_config(real_data(name) / "steering.yaml", {})
    network = config.network
    assert (len(network.caches), len(network.groups) - 1, len(network.domains)) == (caches, groups, domains)
    assert config.warnings == []


def test_a_bare_dnssec_key_does_not_leave_the_zone_unsigned():
    (mistake,) = refused(load, zones="{cdn.example.com: {nameservers: ns1.example.net, dnssec: }}")
    assert mistake.startswith("steering.yaml:1: zones.cdn.example.com.dnssec: needs keys")


@pytest.mark.parametrize("key", ["api.tls", "health.check", "dns.rate_limit", "reports.prometheus"])
def test_a_bare_key_that_would_turn_a_feature_on_is_pointed_out(key):
    section, feature = key.split(".")
    assert load(**{section: f"{{{feature}: }}"}).warnings == [
        f"steering.yaml:5: {key}: has no value, so it is off; give its settings, or remove the line"
    ]
    assert load(**{section: ""}).warnings == []
