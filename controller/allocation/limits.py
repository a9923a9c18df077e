"""The load that a plan may give each cache and each site, and the room that is left as it does."""

from collections.abc import Mapping
from math import inf

from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.network import Network

# Units rarely fill a cache to the brim, so one with less than this part of its limit left counts as full.
FULL_WITHIN = 0.01


def limits(network: Network, settings: AllocationSettings, conditions: Conditions) -> dict[str, float]:
    """The load that a plan may give each cache: 0 unless it is up.

    That is capacity × `max_utilization` × its slow-start ramp or what a drain keeps, or its budget's limit if
    that is lower, less its background load and its excess.
    """
    result = dict.fromkeys(network.caches, 0.0)
    for name, cache in network.caches.items():
        if conditions.state(name) == "up":
            share = min(conditions.ramps.get(name, 1.0), network.fleet.kept.get(name, 1.0))
            limit = settings.max_utilization * cache.capacity * share
            if conditions.budgets and (afforded := conditions.budgets.limit("caches", name)) is not None:
                limit = min(limit, afforded)
            result[name] = max(0.0, limit - taken(conditions, name))
    return result


def site_limits(network: Network, settings: AllocationSettings, conditions: Conditions) -> dict[str, float]:
    """The same for all of a site's caches together, for each site that has a capacity or a limit."""
    result = {}
    for name, site in network.fleet.sites.items():
        own = site.capacity and settings.max_utilization * site.capacity
        if bounds := [bound for bound in (own, conditions.budgets.limit("sites", name)) if bound is not None]:
            live = (cache for cache in network.fleet.at_site[name] if conditions.state(cache) == "up")
            result[name] = max(0.0, min(bounds) - sum(taken(conditions, cache) for cache in live))
    return result


def price_now(network: Network, conditions: Conditions, name: str) -> float:
    """What a load of 1 costs on a cache: its `price`, and that beyond any commit that it exceeds."""
    cache = network.caches[name]
    return cache.price + conditions.budgets.price(name, cache.site)


def prices(network: Network, settings: AllocationSettings, conditions: Conditions) -> dict[str, float]:
    """By cache: the price that a plan goes by."""
    return {
        name: price_now(network, conditions, name) * bool(settings.weights.price) for name in network.caches
    }


def held_back(network: Network, conditions: Conditions) -> set[str]:
    """The caches from which a contract or a drain now keeps load away, by a limit or by a price."""
    tight = (account for account, budget in conditions.budgets.accounts.items() if budget.is_tight)
    return {name for account in tight for name in network.fleet.metered(account)}.union(network.fleet.kept)


def taken(conditions: Conditions, cache: str) -> float:
    """The load on a cache that is in no plan."""
    return conditions.background.get(cache, 0.0) + conditions.feedback.excess.get(cache, 0.0)


class Room:
    """What each cache can still take beside some planned `loads`, within its own limit and its site's."""

    def __init__(
        self,
        network: Network,
        settings: AllocationSettings,
        conditions: Conditions,
        loads: Mapping[str, float],
    ) -> None:
        self._caches, self.loads = network.caches, {name: loads.get(name, 0.0) for name in network.caches}
        self._limits = limits(network, settings, conditions)
        self._site_limits = site_limits(network, settings, conditions)
        self._site_loads = {
            s: sum(map(self.loads.__getitem__, network.fleet.at_site[s])) for s in self._site_limits
        }

    def on_cache(self, cache: str) -> float:
        return self._limits[cache] - self.loads[cache]

    def at_site(self, cache: str) -> float:
        site = self._caches[cache].site
        return self._site_limits[site] - self._site_loads[site] if site in self._site_limits else inf

    def left(self, cache: str) -> float:
        return min(self.on_cache(cache), self.at_site(cache))

    def is_full(self, cache: str) -> bool:
        return self.on_cache(cache) <= FULL_WITHIN * self._limits[cache] or self.is_site_full(cache)

    def is_site_full(self, cache: str) -> bool:
        return self.at_site(cache) <= FULL_WITHIN * self._site_limits.get(self._caches[cache].site or "", 0.0)

    def add(self, cache: str, load: float) -> None:
        self.loads[cache] += load
        if (site := self._caches[cache].site) in self._site_loads:
            self._site_loads[site] += load

    @property
    def overload(self) -> float:
        """The load beyond the limits of caches and sites. What is beyond both counts once."""
        beyond = dict.fromkeys(self._site_limits, 0.0)
        total = 0.0
        for name, cache in self._caches.items():
            total += (own := max(0.0, -self.on_cache(name)))
            if cache.site in beyond:
                beyond[cache.site] += own
        return total + sum(max(0.0, self._site_loads[s] - self._site_limits[s] - beyond[s]) for s in beyond)
