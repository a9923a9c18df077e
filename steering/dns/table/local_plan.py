"""Fits a plan to this node's config, which differs from the controller's during a rolling change."""

from dataclasses import replace
from functools import cached_property

from steering.model.fleet import Cache
from steering.model.grid import Flow
from steering.model.nearest import Nearest, nearest_table
from steering.model.network import Network
from steering.model.plan import CacheState, FlowPlan, FlowTable, Plan, Split, Splits


def network_in_force(own: Network, plan: Plan | None) -> Network:
    """The config's topology with the plan's fleet.

    The config's caches count only for domains that the plan does not have yet, or if its fleet is `partial`.
    """
    planned, caches = plan.fleet.caches if plan else {}, dict(own.caches)
    if plan is None or plan.fleet.partial:
        for name, cache in planned.items():
            if (mine := caches.setdefault(name, cache)).addresses_from:
                domains = mine.domains if cache.domains is None else cache.domains
                caches[name] = replace(mine, addresses=cache.addresses, domains=domains)
    else:
        new = own.domains.keys() - plan.table.grid.columns
        served = {name: frozenset(filter(cache.serves, new)) for name, cache in caches.items()}
        caches = {n: replace(c, domains=served[n]) for n, c in caches.items() if served[n]} | dict(planned)
        for name in planned.keys() & served.keys() if new else ():
            if (old := planned[name].domains) is not None or served[name] != new:
                domains = served[name].union(plan.table.grid.columns if old is None else old)
                caches[name] = replace(planned[name], domains=domains)
    return own.with_caches({name: cache for name, cache in caches.items() if cache.targets})


class LocalPlan:
    def __init__(self, network: Network, plan: Plan | None) -> None:
        """`network` is the `network_in_force`."""
        self._configured, self._plan, self._splits = network, plan, Splits()
        dead = {name: cache.dead_addresses for name, cache in plan.caches.items()} if plan else {}
        live = {n: _without(cache, dead[n]) for n, cache in network.caches.items() if dead.get(n)}
        self.network = network.with_caches({**network.caches, **live}) if live else network
        """Without the dead addresses."""

    @cached_property
    def table(self) -> FlowTable:
        return self._plan.table.on(self._configured.grid) if self._plan else nearest_table(self._configured)

    def fit(self, domain: str, split: Split) -> Split | None:
        """The split without the units that this node cannot answer for. None if it loses them all.

        Those are on a cache that is unknown here or does not serve the domain, or on an origin that the
        config does not have.
        """
        caches = self.network.caches
        units = tuple((name, n) for name, n in split.units if name in caches and caches[name].serves(domain))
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


def _without(cache: Cache, dead: tuple[str, ...]) -> Cache:
    """An IP version keeps its addresses if all are dead, since an answer is never empty."""
    live = [address for address in cache.addresses if str(address) not in dead]
    versions = {address.version for address in live}
    return replace(
        cache, addresses=tuple(a for a in cache.addresses if a in live or a.version not in versions)
    )
