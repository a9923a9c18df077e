"""Fits a plan to this node's config, which differs from the controller's during a rolling change."""

from dataclasses import replace
from functools import cached_property

from steering.model.fallbacks import without_forbidden
from steering.model.families import as_planned
from steering.model.fleet import Cache, Fleet
from steering.model.grid import Flow
from steering.model.nearest import Nearest, nearest_table
from steering.model.network import Network
from steering.model.plan import CacheState, FlowPlan, FlowTable, Plan, Split, Splits


def network_in_force(own: Network, plan: Plan | None) -> Network:
    """The config's topology with the plan's fleet.

    The config's caches count only for domains that the plan does not have yet, or if its fleet is `partial`.
    Where the two have different rules, both hold. So a rule is kept from when either side has it.
    """
    planned, caches = plan.fleet.caches if plan else {}, dict(own.caches)
    if plan is None or plan.fleet.partial:
        for name, cache in planned.items():
            if (mine := caches.setdefault(name, cache)).addresses_from:
                domains = mine.domains if cache.domains is None else cache.domains
                caches[name] = replace(mine, addresses=cache.addresses, domains=domains)
    else:
        new = own.domains.keys() - plan.table.grid.columns
        served = {name: frozenset(filter(cache.is_for, new)) for name, cache in caches.items()}
        caches = {n: replace(c, domains=served[n]) for n, c in caches.items() if served[n]} | dict(planned)
        for name in planned.keys() & served.keys() if new else ():
            if (old := planned[name].domains) is not None or served[name] != new:
                domains = served[name].union(plan.table.grid.columns if old is None else old)
                caches[name] = replace(planned[name], domains=domains)
    network = own.with_caches({name: cache for name, cache in caches.items() if cache.targets})
    # A drain that keeps some traffic is the planner's business alone, or the node would take that away too.
    bars = tuple(drain for drain in plan.fleet.bars if not drain.keep) if plan else ()
    if plan is None or plan.fleet.partial or _has_same_rules(own.fleet, plan.fleet):
        bars *= bool(plan and plan.table.grid.plain != own.grid)  # Otherwise the plan has every flow.
        return network.with_bars(bars)
    newer = {
        group: rules for group, rules in own.fleet.rules.items() if group not in plan.table.grid.row_numbers
    }
    sites, rules = {**own.fleet.sites, **plan.fleet.sites}, {**plan.fleet.rules, **newer}
    return Network(own.topology, Fleet(network.caches, False, sites, rules, bars), own.fleet)


def _has_same_rules(own: Fleet, planned: Fleet) -> bool:
    """A cache that has joined is only in the plan's fleet, and is no difference."""
    return (
        replace(planned, caches={n: c for n, c in planned.caches.items() if not c.joined}).terms == own.terms
    )


class LocalPlan:
    def __init__(self, network: Network, plan: Plan | None) -> None:
        """`network` is the `network_in_force`."""
        self._plan, self._splits = plan, Splits()
        dead = {name: cache.dead_addresses for name, cache in plan.caches.items()} if plan else {}
        dead = {name: own for name, own in dead.items() if own and name in network.caches}
        live = {name: _without(network.caches[name], own) for name, own in dead.items()}
        self.network = network.with_caches({**network.caches, **live}) if live else network
        """Without the dead addresses."""
        self.rows = as_planned(network, dead, bool(plan and plan.table.is_by_family))
        """The network whose groups are the rows of `table`: two for each group if the fleet is mixed."""
        self.is_by_family, self._grid = self.rows is not network, network.grid
        self._is_alike = bool(plan and not (plan.fleet.partial or network.vetoes))
        """Whether the plan was made under this node's rules."""

    @cached_property
    def table(self) -> FlowTable:
        if not self._plan:
            return nearest_table(self.rows)
        planned = self._plan.table
        if self.is_by_family and not planned.is_by_family:
            own = planned.on(self._grid)
            table = FlowTable(self.rows.grid, own.splits, own.split_of * 2, own.demand * 2)
            return without_forbidden(self.rows, table)
        table = planned.on(self.rows.grid)
        return table if self._is_alike else without_forbidden(self.rows, table)

    def fit(self, domain: str, split: Split) -> Split | None:
        """The split without the units that this node cannot answer for. None if it loses them all.

        Those are on a cache that is unknown here or does not serve the domain, or on an origin that the
        config does not have.
        """
        caches = self.network.caches
        units = tuple((name, n) for name, n in split.units if name in caches and caches[name].serves(domain))
        rest = Split(units, split.origin_units if self.rows.domains[domain].has_origin else 0)
        return rest if rest == split or rest != Split() else None

    def nearest(self, group: str) -> list[Split]:
        """By domain: where the group goes if the plan does not say."""
        cautious, bold = (nearest.row(group) for nearest in self._nearest)
        listed, nowhere = self._splits.listed, self._splits.number(Split())
        return [
            listed[last if first == nowhere else first] for first, last in zip(cautious, bold, strict=True)
        ]

    def flow_plan(self, flow: Flow) -> FlowPlan:
        planned = self.table.get(flow)
        if planned and (split := self.fit(flow.domain, planned.split)):
            return split.of(planned.demand)
        return self.nearest(flow.group)[self.rows.grid.column_numbers[flow.domain]].of(0.0)

    @cached_property
    def _nearest(self) -> list[Nearest]:
        """Two searches: among the caches that the plan names, and, if that finds nothing, among all.

        A cache that is in the config but not in the plan may have been drained and removed.
        """
        known = self._plan.states() if self._plan else {}
        cautious: dict[str, CacheState] = {name: known.get(name, "drained") for name in self.rows.caches}
        limited = {drain.cache for drain in self._plan.fleet.drains if drain.keep} if self._plan else set()
        return [Nearest(self.rows, states, self._splits, limited) for states in (cautious, known)]


def _without(cache: Cache, dead: tuple[str, ...]) -> Cache:
    """An IP version keeps its addresses if all are dead, since an answer is never empty."""
    live = [address for address in cache.addresses if str(address) not in dead]
    versions = {address.version for address in live}
    return replace(
        cache, addresses=tuple(a for a in cache.addresses if a in live or a.version not in versions)
    )
