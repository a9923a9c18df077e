"""Random fleets with rules, and the plain readings of those rules against which plans are judged."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from steering.model.fleet import Fleet, GroupRules, Site
from steering.model.network import Network
from tests.allocation.sample_networks import loads, random_network

TAGS = ("north", "south", "partner")


def may_serve(fleet, group, name):
    """No `deny` on the group, the cache or its site names the other side, and every `allow` on them does."""
    rules, cache = fleet.rules.get(group, GroupRules(group)), fleet.caches[name]
    clients, place = {group, *rules.tags}, {name, cache.site}
    sides = [(rules, place), (cache, clients), *([(fleet.sites[cache.site], clients)] if cache.site else [])]
    return all(not own.deny & other and (own.allow is None or own.allow & other) for own, other in sides)


def with_random_rules(network, rng, preferences=True, per_site=2):
    """Two thirds of the caches stand at sites, most of which have less capacity than their caches have."""

    def some(names, chance, count):
        return frozenset(rng.sample(sorted(names), min(count, len(names)))) if rng.random() < chance else None

    labels, site_names = (
        [*network.groups, *TAGS * 5],
        [f"s{n}" for n in range(len(network.caches) * 2 // 3 // per_site)],
    )
    caches = {
        name: replace(
            cache,
            site=site_names[n // per_site] if n // per_site < len(site_names) else None,
            allow=some(labels, 0.2, 6),
            deny=some(labels, 0.3, 2) or frozenset(),
        )
        for n, (name, cache) in enumerate(network.caches.items())
    }
    sites = {}
    for name in site_names:
        capacity = rng.uniform(0.4, 1.1) * sum(c.capacity for c in caches.values() if c.site == name)
        sites[name] = Site(name, None, capacity, some(labels, 0.2, 8), some(labels, 0.2, 1) or frozenset())
    places, rules = [*caches, *sites], {}
    for group in network.groups:
        preferred = rng.sample(places, 3)
        prefer = ((preferred[0],), tuple(preferred[1:])) if preferences and rng.random() < 0.4 else ()
        allow, deny = some(places, 0.2, len(places) // 2), some(places, 0.3, 2) or frozenset()
        rules[group] = GroupRules(group, some(TAGS, 0.8, 1) or frozenset(), allow, deny, prefer)
    return Network(network.topology, Fleet(caches, False, sites, rules))


def ruled_network(seed, fill, **keys):
    network, demand = random_network(seed, fill, caches=12)
    return with_random_rules(network, random.Random(seed), per_site=4 if seed % 3 == 2 else 2, **keys), demand


def breaches(fleet, plan):
    """Each pair of a group and a cache, or the origin, that the plan uses against the rules."""
    found = set()
    for flow in plan.json_flows():
        for split in filter(None, (flow, flow.get("ipv4"), flow.get("ipv6"))):
            found |= {(flow["group"], c) for c in split["units"] if not may_serve(fleet, flow["group"], c)}
            if split["origin_units"] and not fleet.rules.get(flow["group"], GroupRules("")).use_origin:
                found.add((flow["group"], "origin"))
    return found


def fullest(fleet, plan):
    """The highest utilization of any cache or site."""
    by_cache, by_site = loads(plan), Counter()
    for name, load in by_cache.items():
        by_site[fleet.caches[name].site] += load
    of_sites = [by_site[name] / site.capacity for name, site in fleet.sites.items() if site.capacity]
    return max(*of_sites, *(load / fleet.caches[name].capacity for name, load in by_cache.items()))


def least_to_origin(network, demand):
    """By a linear program, if flows could be split at will. Every cache must serve every domain."""
    fleet, groups = network.fleet, Counter()
    for flow, load in demand.items():
        groups[flow.group] += load

    def reaches(group, name):
        rules, cache = fleet.rules[group], fleet.caches[name]
        place, clients = {name, cache.site}, {group, *rules.tags}
        allows = [cache.allow, cache.site and fleet.sites[cache.site].allow]
        is_named = place & {*(rules.allow or ()), *sum(rules.prefer, ())} or any(
            clients & a for a in allows if a
        )
        return (group, name) in network.topology.latency or is_named

    pairs = [(g, c) for g in groups for c in fleet.caches if may_serve(fleet, g, c) and reaches(g, c)]
    rows = [
        *(([g == name for g, _ in pairs], load) for name, load in groups.items()),
        *(([c == name for _, c in pairs], 0.9 * cache.capacity) for name, cache in fleet.caches.items()),
        *(
            ([fleet.caches[c].site == s.name for _, c in pairs], 0.9 * s.capacity)
            for s in fleet.sites.values()
        ),
    ]
    matrix, bounds = zip(*rows, strict=True)
    return 1 + linprog(-np.ones(len(pairs)), np.array(matrix, float), bounds).fun / groups.total()
