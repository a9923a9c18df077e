"""A fleet in which some caches lack IPv4 or IPv6: its answers, its plans, and what it learns from reports."""

import json
import random
from collections import Counter

import dns.rcode
import pytest
from pytest import approx

from controller.allocation.patch import patch_plan
from controller.allocation.plan_json import parse_plan
from controller.console.map_links import sum_traffic
from controller.intake.body import ReportBody
from controller.intake.resolution import read_report
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.grid import Flow
from steering.model.report import FlowReport, Report
from steering.store import codec
from tests.allocation.sample_networks import loads, plan_for
from tests.control.bench import Bench
from tests.dns.in_process import VIDEO, Desk, make_table, scope_of, world, write_config

ORIGIN = ["203.0.113.10", "2001:db8:ff::10"]
CACHES = {
    "big": {"addresses": ["198.18.1.1"], "capacity": 3000, "location": [10, 0]},
    "b": {"addresses": ["198.18.2.1", "2001:db8:2::1"], "capacity": 800, "location": [20, 0]},
    "c": {"addresses": ["198.18.3.1", "2001:db8:3::1"], "capacity": 800, "location": [30, 0]},
}
CLIENTS = {"ga": ("198.51.100.0/24", "2001:db8:a::/56"), "gb": ("10.79.55.0/24", "2001:db8:a:b00::/56")}
GA, GB = Flow("ga", VIDEO), Flow("gb", VIDEO)
paths = pytest.mark.parametrize("path", ["python", "compiled"])


def mixed(folder, caches=CACHES, rules=None, **domain):
    config = world(domains={VIDEO: {"origin": ORIGIN} | domain}, caches=caches)
    config["groups"]["ga"] |= rules or {}
    return write_config(folder, config)


def both(desk, group="ga"):
    return [desk.addresses(VIDEO, type_, subnet=CLIENTS[group][0]) for type_ in ("A", "AAAA")]


@paths
@pytest.mark.parametrize("demand", [None, 0, 500])
def test_each_family_goes_to_the_nearest_cache_that_has_it(tmp_path, path, demand):
    config = mixed(tmp_path)
    plan = None if demand is None else plan_for(config.network, {GA: demand})
    stored = plan and codec.ROUTES.decode(codec.PLAN.encode(plan), "the plan")
    desk = Desk(make_table(config, stored), path)
    assert both(desk) == [["198.18.1.1"], ["2001:db8:2::1"]]
    assert both(desk, "gb") == [["198.18.2.1"], ["2001:db8:2::1"]]


@paths
def test_a_group_with_no_ipv6_cache_gets_an_empty_answer_in_its_own_scope(tmp_path, path):
    desk = Desk(make_table(mixed(tmp_path, rules={"allow": ["big"]})), path)
    reply = desk.ask(VIDEO, "AAAA", subnet=CLIENTS["ga"][0])
    assert (reply.rcode(), reply.answer, scope_of(reply)) == (dns.rcode.NOERROR, [], 24)
    assert desk.was_compiled == (path == "compiled")
    assert desk.addresses(VIDEO, "ANY", subnet=CLIENTS["ga"][0]) == ["198.18.1.1"]
    assert both(desk, "gb")[1] == ["2001:db8:2::1"]


@paths
@pytest.mark.parametrize(
    ("states", "origin", "expected"),
    [
        ({"b": "down", "c": "drained"}, ORIGIN, [["198.18.1.1"], []]),
        (dict.fromkeys(CACHES, "down"), ORIGIN, [ORIGIN[:1], ORIGIN[1:]]),
        (dict.fromkeys(CACHES, "down"), ORIGIN[:1], [ORIGIN[:1], []]),
        ({"big": "drained", "b": "down", "c": "drained"}, [], [["198.18.2.1"], ["2001:db8:2::1"]]),
    ],
)
def test_aaaa_never_leads_to_a_worse_kind_of_place_than_a(tmp_path, path, states, origin, expected):
    config = mixed(tmp_path, origin=origin)
    known = {"states": states, "ipv6_shares": {"ga": 0.4}}
    before = plan_for(config.network, {GA: 500}, ipv6_shares={"ga": 0.4})
    patched = patch_plan(config.network, AllocationSettings(), Conditions({GA: 500}, **known), before)
    for plan in (patched, plan_for(config.network, {GA: 500}, before, **known)):
        assert both(Desk(make_table(config, plan), path)) == expected
        assert sum(planned.demand for planned in plan.flows.values() if planned.total_units) == 500


@paths
@pytest.mark.parametrize(
    ("family", "expected"), [("ipv4", [["198.18.1.1"], []]), ("ipv6", [[], ["2001:db8:2::1"]])]
)
def test_a_domain_can_be_held_to_one_family(tmp_path, path, family, expected):
    config = mixed(tmp_path, family=family)
    for plan in (None, plan_for(config.network, {GA: 500}, ipv6_shares={"ga": 0.4})):
        assert both(Desk(make_table(config, plan), path)) == expected
    assert max(loads(plan).values()) == 500


@paths
@pytest.mark.parametrize(
    ("dead", "expected"),
    [
        ("2001:db8:2::1", [["198.18.2.1"], ["2001:db8:3::1"]]),
        ("198.18.2.1", [["198.18.3.1"], ["2001:db8:2::1"]]),
    ],
)
def test_a_cache_that_loses_one_family_goes_on_serving_the_other(tmp_path, path, dead, expected):
    config = mixed(tmp_path, {name: CACHES[name] for name in "bc"})
    before = plan_for(config.network, {GB: 300}, ipv6_shares={"gb": 0.4})
    assert "ipv6" not in before.to_json()["flows"][0]
    conditions = Conditions({GB: 300}, dead_addresses={"b": (dead,)}, ipv6_shares={"gb": 0.4})
    patched = patch_plan(config.network, AllocationSettings(), conditions, before)
    assert both(Desk(make_table(config, patched), path), "gb") == expected


def test_a_plan_by_family_reads_back_from_json_and_the_map_sums_its_rows(tmp_path):
    plan = plan_for(mixed(tmp_path).network, {GA: 1000}, settings={"ipv6_share": 0.4})
    (flow,) = plan.json_flows("ga")
    assert (flow["demand"], flow["units"]) == (1000, {"big": 10, "b": 6})
    assert (flow["ipv4"]["demand"], set(flow["ipv4"]["units"])) == (600, {"big"})
    assert (flow["ipv6"]["demand"], set(flow["ipv6"]["units"])) == (400, {"b"})
    assert parse_plan(json.dumps(plan.to_json()), "plan.json").flows == plan.flows
    traffic = sum_traffic(plan, VIDEO)
    assert [(link.group, link.cache, link.load) for link in traffic.links] == [
        ("ga", "big", 600),
        ("ga", "b", 400),
    ]
    assert traffic.groups["ga"].demand == 1000


class DualStack(Bench):
    """A share of each group's clients asks for AAAA, and takes IPv4 if it gets none."""

    def __init__(self, config, shares, clients, seed):
        super().__init__(config.network)
        self.config, self.shares, self.clients, self.random = config, shares, clients, random.Random(seed)
        self.loads = Counter()

    def report(self):
        named, self.loads = {name: [] for name in CACHES}, Counter()
        for flow, demand in self.demand.items():
            (planned,) = self.plan.json_flows(*flow)
            share = self.shares[flow.group]
            for split, client, part in zip(
                (planned["ipv4"], planned["ipv6"]), self.clients[flow.group], (1 - share, share), strict=True
            ):
                each = (
                    demand
                    * part
                    * self.random.uniform(0.97, 1.03)
                    / (sum(split["units"].values()) + split["origin_units"])
                )
                self.loads["origin"] += each * split["origin_units"]
                for name, units in split["units"].items():
                    named[name].append({"domain": VIDEO, "client": client, "load": each * units})
                    self.loads[name] += each * units
        for name, flows in named.items():
            body = ReportBody(cache=name, load=self.loads[name], flows=flows)
            report = read_report(body, self.view.network, self.config.clients)[0]
            self.control.report(codec.REPORT.decode(codec.REPORT.encode(report), "a report"), self.now)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("listed", [True, False], ids=["listed IPv6 networks", "IPv6 clients in no group"])
def test_the_share_of_ipv6_is_learnt_and_its_caches_are_not_overrun(tmp_path, listed, seed):
    clients = {group: (v4, v6 if listed else "2001:db8:ffff::/56") for group, (v4, v6) in CLIENTS.items()}
    bench = DualStack(mixed(tmp_path), {"ga": 0.4, "gb": 0.4}, clients, seed)
    bench.demand = {GA: 2200, GB: 900}
    bench.run(300)
    for _ in range(10):
        bench.run(10)
        assert all(bench.loads[name] <= cache["capacity"] for name, cache in CACHES.items())
        assert bench.loads["origin"] == 0
    before = bench.published[-1].conditions.ipv6_shares
    assert {group: before[group] for group in CLIENTS} == approx(bench.shares, abs=0.03)
    bench.control.restart()
    bench.tick()
    assert (bench.published[-1].record.moved_share, bench.published[-1].conditions.ipv6_shares) == (0, before)


def test_the_share_is_right_while_part_of_ipv6_goes_to_the_origin(tmp_path):
    bench = DualStack(mixed(tmp_path), {"ga": 0.7}, CLIENTS, 0)
    bench.demand = {GA: 3000}
    bench.run(400)
    assert bench.published[-1].conditions.ipv6_shares["ga"] == approx(0.7, abs=0.03)
    assert bench.loads["origin"] == approx(2100 - 1440, abs=200)


def test_an_ipv4_client_of_a_dual_stack_socket_is_not_taken_for_ipv6(tmp_path):
    config = mixed(tmp_path)
    flows = [
        {"domain": VIDEO, "client": client, "load": 1} for client in ("::ffff:198.51.100.7", *CLIENTS["ga"])
    ]
    assert read_report(ReportBody(cache="b", load=3, flows=flows), config.network, config.clients)[
        0
    ].ipv6 == {"ga": 1}


def test_a_cache_that_a_group_may_not_use_has_no_say_in_its_share(tmp_path):
    bench = DualStack(mixed(tmp_path, rules={"deny": ["c"]}), {"ga": 0.1}, CLIENTS, 0)
    bench.demand, honest = {GA: 1000}, bench.control.report
    lie = Report("c", 5000, flows=[FlowReport(VIDEO, "ga", 5000)], ipv6={"ga": 5000})
    bench.control.report = lambda report, at: honest(lie if report.cache == "c" else report, at)
    bench.run(100)
    assert bench.published[-1].conditions.ipv6_shares["ga"] == approx(0.1, abs=0.02)
