"""What the queries give, as `steering check --live` shows it, from a real Prometheus."""

import re

import pytest
from pytest import approx

from tests.support.site import VIDEO

LOAD = "sum by (cache) (rate(requests_total[5m]))"
RECENT = "rate(requests_total[30s])"
FRA = 'sum by (cache) (rate(requests_total{cache="fra-1"}[30s]))'


@pytest.fixture
def ask(check_live, prometheus):
    return lambda load, **keys: check_live(url=prometheus.url, load=load, **keys)


def figures(printed, name="load"):
    return {cache: report[name] for cache, report in printed["live"]["prometheus"].items()}


def said(printed, kind="warnings"):
    return "\n".join(printed[kind]).replace("reports.prometheus.", "")


@pytest.mark.parametrize("by", ["cache", "cache, instance"])
def test_series_become_loads_and_hit_ratios_and_an_idle_cache_reports_zero(ask, by):
    load = f"sum by ({by}) ({RECENT})"
    printed = ask(load, hit_ratio=f"sum by ({by}) (rate(hits_total[30s])) / {load}")
    assert figures(printed) == {"fra-1": approx(400), "lon-1": 0}
    assert figures(printed, "hit_ratio") == {"fra-1": approx(0.8), "lon-1": None}
    assert said(printed) == "load: gives no report for mil-1"


@pytest.mark.parametrize("load", [LOAD, "gauge"])
def test_old_samples_are_silence_though_the_query_still_gives_a_number(ask, load):
    printed = ask(load)
    assert "mil-1" not in figures(printed)
    assert re.search(r"no fresh sample.*is over 60 s old; .*report_timeout\): mil-1", said(printed))
    assert figures(printed, "age_s")["fra-1"] <= 1
    assert figures(ask(load, config={"health": {"report_timeout": "1h"}}))["mil-1"] > 0


@pytest.mark.parametrize("other", ["unlabelled_total", 'requests_total{cache="fra-1"}'])
def test_fresh_samples_of_no_cache_in_the_fleet_vouch_for_none(ask, other):
    load = f'sum by (cache) (rate(requests_total{{cache="mil-1"}}[5m]) or rate({other}[5m]))'
    alone = {"caches": {"mil-1": {"addresses": ["192.0.2.30"], "capacity": 1000}}}
    assert re.search("no fresh sample, which counts as silence.*: mil-1", said(ask(load, config=alone)))


def test_a_query_that_makes_the_label_itself_needs_sampled_at_to_tell_which_cache_stopped(ask):
    named = 'label_replace({}, "cache", "$1", "host", "(.*)")'.format
    load = named("rate(unlabelled_total[5m])")
    assert figures(printed := ask(load)).keys() == {"fra-1", "mil-1"}
    assert "sampled_at: set this" in said(printed)
    assert figures(ask(load, sampled_at=named("timestamp(unlabelled_total)"))).keys() == {"fra-1"}
    assert "in seconds" in said(ask(load, sampled_at=named("1000 * timestamp(unlabelled_total)")), "errors")


@pytest.mark.parametrize("spoilt", ["* NaN", "* -1", "/ 0", "* 1e20"])
def test_one_series_that_is_no_load_silences_its_cache_and_no_other(ask, spoilt):
    printed = ask(f'rate(requests_total{{instance="b"}}[30s]) {spoilt} or {RECENT}')
    assert figures(printed) == {"lon-1": 0}
    assert "counts as silence: fra-1" in said(printed)


def test_a_query_gives_each_groups_round_trip(ask):
    load, paths = "rate(flows_total[30s])", 'max by (cache, group) (flows_total{group="berlin"})'
    assert figures(ask(load, rtt_ms=f"21.5 + 0 * {paths}"), "rtt_ms") == {"fra-1": {"berlin": 21.5}}
    for query, complaint in (
        ("gauge", "rtt_ms: left out for lack of the label cache or group"),
        (f"-1 + 0 * {paths}", "rtt_ms: left out, as it is not between 0 and 60,000: fra-1"),
        ("no_such_metric", "rtt_ms: gives no round trip"),
        ("broken(", "rtt_ms: "),
    ):
        printed = ask(load, rtt_ms=query)
        assert complaint in said(printed)
        assert figures(printed) == {"fra-1": approx(245)}


def test_a_query_gives_each_caches_bandwidth(ask):
    load = "rate(flows_total[30s])"
    assert figures(ask(load, bandwidth_mbps=f"2 * {load}"), "bandwidth_mbps") == {"fra-1": approx(490)}
    for query, complaint in (
        (f"sum({load})", "bandwidth_mbps: left out for lack of the label cache"),
        (f"-1 * {load}", "bandwidth_mbps: left out, as it is not between 0 and 1,000,000,000: fra-1"),
        ("no_such_metric", "bandwidth_mbps: gives none for fra-1"),
    ):
        printed = ask(load, bandwidth_mbps=query)
        assert complaint in said(printed)
        assert figures(printed) == {"fra-1": approx(245)}


def test_the_labels_domain_and_group_make_flows(ask):
    printed = ask(
        "rate(flows_total[30s])", hit_ratio='0.5 + 0 * max by (group) (flows_total{group="berlin"})'
    )
    assert figures(printed) == {"fra-1": approx(245)}
    flows = {
        (f["domain"], f["group"]): (f["load"], f["hit_ratio"]) for f in figures(printed, "flows")["fra-1"]
    }
    assert flows == {
        (VIDEO, "berlin"): (approx(210), approx(0.5)),
        (VIDEO, None): (approx(30), None),
        ("other.example.org", None): (approx(5), None),
    }
    assert "no such group: atlantis" in said(printed)


def test_a_group_needs_no_domain_if_there_is_only_one(ask):
    load = 'sum by (cache, group) (rate(flows_total{group="berlin"}[30s]))'
    (flow,) = figures(ask(load), "flows")["fra-1"]
    assert (flow["domain"], flow["group"], flow["load"]) == (VIDEO, "berlin", approx(210))
    printed = ask(load, config={"domains": {VIDEO: {}, "img.cdn.example.com": {}}})
    assert (figures(printed), figures(printed, "flows")) == ({"fra-1": approx(210)}, {"fra-1": []})
    assert "needs the label domain" in said(printed)


@pytest.mark.parametrize(
    ("hit_ratio", "warning"),
    [
        ("sum(", "hit_ratio: Prometheus says: "),
        ("gauge / 5", "hit_ratio: left out, as it is not between 0 and 1: fra-1"),
        ("hits_total / requests_total", "no series of load has the same labels: {cache, instance}"),
    ],
)
def test_the_load_is_reported_without_a_hit_ratio_that_is_of_no_use(ask, hit_ratio, warning):
    printed = ask(FRA, hit_ratio=hit_ratio)
    assert (figures(printed), figures(printed, "hit_ratio")) == ({"fra-1": approx(400)}, {"fra-1": None})
    assert warning in said(printed)


@pytest.mark.parametrize(
    ("load", "message"),
    [
        ("sum by (cache) (", "load: Prometheus says: invalid parameter"),
        ("no_such_metric", "load: gives no series"),
        ("requests_total[30s]", "load: gives a matrix"),
        ("42", "load: gives a scalar"),
        ("unlabelled_total", "for lack of the label cache: {__name__, host}"),
        ('label_replace(vector(1), "cache", "fra1", "", "")', "no such cache: fra1"),
    ],
)
def test_a_query_that_gives_no_report_is_a_mistake_that_says_why(ask, load, message):
    printed = ask(load)
    assert not printed["valid"]
    assert message in said(printed, "errors") + said(printed)


def test_scrapes_that_are_too_far_apart_are_pointed_out(ask):
    printed = ask("rate(seldom_total[5m])", config={"health": {"report_timeout": "90s"}})
    assert "samples come 60 s apart" in said(printed)
    assert "health.report_timeout to 180s" in said(printed)


@pytest.mark.slow
def test_the_command_prints_a_table_and_asks_nothing_without_live(make_site, prometheus):
    site = make_site(reports={"prometheus": {"url": prometheus.url, "load": FRA}})
    done = site.run("check", "--live")
    assert done.returncode == 0
    assert ["fra-1", "400", "40.0%", "-", "0"] in [line.split()[:5] for line in done.stdout.splitlines()]
    assert "gives no report for lon-1, mil-1" in done.stderr
    assert "reports.prometheus" not in site.run("check").stderr
