"""A fleet in which some places lack IPv4 or IPv6, so that the clients of each must be planned apart.

In such a *mixed* fleet every group has two rows of flows. The row under its own name is for the clients that
come over IPv4, and gives the A answers. The row under `IPV6_ROW` and its name gives the AAAA answers. To the
planner and the DNS node these are simply two groups at one place, which may use different caches.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from steering.model.fleet import PartialDrain
from steering.model.grid import IPV6_ROW, Flow
from steering.model.network import Network

DeadAddresses = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True)
class ByFamily(Network):
    """A network whose groups are those rows. What it does not override needs no group's real name."""

    plain: Network = field(kw_only=True)
    dead: Mapping[int, int] = field(kw_only=True)
    """By IP version: the caches at which all such addresses fail their check, as a mask."""

    def ip_version(self, group: str) -> int:
        return 6 if group.startswith(IPV6_ROW) else 4

    def _ordered_for(self, domain: str) -> Network:
        return replace(self, plain=self.plain.for_domain(domain))

    def with_bars(self, bars: Sequence[PartialDrain]) -> Network:
        plain = self.plain.with_bars(bars)
        return replace(self, fleet=plain.fleet, plain=plain)

    def permitted(self, group: str) -> int:
        return self.plain.permitted(self.groups[group].name) & self._open[self.ip_version(group)]

    def working(self, group: str) -> int:
        version = self.ip_version(group)
        return self.plain.working(self.groups[group].name) & self._open[version] & ~self.dead[version]

    def has_origin(self, flow: Flow) -> bool:
        is_reachable = self.ip_version(flow.group) in self.domains[flow.domain].origin_versions
        return is_reachable and self.plain.has_origin(Flow(self.groups[flow.group].name, flow.domain))

    def ranks(self, group: str) -> Mapping[str, int]:
        return self.plain.ranks(self.groups[group].name)

    def last_rank(self, group: str) -> int:
        return self.plain.last_rank(self.groups[group].name)

    def rtt_ms(self, group: str, cache: str) -> float | None:
        return self.plain.rtt_ms(self.groups[group].name, cache)

    def reach(self, group: str) -> Mapping[str, float]:
        if group not in self._reach:
            reach, bits = self.plain.reach(self.groups[group].name), self.permissions.bits
            working = self.working(group)
            own = {name: rtt for name, rtt in reach.items() if working & bits[name]}
            self._reach[group] = reach if len(own) == len(reach) else own
        return self._reach[group]

    def barrier(self, group: str, cache: str) -> str | None:
        if barrier := self.plain.barrier(self.groups[group].name, cache):
            return barrier
        if self.working(group) & self.permissions.bits[cache]:
            return None
        return f"it has no {'live ' * self.permits(group, cache)}IPv{self.ip_version(group)} address"

    @cached_property
    def _open(self) -> dict[int, int]:
        return {version: ~self.plain.lacking(version) for version in (4, 6)}


def as_planned(network: Network, dead_addresses: DeadAddresses, always_apart: bool = False) -> Network:
    """The network itself if one plan suits both IP versions, and otherwise its `ByFamily`."""
    dead = {4: 0, 6: 0}
    for name in dead_addresses.keys() & network.caches.keys():
        cache = network.caches[name]
        live = {address.version for address in cache.addresses if str(address) not in dead_addresses[name]}
        for version in cache.versions - live:
            dead[version] |= network.permissions.bits[name]
    if not (always_apart or _is_mixed(network, dead)):
        return network
    # It is kept with the network, like the other results that take long to work out.
    kept: ByFamily | None = vars(network).get("_by_family")
    if kept is None or kept.dead != dead:
        groups = {**network.groups, **{IPV6_ROW + name: group for name, group in network.groups.items()}}
        kept = ByFamily(replace(network.topology, groups=groups), network.fleet, plain=network, dead=dead)
        vars(network)["_by_family"] = kept
    return kept


def _is_mixed(network: Network, dead: Mapping[int, int]) -> bool:
    """Whether some domain answers an IP version that one of its caches, or its origin, cannot serve."""
    for name, serving in zip(network.kinds.examples, network.serving, strict=True):
        origin = network.domains[name].origin_versions
        for version in network.families(name):
            if serving & (network.lacking(version) | dead[version]) or (origin and version not in origin):
                return True
    return False
