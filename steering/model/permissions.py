"""Which caches a group may use, by the `allow` and `deny` of groups, caches and sites.

A pair is permitted if no `deny` on the group, the cache or its site names the other side, and every `allow`
on them does. A set of caches is kept as a *mask*: an integer with one bit for each cache of the fleet. So a
group's permissions take a few operations, however large the fleet is.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import or_
from typing import Literal, NamedTuple

from steering.model.fleet import Cache, Fleet, GroupRules, Site

RuleSection = Literal["groups", "caches", "sites", "domains"]
RuleKey = Literal["allow", "deny", "prefer", "use_origin", "orders"]


class Rule(NamedTuple):
    """A rule, by its key in the config file."""

    section: RuleSection
    name: str
    key: RuleKey


class _Side:
    """The rules of all caches, or of all sites, as masks by the group or tag that they name."""

    def __init__(self, everything: int, owners: Iterable[tuple[Cache | Site, int]]) -> None:
        self.open = everything
        """The caches for which this side has no `allow`."""
        self.allowing, self.denying = defaultdict[str, int](int), defaultdict[str, int](int)
        for owner, mask in owners:
            if owner.allow is not None:
                self.open &= ~mask
            for label in owner.allow or ():
                self.allowing[label] |= mask
            for label in owner.deny:
                self.denying[label] |= mask


class Permissions:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._names = fleet, list(fleet.caches)
        self.bits = {name: 1 << number for number, name in enumerate(fleet.caches)}
        self.everything = (1 << len(self.bits)) - 1
        of_sites = {name: self.mask(caches) for name, caches in fleet.at_site.items()}
        self._named = self.bits | {name: mask | self.bits.get(name, 0) for name, mask in of_sites.items()}
        self._sides = (
            _Side(self.everything, ((cache, self.bits[name]) for name, cache in fleet.caches.items())),
            _Side(self.everything, ((site, of_sites[name]) for name, site in fleet.sites.items())),
        )
        self._is_open = all(side.open == self.everything and not side.denying for side in self._sides)
        """Whether no cache and no site has a rule."""

    def mask(self, caches: Iterable[str]) -> int:
        return _union(self.bits, caches)

    def named(self, names: Iterable[str]) -> int:
        """The caches that these names of sites or caches stand for."""
        return _union(self._named, names)

    def caches(self, mask: int) -> Iterator[str]:
        while mask:
            lowest = mask & -mask
            yield self._names[lowest.bit_length() - 1]
            mask ^= lowest

    def rules(self, group: str) -> GroupRules:
        return self._fleet.rules.get(group) or GroupRules(group)

    def permitted(self, group: str) -> int:
        if self._is_open and group not in self._fleet.rules:
            return self.everything
        rules = self.rules(group)
        labels = (group, *rules.tags)
        mask = self.everything if rules.allow is None else _union(self._named, rules.allow)
        for side in self._sides:
            mask &= (side.open | _union(side.allowing, labels)) & ~_union(side.denying, labels)
        return mask & ~_union(self._named, rules.deny)

    def invited(self, group: str) -> int:
        """The caches that an `allow` or `prefer` pairs with the group. Their distance need not be known."""
        if self._is_open and group not in self._fleet.rules:
            return 0
        rules = self.rules(group)
        listed = _union(self._named, [*(rules.allow or ()), *rules.listed])
        return reduce(or_, (_union(side.allowing, (group, *rules.tags)) for side in self._sides), listed)

    def objection(self, group: str, name: str) -> Rule | None:
        """The first rule that keeps a group from a cache; None if the pair is permitted."""
        rules, cache = self.rules(group), self._fleet.caches[name]
        labels, site = {group, *rules.tags}, self._fleet.sites.get(cache.site or "")
        sides: list[tuple[RuleSection, GroupRules | Cache | Site | None, set[str]]] = [
            ("groups", rules, {name, cache.site or name}),
            ("caches", cache, labels),
            ("sites", site, labels),
        ]
        for section, owner, other in sides:
            if owner and owner.deny & other:
                return Rule(section, owner.name, "deny")
            if owner and owner.allow is not None and not owner.allow & other:
                return Rule(section, owner.name, "allow")
        return None


def _union(masks: dict[str, int], names: Iterable[str]) -> int:
    return reduce(or_, (masks.get(name, 0) for name in names), 0)
