import pickle
from collections import Counter
from io import BytesIO
from ipaddress import ip_address

import pytest

from steering.model.fleet import Cache
from steering.model.grid import Flow
from steering.model.lww_map import MAX_TOMBSTONES, Entry, surplus_entries
from steering.model.nearest import Nearest
from steering.model.network import Network
from steering.model.places import Location
from steering.model.plan import Splits
from steering.model.topology import Domain, Group

ORIGIN = (ip_address("203.0.113.10"),)


def cache(name, capacity=100, location=None, addresses=("192.0.2.1",), **fields):
    return Cache(
        name, tuple(map(ip_address, addresses)), capacity, location and Location(*location), **fields
    )


def network(*caches, origin=(), domains=("a.example",), **fields):
    groups = {"here": Group("here", Location(0, 0)), "nowhere": Group("nowhere")}
    return Network.of(
        {name: Domain(name, origin) for name in domains}, {c.name: c for c in caches}, groups, **fields
    )


def nearest_plan(net, flow, states):
    splits = Splits()
    row = Nearest(net, states, splits).row(flow.group)
    return splits.listed[row[net.grid.column_numbers[flow.domain]]].of(0.0)


@pytest.mark.parametrize(
    ("there", "km"), [((0, 90), 10_007.557), ((0.0009, 0), 0.100075), ((0, 180), 20_015.114), ((0, 0), 0)]
)
def test_distance_is_the_arc_on_a_sphere_at_any_range(there, km):
    assert Location(0, 0).distance_km(Location(*there)) == pytest.approx(km, rel=1e-4)


def test_a_measured_latency_beats_an_estimate():
    net = network(
        cache("near", location=(0, 1)), cache("far", location=(0, 5)), latency={("here", "near"): 90}
    )
    assert list(net.reach("here")) == ["far", "near"]


def test_a_group_without_a_location_reaches_only_what_is_listed():
    net = network(cache("a", location=(0, 1)), cache("b"), latency={("nowhere", "b"): 5})
    assert net.reach("nowhere") == {"b": 5}


def test_radius_and_max_latency_narrow_the_reach_also_of_measured_pairs():
    net = network(
        cache("outside", location=(0, 0.01), radius_km=1),
        cache("inside", location=(0, 0.01), radius_km=1.2),
        cache("slow"),
        latency={("here", "outside"): 1, ("here", "slow"): 51},
        max_latency_ms=50,
    )
    assert list(net.reach("here")) == ["inside"]


def test_the_default_group_reaches_every_cache_without_a_radius():
    net = network(cache("a"), cache("b", location=(1, 1)), cache("cell", location=(0, 0), radius_km=1))
    assert set(net.reach("default")) == {"a", "b"}


def test_a_network_can_be_asked_for_its_reach_while_it_is_being_pickled():
    class Interrupting(pickle.Pickler):
        """Asks wherever the pickler runs Python code, which is where another thread could."""

        def reducer_override(self, value):
            if isinstance(value, Cache):
                net.reach("here")
            return NotImplemented

    net, sent = network(cache("a", location=(0, 1))), BytesIO()
    Interrupting(sent).dump(net)
    assert pickle.loads(sent.getvalue()) == net


@pytest.mark.parametrize(
    ("host", "domain"),
    [
        ("A.Example.", "a.example"),
        ("x.y.example", "*.example"),
        ("*.example", "*.example"),
        ("example", None),
    ],
)
def test_a_host_name_belongs_to_its_own_domain_or_the_closest_wildcard(host, domain):
    assert network(domains=("a.example", "*.example")).topology.steered_domain(host) == domain


def test_a_domain_answers_the_families_that_any_of_its_caches_has():
    both = cache("both", addresses=("192.0.2.1", "2001:db8::1"))
    assert network(both).families("a.example") == {4, 6}
    assert network(both, origin=ORIGIN).families("a.example") == {4, 6}
    assert network(cache("four", addresses=("192.0.2.1",))).families("a.example") == {4}


def test_equally_near_caches_share_unknown_demand_by_capacity():
    net = network(cache("big", 300), cache("small", 100))
    assert nearest_plan(net, Flow("default", "a.example"), {}).units == {"big": 12, "small": 4}


def test_a_fleet_of_more_than_sixteen_is_used_in_full_across_flows():
    net = network(*(cache(f"c{n}") for n in range(40)), domains=[f"d{n}.example" for n in range(50)])
    used = Counter()
    for domain in net.domains:
        used.update(nearest_plan(net, Flow("default", domain), {}).units)
    assert (len(used), used.total()) == (40, 50 * 16)


@pytest.mark.parametrize(
    ("states", "origin", "units", "origin_units"),
    [
        ({}, (), {"near": 1}, 0),
        ({"near": "down"}, ORIGIN, {}, 1),
        ({"near": "down"}, (), {"unreached": 1}, 0),
        ({"near": "down", "unreached": "drained"}, (), {"near": 1}, 0),
        ({"near": "drained", "unreached": "drained"}, (), {}, 0),
    ],
)
def test_an_answer_is_empty_only_when_everything_is_drained(states, origin, units, origin_units):
    net = network(cache("near", location=(0, 1)), cache("unreached"), origin=origin)
    assert nearest_plan(net, Flow("here", "a.example"), states) == (0, units, origin_units)


def test_only_the_oldest_orders_about_departed_caches_are_surplus():
    entries = {f"drain/gone-{n}": Entry(n + 10, True, "") for n in range(MAX_TOMBSTONES + 2)}
    entries |= {"drain/kept": Entry(1, True, ""), "revocation/": Entry(2, True, "")}
    entries["revocation/gone"] = Entry(3, True, "")
    assert surplus_entries(entries, {"kept"}) == ["drain/gone-0", "drain/gone-1"]
