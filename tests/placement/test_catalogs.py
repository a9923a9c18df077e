import json
import random
from collections import Counter
from dataclasses import replace
from ipaddress import ip_address

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.placement.catalogs import make_catalogs
from controller.placement.popularity import ENTRY_RATE
from steering.config.sections.edge import CooperationSettings
from steering.model.catalog import Catalog
from steering.model.fleet import Cache
from steering.model.network import Network
from steering.model.report import ObjectReport, Report
from steering.model.topology import Domain

HOST, OTHER = "video.example.com", "img.example.com"
BLOCK = 4096
SETTINGS = CooperationSettings()
ZIPF = {f"/{rank}": 100 * rank**-0.9 for rank in range(1, 1001)}
CLIQUE = {name: "abcd".replace(name, "") for name in "abcd"}


def network(peers, blocks=100, **changes):
    caches = {
        name: Cache(name, (ip_address(f"192.0.2.{n + 1}"),), 1, peers=tuple(others), storage=blocks * BLOCK)
        for n, (name, others) in enumerate(peers.items())
    }
    caches |= {name: replace(caches[name], **keys) for name, keys in changes.items()}
    return Network.of({name: Domain(name) for name in (HOST, OTHER)}, caches)


def report(cache, rates=ZIPF, host=HOST, size=3000, instance=""):
    objects = tuple(ObjectReport(host, path, rate, size) for path, rate in rates.items())
    return Report(cache, 1, objects=objects, instance=instance)


def place(net, reports=None, states=None, previous=None, settings=SETTINGS):
    reports = [report(name) for name in net.caches] if reports is None else reports
    return make_catalogs(net, settings, reports, states or {}, previous or {})


def paths(catalog, *parts):
    return {entry.path for entry in catalog.entries if entry.part in parts}


def kept(catalogs):
    return {name: paths(catalog, "local", "shared") for name, catalog in catalogs.items()}


def test_a_clique_keeps_its_top_objects_everywhere_and_the_next_ones_once():
    catalogs = place(network(CLIQUE))
    # Of 90 objects, equation 8 shares 72.7 for n = 4, α = 0.9 and latencies of 1, 10 and 50.
    for catalog in catalogs.values():
        assert paths(catalog, "local") == {f"/{rank}" for rank in range(1, 18)}
    shared = Counter(path for catalog in catalogs.values() for path in paths(catalog, "shared"))
    assert shared == Counter(f"/{rank}" for rank in range(18, 18 + 4 * 73))


def test_in_a_clique_one_holder_of_each_object_asks_the_origin_and_all_others_ask_that_one():
    catalogs = place(network(CLIQUE))
    sources = {(e.path, e.source or name) for name, catalog in catalogs.items() for e in catalog.entries}
    assert len(sources) == len({path for path, _ in sources})
    assert all(path in kept(catalogs)[source] for path, source in sources)


@given(
    st.fixed_dictionaries({name: st.sets(st.sampled_from(others)) for name, others in CLIQUE.items()}),
    st.randoms(),
)
def test_any_peer_sets_give_catalogs_that_fit_and_name_only_peers_that_hold(peers, generator):
    net = network({name: sorted(others) for name, others in peers.items()}, blocks=10)
    reports = [report(name, {f"/{n}": 1 + generator.randrange(9) for n in range(15)}) for name in peers]
    catalogs = place(net, reports)
    for name, catalog in catalogs.items():
        assert len(catalog.kept) <= 9
        for entry in catalog.entries:
            assert entry.source is None or (
                entry.source in peers[name] and entry.path in kept(catalogs)[entry.source]
            )
        assert Catalog.from_json(json.loads(json.dumps(catalog.to_json()))) == catalog


def test_each_local_part_follows_its_own_cache():
    backwards = dict(zip(ZIPF, reversed(ZIPF.values()), strict=True))
    catalogs = place(network({"a": "b", "b": "a"}), [report("a"), report("b", backwards)])
    assert ("/1" in paths(catalogs["a"], "local"), "/1000" in paths(catalogs["b"], "local")) == (True, True)


def test_a_cache_alone_keeps_its_top_objects():
    assert paths(place(network({"a": ""}))["a"], "local") == {f"/{rank}" for rank in range(1, 91)}


def test_instances_are_summed():
    reports = [report("a", {"/both": 2, f"/{name}": 3}, instance=name) for name in "xy"]
    assert kept(place(network({"a": ""}, blocks=2), reports)) == {"a": {"/both"}}


def test_noise_in_the_rates_moves_little():
    generator, net = random.Random(1), network(CLIQUE)
    first = place(net)
    noisy = [
        report(name, {p: rate * generator.uniform(0.8, 1.2) for p, rate in ZIPF.items()}) for name in CLIQUE
    ]
    second = place(net, noisy, previous=first)
    assert sum(len(kept(second)[name] - kept(first)[name]) for name in CLIQUE) <= 0.02 * 4 * 90


def test_agents_that_restart_move_nothing():
    net = network(CLIQUE)
    first = place(net)
    assert kept(place(net, [report(name, {}) for name in CLIQUE], previous=first)) == kept(first)


def test_a_new_favourite_takes_the_place_of_an_old_one():
    net = network(CLIQUE)
    second = place(net, [report(name, ZIPF | {"/new": 500}) for name in CLIQUE], previous=place(net))
    assert all("/new" in paths(catalog, "local") for catalog in second.values())


def test_a_rare_object_is_not_worth_a_fetch_unless_many_caches_see_it_or_it_is_kept_already():
    net, rare = network(CLIQUE), {"/rare": ENTRY_RATE / 3}
    assert not any(kept(place(net, [report("a", rare)])).values())
    first = place(net, [report(name, rare) for name in CLIQUE])
    assert kept(first)["a"] == kept(place(net, [report("a", rare)], previous=first))["a"] == {"/rare"}


def test_rare_objects_count_as_content_that_the_storage_must_be_shared_for():
    top = {f"/{rank}": 100 * rank**-0.9 for rank in range(1, 81)}
    tail = {f"/rare/{n}": ENTRY_RATE / 10 for n in range(500)}
    few, many = (place(network(CLIQUE), [report(n, rates) for n in CLIQUE]) for rates in (top, top | tail))
    assert (len(paths(few["a"], "local")), len(paths(many["a"], "local"))) == (80, 17)


@pytest.mark.parametrize("state", ["down", "drained"])
def test_nobody_is_sent_to_a_cache_that_is_out_and_it_keeps_its_objects(state):
    net = network(CLIQUE)
    first = place(net)
    second = place(net, states={"d": state}, previous=first)
    assert kept(second)["d"] == kept(first)["d"]
    for name in "abc":
        assert "d" not in {*second[name].peers, *(entry.source for entry in second[name].entries)}
        assert {f"/{rank}" for rank in range(1, 100)} <= paths(second[name], "local", "shared", "peer")


def test_a_narrow_peer_link_shrinks_the_shared_part_to_what_it_carries():
    settings = CooperationSettings(peer_bandwidth_mbps=1)
    catalogs = place(network(CLIQUE), settings=settings)
    rate = sum(ZIPF[path] for catalog in catalogs.values() for path in paths(catalog, "shared")) / 4
    assert 0.8e6 < 3 * rate * BLOCK * 8 <= 1e6


def test_a_cache_keeps_nothing_of_a_domain_that_it_does_not_serve():
    net = network({"a": "b", "b": "a"}, b={"domains": frozenset({OTHER})})
    catalogs = place(net, [report("a"), report("b"), report("b", {"/logo": 1}, OTHER, instance="2")])
    assert {entry.url for entry in catalogs["b"].entries} == {OTHER + "/logo"}


def test_objects_that_are_unsafe_foreign_or_too_large_are_left_out():
    odd = dict.fromkeys(
        ['/"', "/$a", "/a b", "/\n", "/\\", "/é", "/\ud800", "x", "/" + "x" * 1000, "/fine"], 1.0
    )
    reports = [report("a", odd), report("a", host="evil.example.net"), report("a", {"/huge": 9}, size=2**53)]
    assert kept(place(network({"a": ""}), [*reports, report("gone")])) == {"a": {"/fine"}}


def test_less_storage_is_respected_with_or_without_a_report():
    first = place(network(CLIQUE))
    second = place(network(CLIQUE, blocks=10), [report("a")], previous=first)
    assert {len(catalog.kept) for catalog in second.values()} == {9}


def test_caches_without_storage_or_peers_get_no_catalog():
    net = network({"a": "b", "b": "", "c": ""}, b={"storage": None}, c={"storage": None})
    catalogs = place(net)
    assert (set(catalogs), catalogs["b"].entries, catalogs["b"].allowed) == (
        {"a", "b"},
        (),
        (ip_address("192.0.2.1"),),
    )


@pytest.mark.parametrize(
    "document", [{}, {"peers": []}, {"peers": {"a": {"address": "x; y", "domains": None}}}]
)
def test_a_document_that_is_no_catalog_is_refused(document):
    with pytest.raises(ValueError, match=r"not a catalog|does not appear"):
        Catalog.from_json(document)


def test_an_object_under_an_alias_is_placed_on_the_caches_that_serve_its_domain():
    net = network({"a": "b", "b": "a"}, b={"domains": frozenset({OTHER})})
    net = net.with_topology(aliases={"*.example.org": HOST})
    catalogs = place(net, [report("a", {"/x": 5}, host="www.example.org")])
    assert [entry.url for entry in catalogs["a"].kept] == ["www.example.org/x"]
    assert not catalogs["b"].entries
