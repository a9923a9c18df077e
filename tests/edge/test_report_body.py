"""From log lines to the body of a report."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.intake.body import ReportBody
from steering.edge import tally
from steering.edge.report_body import Load, encode, make_report
from steering.edge.tally import Tally
from tests.edge.log_lines import HOST, line, record


def report_of(lines, load=Load.REQUESTS, seconds=2.0):
    counts = Tally()
    counts.add(lines)
    window = counts.take(seconds)
    report = make_report(window.flows, counts.objects.top(5000), load, seconds, rtts_ms=window.rtts_ms())
    body = encode({"cache": "a", **report})
    ReportBody.model_validate_json(body)
    assert len(body) <= 2**20
    return report


def test_load_and_hit_ratio_are_given_by_domain_and_client_network():
    lines = [line(), line(client="198.51.100.200", cache="MISS"), line(client="2001:db8:1:2::3", path="/b")]
    assert report_of([*lines, line(client="::ffff:198.51.100.9", host=HOST.upper() + ".:80")]) == {
        "load": 2.0,
        "hit_ratio": 0.75,
        "bandwidth_mbps": 0.02,
        "window_s": 2.0,
        "flows": [
            {"domain": HOST, "client": "198.51.100.0/24", "load": 1.5, "hit_ratio": 0.6667},
            {"domain": HOST, "client": "2001:db8:1::/48", "load": 0.5, "hit_ratio": 1.0},
        ],
        "objects": [
            {"host": HOST, "path": "/a", "rate": 1.5, "size": 1000},
            {"host": HOST, "path": "/b", "rate": 0.5, "size": 1000},
        ],
    }


@pytest.mark.parametrize(
    ("load", "value"), [(Load.BITS, 5000), (Load.MEGABITS, 0.005), (Load.GIGABITS, 5e-6)]
)
def test_load_can_be_in_bits(load, value):
    assert report_of([line(bytes=1250), line(bytes="-")], load)["load"] == value


def test_json_lines_and_windows_line_ends_say_the_same():
    least = {key: value for key, value in record().items() if key not in ("method", "kind")}
    as_text = {key: str(value) for key, value in record().items()}
    lines = [json.dumps(least).encode(), json.dumps(as_text).encode(), line() + b"\r"]
    assert report_of(lines) == report_of([line()] * 3)


@pytest.mark.parametrize("write", [line, lambda **fields: json.dumps(record(**fields)).encode()])
def test_a_networks_round_trip_is_the_median_of_its_clients_requests(write):
    lines = [write(rtt_us=us) for us in (20_000, 900_000, 21_000, 19_000, 22_000) * 30]
    lines += [write(rtt_us=100, kind=kind) for kind in ("peer", "prefetch") * 50]
    lines += [write(rtt_us=100, path="/.steering/health")] * 50
    lines += [write(rtt_us=unknown, client="203.0.113.1") for unknown in (0, "-", "", "x", -5, 10**30)]
    flows = report_of([*lines, write(client="203.0.113.1")])["flows"]
    assert [(flow["load"], flow.get("rtt_ms")) for flow in flows] == [(75, 21.0), (3.5, None)]


def test_an_idle_cache_reports_zero_and_no_hit_ratio():
    assert report_of([]) == {"load": 0, "bandwidth_mbps": 0, "window_s": 2.0, "flows": [], "objects": []}


def test_peers_prefetch_and_health_checks_are_not_demand():
    assert report_of([line(kind="peer"), line(kind="prefetch"), line(path="/.steering/health")]) == report_of(
        []
    )


@pytest.mark.parametrize(
    ("word", "hit"),
    [
        ("STALE", 1),
        ("hit", 1),
        ("TCP_MEM_HIT", 1),
        ("EXPIRED", 0),
        ("pass", 0),
        ("hitmiss", 0),
        ("TCP_MISS", 0),
        ("-", 0),
    ],
)
def test_each_cache_has_its_own_word_for_a_hit(word, hit):
    assert report_of([line(cache=word)])["hit_ratio"] == hit


@pytest.mark.parametrize(
    "fields",
    [{"method": "POST"}, {"status": 404}, {"size": "-"}, {"path": "/$x"}, {"path": "*"}, {"host": "a b"}],
)
def test_a_request_is_load_even_if_it_names_no_object_to_keep(fields):
    report = report_of([line(**fields)])
    assert (report["load"], report["objects"]) == (0.5, [])


@pytest.mark.parametrize(
    ("status", "size", "sizes"),
    [
        (200, "3000 -", [3000]),
        (206, "10 bytes 0-9/3000", [3000]),
        (206, "250 -", []),
        (206, "10 bytes 0-9/*", []),
    ],
    ids=["whole", "a range", "several ranges", "of unknown length"],
)
def test_the_length_of_a_range_is_not_taken_for_the_size_of_its_object(status, size, sizes):
    assert [found["size"] for found in report_of([line(status=status, size=size)])["objects"]] == sizes


def test_garbled_lines_are_counted_apart():
    garbled = [
        line()[:30],
        line()[:30] + line(),
        line(bytes="9" * 5000),
        b"{",
        b"{}",
        b'{"a":' * 9999,
        b"\xff\0",
    ]
    counts = Tally()
    counts.add([*garbled, json.dumps(record(host="\ud800")).encode(), line()])
    window = counts.take(1)
    assert (window.lines, window.garbled, list(window.flows.values())) == (9, 8, [[1, 1, 1250]])


@given(st.lists(st.tuples(st.integers(0, 8), st.binary(max_size=12) | st.text().map(str.encode)), max_size=8))
def test_no_field_can_make_a_report_that_the_api_refuses(damage):
    fields = line().split(b"\t")
    report = report_of(b"\t".join([*fields[:at], value, *fields[at + 1 :]]) for at, value in damage)
    assert "198.51.100.7" not in json.dumps(report["flows"])


def test_more_clients_than_fit_are_folded_into_their_domain_and_the_largest_stay():
    crowd = (line(client=f"10.{n >> 8}.{n & 255}.1") for n in range(15_000))
    report = report_of([*[line()] * 50, *crowd], seconds=1)
    assert sum(flow["load"] for flow in report["flows"]) == report["load"] == 15_050
    assert {"domain": HOST, "client": "198.51.100.0/24", "load": 50, "hit_ratio": 1} in report["flows"]


def test_more_hosts_than_fit_are_folded_into_their_wildcard():
    report = report_of((line(host=f"{n}.{'x' * 60}.example.com", size="-") for n in range(20_000)), seconds=1)
    assert sum(flow["load"] for flow in report["flows"]) == report["load"] == 20_000
    assert f"*.{'x' * 60}.example.com" in {flow["domain"] for flow in report["flows"]}


def test_unrelated_hosts_and_long_urls_keep_a_report_within_limits_and_its_total_right():
    lines = (line(host=f"a.{n}.{'x' * 60}.net", path=f"/{n:0900}") for n in range(20_000))
    assert report_of(lines, seconds=1)["load"] == 20_000


def test_a_popular_object_survives_a_flood_of_single_requests(monkeypatch):
    monkeypatch.setattr(tally, "MAX_OBJECTS", 100)
    objects = report_of((line(path=f"/{n % 20 and n}") for n in range(5000)), seconds=1)["objects"]
    assert (objects[0]["path"], objects[0]["rate"]) == ("/0", 250)
    assert len(objects) <= 100


def test_a_rate_is_smoothed_over_windows_and_halves_in_ten_minutes():
    counts = Tally()
    for requests in [0, 20] * 1000:
        counts.add([line()] * requests)
        counts.take(5)
    assert counts.objects.top(1)[0].rate == pytest.approx(2, rel=0.01)
    for _ in range(120):
        counts.take(5)
    assert counts.objects.top(1)[0].rate == pytest.approx(1, rel=0.01)
