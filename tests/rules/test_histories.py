"""Allow and deny, through random histories of a controller, and on nodes whose config is of another time."""

import random
from dataclasses import replace
from ipaddress import ip_address
from unittest.mock import patch

import pytest

from controller.core.effects import Publish
from controller.core.jobs import Planner
from controller.core.step import PATCH_AFTER_S
from steering.dns.table.builder import AnswerBuilder
from steering.model.fleet import GroupRules
from steering.model.grid import Flow
from steering.model.lww_map import DRAIN, SITE_DRAIN, Draft
from tests.control.bench import TIMEOUT, Bench, cache, network
from tests.rules.fleets import breaches, may_serve, with_random_rules

ORIGIN = "203.0.113.1"


def random_file(rng):
    """Six caches at two sites and alone, of which some have IPv6 too."""
    caches = [cache(n) for n in range(6)]
    caches[::2] = [
        replace(c, addresses=(*c.addresses, ip_address(f"2001:db8::{c.name}"))) for c in caches[::2]
    ]
    file = with_random_rules(network(caches, groups=4), rng)
    rules = {name: replace(own, use_origin=rng.random() < 0.6) for name, own in file.fleet.rules.items()}
    return file.with_fleet(replace(file.fleet, rules=rules))


def answered(builder, plan):
    """Each group and address that a node gives, over many draws."""
    answers, grid = builder.build(plan), builder.network.grid
    return {
        (grid.pair(cell // 2)[0], str(ip_address(record[12:])))
        for cell in range(2 * len(grid))
        for draw in range(0, 2**32, 2**27)
        for record in answers.pick(cell, draw)
    }


class History(Bench):
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.file, self.sites_out = random_file(self.random), set()
        self.nodes = [(self.file, AnswerBuilder(self.file))]
        super().__init__(self.file)
        self.demand = {
            Flow(g, d): self.random.uniform(0, 900) for g in self.file.groups for d in ("d0", "d1")
        }

    def tick(self, seconds=0.25):
        effects = super().tick(seconds)
        for plan in (effect.edition.plan for effect in effects if isinstance(effect, Publish)):
            assert not breaches(self.view.network.fleet, plan)
            used = {name for planned in plan.flows.values() for name in planned.units}
            assert not {plan.fleet.caches[name].site for name in used} & self.sites_out
            for own, builder in self.nodes:
                self.check_node(own.fleet, builder, plan)
        return effects

    def check_node(self, own, builder, plan):
        """Both the node's own rules and its plan's hold."""
        planned = plan.fleet if plan else own
        owners = {str(address): name for name, c in planned.caches.items() for address in c.addresses}
        for group, address in answered(builder, plan):
            for fleet in (planned, replace(own, caches={**planned.caches, **own.caches})):
                if address == ORIGIN:
                    assert fleet.rules.get(group, GroupRules(group)).use_origin
                else:
                    assert may_serve(fleet, group, owners[address])

    def start_a_lone_node(self):
        """Its config may be the controller's, or one that is being rolled out."""
        file = self.random.choice([self.file, random_file(self.random)])
        self.nodes = [*self.nodes[-1:], (file, builder := AnswerBuilder(file))]
        self.check_node(file.fleet, builder, None)
        self.check_node(file.fleet, builder, self.plan)

    def change_the_rules(self):
        self.file = random_file(self.random)
        self.reload(self.file)
        self.tick(0.01), self.tick(PATCH_AFTER_S + 0.01)
        assert not breaches(self.view.network.fleet, self.plan)

    def drain_or_restore(self):
        self.drain(self.random.choice(sorted(self.file.caches)), self.random.random() < 0.6)

    def drain_or_restore_a_site(self):
        self.sites_out ^= {site := self.random.choice(sorted(self.file.fleet.sites))}
        self.enter({SITE_DRAIN + site: Draft(site in self.sites_out, "ops")})

    def die_or_return(self):
        self.silent ^= {self.random.choice(sorted(self.view.network.caches))}
        self.run(TIMEOUT + 5)

    def join_anew(self):
        site = self.random.choice(sorted(self.file.fleet.sites))
        self.join(
            "member", addresses=["198.18.0.1"], capacity="5000", location=["0", "5"], site=site, deny=["g1"]
        )
        self.run(12)

    def fail_to_plan(self):
        with patch.object(Planner, "plan", return_value=None):
            self.random.choice([self.change_the_rules, self.die_or_return, self.join_anew])()

    def change_pace(self):
        self.control.job_s = self.random.choice([0, 0.1, 3])


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 40))]
)
def test_no_plan_and_no_node_sends_a_group_where_it_may_not_go(seed):
    history = History(seed)
    events = [
        history.start_a_lone_node,
        history.change_the_rules,
        history.drain_or_restore,
        history.join_anew,
    ]
    events += [
        history.drain_or_restore_a_site,
        history.die_or_return,
        history.fail_to_plan,
        history.change_pace,
    ]
    history.run(12)
    for event in history.random.choices([*events, history.control.restart], k=25):
        event()
        history.tick()
    assert len(history.published) > 10


@pytest.mark.parametrize("was_restored", [False, True])
def test_a_renamed_sites_drain_passes_to_its_caches(was_restored):
    def drained_after(file):
        history.nodes = []
        history.reload(file)
        history.run(2)
        return [name for name, state in history.plan.states().items() if state == "drained"]

    history = History(0)
    file, fleet, history.sites_out = history.file, history.file.fleet, {"s0"}
    history.enter({SITE_DRAIN + "s0": Draft(True, "ops")})
    history.run(2)
    if was_restored:  # It stays out with its site.
        history.enter({DRAIN + "c0": Draft(False, "ops")})
    caches = {name: replace(c, site="new" if c.site == "s0" else c.site) for name, c in fleet.caches.items()}
    sites = {"new": replace(fleet.sites["s0"], name="new"), "s1": fleet.sites["s1"]}
    assert drained_after(file.with_fleet(replace(fleet, caches=caches, sites=sites))) == ["c0", "c1"]

    history.sites_out = set()
    history.enter({DRAIN + "c0": Draft(False, "ops")})
    assert drained_after(file) == ["c1"]


def test_a_member_whose_site_leaves_the_config_serves_nothing():
    history = History(0)
    history.join_anew()
    history.nodes = []
    history.reload(network([cache(0)], groups=4))
    assert history.view.network.caches["member"].domains == frozenset()


@pytest.mark.parametrize(
    ("rules", "expected"),
    [({"allow": frozenset({"new"})}, {"192.0.2.1"}), ({"deny": frozenset({"new"})}, set())],
)
def test_a_node_knows_a_cache_that_its_config_has_renamed(rules, expected):
    def file(name, **keys):
        plain = network([cache(0, name), cache(1)])
        return plain.with_fleet(
            replace(plain.fleet, rules={"g0": GroupRules("g0", use_origin=False, **keys)})
        )

    plan = Bench(file("old", allow=frozenset({"old"}))).plan
    given = answered(AnswerBuilder(file("new", **rules)), plan)
    assert {address for group, address in given if group == "g0"} == expected
