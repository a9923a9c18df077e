import pickle
import random

import pytest

from steering.model.fleet import Cache
from steering.model.grid import Flow, Grid, HitRatios, Loads
from steering.model.network import Network
from steering.model.places import Location
from steering.model.plan import FlowPlan, FlowTable
from steering.model.topology import Group


def some_pairs(chance):
    return {Flow(chance.choice("abcde"), chance.choice("vwxyz")): chance.random() for _ in range(8)}


@pytest.mark.parametrize("seed", range(20))
def test_figures_keep_their_names_on_any_grid(seed):
    chance = random.Random(seed)
    figures, grid = some_pairs(chance), Grid.covering(some_pairs(chance))
    expected = {flow: load for flow, load in figures.items() if flow in set(grid)}
    assert dict(Loads.of(Loads.of(figures), grid)) == dict(Loads.of(figures, grid)) == expected
    assert pickle.loads(pickle.dumps(Loads.of(figures))) == figures

    flows = {flow: FlowPlan(load, {chance.choice("pq"): 3}, seed % 2) for flow, load in figures.items()}
    assert dict(FlowTable.of(flows).on(grid)) == {flow: flows[flow] for flow in expected}


def test_no_demand_is_no_entry_but_a_hit_ratio_of_zero_is_one():
    figures = {("a", "x"): 0.0, ("b", "y"): 0.5}
    assert (dict(Loads.of(figures)), dict(HitRatios.of(figures))) == ({("b", "y"): 0.5}, figures)
    assert (len(Loads.of(figures)), len(HitRatios.of(figures))) == (1, 2)


@pytest.mark.parametrize("centre", [(52.5, 13.4), (89.99, 0), (0, 179.99), (-90, 0)])
@pytest.mark.parametrize(("degrees", "max_latency_ms"), [(0.02, None), (3, 2.0), (120, None), (120, 60.0)])
def test_the_spatial_index_finds_exactly_what_trying_every_cache_finds(centre, degrees, max_latency_ms):
    chance = random.Random(1)

    def place():
        north, east = (part + chance.uniform(-degrees, degrees) for part in centre)
        return Location(max(-90, min(90, north)), (east + 180) % 360 - 180)

    radii = [None, *(degrees * km for km in (5, 30, 100))]
    caches = {f"c{n}": Cache(f"c{n}", (), 1, place() if n else None, chance.choice(radii)) for n in range(60)}
    groups = {f"g{n}": Group(f"g{n}", place() if n else None) for n in range(40)}
    latency = {(chance.choice([*groups]), chance.choice([*caches])): 1.0 for _ in range(100)}
    network = Network.of({}, caches, groups, latency, max_latency_ms)
    reached = {(group, cache) for group in network.groups for cache in network.reach(group)}
    assert reached == {(g, c) for g in network.groups for c in caches if not network.barrier(g, c)}
    assert 0 < len(reached) < len(groups) * len(caches)


def test_a_group_looks_at_few_stations_however_many_there_are():
    sites = {f"s{n}": Location(n // 50 * 0.01, n % 50 * 0.01) for n in range(2500)}
    caches = {name: Cache(name, (), 1, site, 1.5) for name, site in sites.items()}
    network = Network.of({}, caches, {name: Group(name, site) for name, site in sites.items()})
    assert len(network.reach("s1275")) == 5
    assert max(len(network.within_sight(name)) for name in sites) < 40
