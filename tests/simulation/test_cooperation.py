import random
import re
from ipaddress import ip_address

import numpy as np
import pytest
from pytest import approx

from controller.simulation.cooperation.peers import PeeredCaches, with_overlapping_peers
from controller.simulation.replay_caches import Fetches, Requests
from steering.config.sections.edge import CooperationSettings
from steering.config.sections.values import Endpoint
from steering.edge.nginx.catalog_config import render_catalog
from steering.model.catalog import Catalog
from steering.model.fleet import Cache
from steering.model.network import Network
from steering.model.places import Location
from steering.model.topology import Domain, Group
from tests.simulation.files import HEADER, invoke, means, write, write_config

DOMAINS = {"*.example.com": Domain("*.example.com")}
SIZE = 100_000


def network(peers):
    address = (ip_address("192.0.2.1"),)
    return Network.of(DOMAINS, {n: Cache(n, address, 1, peers=tuple(others)) for n, others in peers.items()})


def fleet(peers, objects=1000):
    caches = PeeredCaches(network(peers), dict.fromkeys(peers, objects * SIZE), CooperationSettings(), 60)
    caches.start_interval()
    return caches


def ask(caches, cache, objects):
    zeros = np.zeros(len(objects), int)
    return caches.serve(Requests(zeros, zeros, np.array(objects), zeros + SIZE), zeros + cache)[1]


def test_among_mutual_peers_a_cold_object_costs_one_origin_fetch():
    caches = fleet({"a": "bc", "b": "ac", "c": "ab"})
    fetches = [ask(caches, cache, range(100)) for cache in range(3)]
    assert [sum(vars(f)[key] for f in fetches) for key in vars(Fetches())] == [100, 200, 200 * SIZE]


def test_misses_are_spread_over_peers_as_the_nginx_config_spreads_them():
    peers = {"a": "bc", "b": "", "c": ""}
    text = render_catalog(Catalog.empty(network(peers), "a", {}), Endpoint("127.0.0.1", 8081))
    targets = re.findall(r"(?:%|\*) (origin|peer_\d+);", text)
    share = 1 - targets.count("origin") / len(targets)
    assert ask(fleet(peers), 0, range(20_000)).from_peers / 20_000 == approx(share, abs=0.01)


def test_a_peer_never_asks_another_peer():
    caches = fleet({"a": "b", "b": "c", "c": ""})
    ask(caches, 2, range(100))
    assert ask(caches, 0, range(100)).from_origin == 100


def test_a_kept_object_is_fetched_once_more_and_then_outlasts_a_flood():
    caches = fleet({"a": ""}, objects=10)
    ask(caches, 0, [7] * 50)
    assert caches.start_interval() == Fetches(from_origin=1)
    ask(caches, 0, range(100, 200))
    assert ask(caches, 0, [7]) == Fetches()


def test_stations_are_peers_where_their_circles_overlap_and_other_caches_where_they_share_a_group():
    # A degree of latitude is 111 km.
    caches = {n: Cache(n, (), 1, Location(north, 0), 60) for n, north in zip("abc", range(3), strict=True)}
    circles = Network.of(DOMAINS, caches)
    listed = circles.with_caches({name: Cache(name, (), 1) for name in "abc"}).with_topology(
        groups={name: Group(name) for name in "xy"},
        latency=dict.fromkeys([("x", "a"), ("x", "b"), ("y", "b"), ("y", "c")], 1.0),
    )
    for given in (circles, listed):
        assert ["".join(cache.peers) for cache in with_overlapping_peers(given).caches.values()] == [
            "b",
            "ac",
            "b",
        ]


def test_on_a_trace_cooperation_trades_origin_fetches_for_peer_traffic(tmp_path):
    draw = random.Random(1)
    rows = "".join(
        f"{n / 10},{draw.choice(['paris', 'warsaw'])},a.cdn.example.com,/{draw.randrange(40)},1000000\n"
        for n in range(3000)
    )
    config = write_config(tmp_path)
    command = (
        "trace",
        "-c",
        config,
        "--trace",
        write(tmp_path / "t.csv", HEADER + rows),
        "--storage",
        "25MB",
    )
    command += ("--policy", "closest")
    alone, together = means(*command)[None, "closest"], means(*command, "--cooperate")[None, "closest"]
    # Each cache has room for 25 of the 40 objects, and the two together for all.
    assert alone["origin_share"] == approx(15 / 40, abs=0.04) and "peer_share" not in alone
    assert 0 < together["prefetch_share"] < together["origin_share"] < alone["origin_share"] / 2
    assert together["peer_share"] == approx(together["peer_byte_share"]) and together["peer_share"] > 0.3
    assert "lists no peers" in invoke(*command, "--cooperate").stdout
    write(config, config.read_text().replace("capacity: 100}", "capacity: 100, peers: [east]}", 1))
    assert means(*command, "--cooperate")[None, "closest"]["peer_share"] < together["peer_share"]


@pytest.mark.slow
def test_cooperating_stations_send_less_to_the_origin():
    command = ("edge-shuffle", "--section", 25, "--only-fitting", "--intervals", 1, "--seeds", 1)
    command += ("--policy", "greedy")
    alone, together = means(*command)[25, "greedy"], means(*command, "--cooperate")[25, "greedy"]
    assert together["origin_share"] < 0.8 * alone["origin_share"]
