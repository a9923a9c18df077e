"""The network as real traffic has shown it: with measured round trips, and without broken paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from steering.model.fleet import PartialDrain
from steering.model.network import Network
from steering.model.paths import Paths

_BARRIERS = {
    ("suspect", "silent"): "the group's load has vanished there, so the path is being tested",
    ("suspect", "slow"): "the round trip has doubled, so the path is being tested",
    ("broken", "silent"): "the path is broken: the group's load does not arrive",
    ("broken", "slow"): "the path is broken: its round trip has doubled",
}


@dataclass(frozen=True)
class Learnt(Network):
    """Measurements rank the caches in a group's reach. Which caches are in reach goes by the config alone."""

    assumed: Network = field(kw_only=True)
    paths: Paths = field(kw_only=True)

    def _ordered_for(self, domain: str) -> Network:
        return replace(self, assumed=self.assumed.for_domain(domain), ordered_for=domain)

    def with_bars(self, bars: Sequence[PartialDrain]) -> Network:
        return as_learnt(self.assumed.with_bars(bars), self.paths)

    def permitted(self, group: str) -> int:
        return self.assumed.permitted(group)

    def working(self, group: str) -> int:
        return self.permitted(group) & ~self.permissions.mask(self.paths.closed.get(group, ()))

    def rtt_ms(self, group: str, cache: str) -> float | None:
        figure = self.paths.figures.get(group, {}).get(self.assumed.places.get(cache, ""))
        return self.assumed.rtt_ms(group, cache) if figure is None else figure

    def reach(self, group: str) -> Mapping[str, float]:
        figures, closed = self.paths.figures.get(group), self.paths.closed.get(group, {})
        if not (figures or closed):
            return self.assumed.reach(group)
        # It is kept with the assumed network, since most groups' figures last from plan to plan.
        kept = vars(self.assumed).setdefault("_learnt_reach", {})
        if (known := kept.get(group)) is None or known[0] != (figures, closed.keys()):
            rtts = {c: self.rtt_ms(group, c) for c in self.assumed.reach(group) if c not in closed}
            known = kept[group] = (figures, set(closed)), self.assumed.ranked(group, rtts)
        reach: Mapping[str, float] = known[1]
        return reach

    def barrier(self, group: str, cache: str) -> str | None:
        closure = self.paths.closed.get(group, {}).get(cache)
        return self.assumed.barrier(group, cache) or (closure and _BARRIERS[closure.state, closure.cause])


def as_learnt(network: Network, paths: Paths) -> Network:
    """The network itself if nothing that is learnt makes a difference."""
    if not (paths.figures or paths.closed):
        return network
    kept: Learnt | None = vars(network).get("_learnt")
    if kept is None or (kept.paths.figures, kept.paths.closed) != (paths.figures, paths.closed):
        kept = vars(network)["_learnt"] = Learnt(
            network.topology, network.fleet, assumed=network, paths=paths
        )
        network.share_with(kept)
    return kept
