"""Checks across the fleet: can every domain be answered, and every group be served?"""

from collections.abc import Mapping

from steering.config.document import Document
from steering.config.errors import MAX_LISTED, Place, some, suggestion
from steering.config.names import usual_spelling
from steering.config.zones.cnames import Cnames
from steering.model.clients import ClientMap
from steering.model.fleet import UNLIMITED, Cache
from steering.model.network import Network
from steering.model.topology import DEFAULT_GROUP


def check_domains(document: Document, network: Network, keys: Mapping[str, str]) -> None:
    """Check that each domain has a cache or an origin, and that those suit the IP versions it answers."""
    mixes: dict[str, list[str]] = {}
    for name, domain in network.domains.items():
        path, families, origin = ("domains", keys[name]), network.families(name), domain.origin_versions
        if not (document.is_sound("caches") and document.is_sound(*path)):
            continue
        serving = network.serving[network.kind(name)]
        if not (serving or origin):
            document.error(path, "no cache serves it, and it has no origin")
        elif domain.family and not (serving & ~network.lacking(domain.family) or domain.family in origin):
            document.error(
                (*path, "family"), f"none of its caches, nor an origin, has an IPv{domain.family} address"
            )
        elif origin and not origin & families:
            problem = f"it answers only IPv{min(families)}, and its origin has no IPv{min(families)} address"
            document.error(path, f"its caches and origin share no address family: {problem}")
        elif origin and (lacked := families - origin):
            advice = f"give the origin one, or set `family: ipv{min(origin)}`"
            problem = f"its origin has no IPv{min(lacked)} address, so those clients cannot overflow to it"
            mixes.setdefault(f"{problem}; {advice}", []).append(keys[name])
    for problem, (first, *others) in mixes.items():
        document.warn(("domains", first), problem + (f"; the same goes for {some(others)}" if others else ""))
    if not network.domains:
        document.warn(("domains",), "none is listed, so nothing is steered")


def check_capacities(document: Document, network: Network) -> None:
    """A fleet may do without capacities, but where only some are missing they may have been forgotten."""
    lacking = [c.name for c in network.caches.values() if c.capacity == UNLIMITED and not c.weight]
    if lacking and any(cache.capacity < UNLIMITED for cache in network.caches.values()):
        others = f"; the same goes for {some(lacking[1:])}" if lacking[1:] else ""
        document.warn(("caches", lacking[0]), f"has no capacity, so it never counts as full{others}")


def check_host(document: Document, network: Network, cache: Cache, cnames: Cnames) -> None:
    """A cache with a `host` is answered as a CNAME. Its domains must allow one, and it must not loop back."""
    path = ("caches", cache.name, "host")
    if blocked := [name for name in network.domains if cache.serves(name) and cnames.obstacle(name)]:
        problem = f"is answered as a CNAME, which {blocked[0]} cannot have {cnames.obstacle(blocked[0])}"
        document.error(path, f"{problem}; give the cache a `domains` list without {some(blocked)}")
    waiting, seen = [network.hosts[cache.name]], set()
    while waiting:
        end = cnames.follow(waiting.pop())
        domain = end.domain or network.topology.aliases.get(usual_spelling(end.outside or ""))
        if domain and cache.serves(domain):
            document.error(path, f"{cache.host} leads back to {domain}, in a loop of CNAMEs")
            return
        if domain and domain not in seen:
            seen.add(domain)
            waiting += filter(None, [network.domains[domain].origin_host])
            waiting += (host for name, host in network.hosts.items() if network.caches[name].serves(domain))


def check_groups(document: Document, network: Network, clients: ClientMap, table: str) -> None:
    """Warn of groups that reach no cache or hold no client. `table` is the networks file."""
    written = document.entries("groups")
    measured = {group for group, _ in network.topology.latency}
    stranded, everywhere = 0, [name for name, cache in network.caches.items() if cache.is_everywhere]
    has_orders = any(domain.order.prefer for domain in network.domains.values())
    but = f" but {some(everywhere)}" if everywhere else ""
    for name, group in network.groups.items():
        is_paired = network.permissions.invited(name) or network.last_rank(name) or has_orders
        unplaced = name != DEFAULT_GROUP and group.location is None and name not in measured and not is_paired
        # A group that reaches nothing but a hired CDN is most likely one whose location was forgotten.
        if len(everywhere) == len(network.caches) or not (
            unplaced or all(network.barrier(name, c) for c in network.within_sight(name))
        ):
            continue
        stranded += 1
        if name == DEFAULT_GROUP and group.location is None:
            # Where every cache has a radius, it is by design that outsiders go to the origin.
            continue
        advice = "give it a location, or rows in latency_file"
        if not unplaced:
            advice = "check the locations, latency_file, radius_km and max_latency_ms"
        if not network.permitted(name):
            advice = "allow and deny leave it only the origin"
        if name in written:
            document.warn(("groups", name), f"reaches no cache{but}; {advice}")
        else:
            hint = suggestion(name, [*written, *measured]) if stranded <= MAX_LISTED else ""
            document.findings.warn(Place(table), f"group {name} reaches no cache{but}{hint or f'; {advice}'}")

    def is_a_cell(name: str) -> bool:
        """With `nearest`, groups divide up the globe, and some get only sea."""
        return "nearest" in document.entries("groups", name)

    peopled = {*clients.v4.groups, *clients.v6.groups}
    for index, name in enumerate(clients.names):
        if index not in peopled and name in written and name != DEFAULT_GROUP and not is_a_cell(name):
            document.warn(("groups", name), "holds no client address, so no query is ever placed in it")
