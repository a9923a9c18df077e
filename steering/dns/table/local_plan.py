"""Fits a plan to this node's config, which differs from the controller's during a rolling change."""

from dataclasses import replace
from functools import cached_property, lru_cache
from ipaddress import ip_address

from steering.model.nearest import Nearest, nearest_table
from steering.model.network import Cache, Flow, Network
from steering.model.plan import CachePlan, CacheState, FlowPlan, FlowTable, Plan, Split, Splits

_address = lru_cache(2**16)(ip_address)


def whole_network(network: Network, plan: Plan | None, last: Network | None = None) -> Network:
    """The config's network, plus what a node learns only from the plan.

    That is the caches marked `shapes_answers` that the config lacks, and looked-up addresses. Both bear on
    the record types that each domain answers. If nothing differs from `last`, that very object is returned.
    """
    caches = dict(network.caches)
    for name, planned in plan.caches.items() if plan else ():
        if name not in caches and planned.shapes_answers:
            caches[name] = _cache_of(name, planned)
        elif name in caches and caches[name].addresses_from and planned.addresses:
            # The controller withholds the domains with which these addresses share no IP version.
            found = _cache_of(name, planned)
            domains = caches[name].domains if found.domains is None else found.domains
            caches[name] = replace(caches[name], addresses=found.addresses, domains=domains)
    caches, last = {name: cache for name, cache in caches.items() if cache.targets}, last or network
    return last if caches == last.caches else last.with_caches(caches)


def _cache_of(name: str, planned: CachePlan) -> Cache:
    addresses = tuple(map(_address, planned.addresses))
    domains = None if planned.domains is None else frozenset(planned.domains)
    return Cache(name, addresses, planned.capacity, domains=domains, host=planned.host)


class LocalPlan:
    def __init__(self, network: Network, plan: Plan | None) -> None:
        """`network` is the `whole_network`."""
        self._configured, self._plan, self._splits = network, plan, Splits()
        self.caches = dict(network.caches)
        """The config's and then the plan's other caches, without their dead addresses."""
        for name, planned in plan.caches.items() if plan else ():
            if name not in self.caches and planned.addresses:
                self.caches[name] = _cache_of(name, planned)
            if name in self.caches and planned.dead_addresses:
                self.caches[name] = _without_dead(self.caches[name], planned)
        self.network = replace(network, caches=self.caches)

    @cached_property
    def table(self) -> FlowTable:
        return self._plan.table.on(self._configured.grid) if self._plan else nearest_table(self._configured)

    def fit(self, domain: str, split: Split) -> Split | None:
        """The split without the units that this node cannot answer for. None if it loses them all.

        Those are on a cache that is unknown here, does not serve the domain or lacks one of its IP versions,
        or on an origin that the config does not have.
        """
        families = self._configured.families(domain)
        units = tuple(
            (name, count)
            for name, count in split.units
            if (cache := self.caches.get(name))
            and cache.serves(domain)
            and (cache.host or families <= {address.version for address in cache.addresses})
        )
        rest = Split(units, split.origin_units if self._configured.domains[domain].has_origin else 0)
        return rest if rest == split or rest != Split() else None

    def nearest(self, group: str) -> list[Split]:
        """By domain: where the group goes if the plan does not say."""
        cautious, bold = (nearest.row(group) for nearest in self._nearest)
        listed, nowhere = self._splits.listed, self._splits.number(Split())
        return [
            listed[last if first == nowhere else first] for first, last in zip(cautious, bold, strict=True)
        ]

    def flow_plan(self, flow: Flow) -> FlowPlan:
        planned = self._plan.flows.get(flow) if self._plan else None
        if planned and (split := self.fit(flow.domain, planned.split)):
            return split.of(planned.demand)
        return self.nearest(flow.group)[self._configured.grid.column_numbers[flow.domain]].of(0.0)

    @cached_property
    def _nearest(self) -> list[Nearest]:
        """Two searches: among the caches that the plan names, and, if that finds nothing, among all.

        A cache that is in the config but not in the plan may have been drained and removed.
        """
        known = self._plan.states() if self._plan else {}
        cautious: dict[str, CacheState] = {
            name: known.get(name, "drained") for name in self._configured.caches
        }
        return [Nearest(self._configured, states, self._splits) for states in (cautious, known)]


def _without_dead(cache: Cache, planned: CachePlan) -> Cache:
    """An IP version keeps its addresses if all are dead, since an answer is never empty."""
    live = [address for address in cache.addresses if str(address) not in planned.dead_addresses]
    versions = {address.version for address in live}
    return replace(
        cache, addresses=tuple(a for a in cache.addresses if a in live or a.version not in versions)
    )
