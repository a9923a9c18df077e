"""An operator's drains. Each is one entry of the last-writer-wins map, about one cache or one site.

A plain drain has the key `drain/NAME` or `site-drain/NAME`. One with any `Terms` adds a digest of them to
that, so that several can stand side by side. No reader needs a clock: the leader rewrites an entry when its
drain starts or ends.
"""

import hashlib
import json
from collections.abc import Collection, Iterable
from datetime import UTC, datetime
from functools import lru_cache
from math import inf
from typing import NamedTuple

from steering.model.fallbacks import newly_stranded
from steering.model.fleet import Fleet, PartialDrain
from steering.model.lww_map import DRAIN, SITE_DRAIN, Draft, Entry, LwwMap
from steering.model.network import Network


class Terms(NamedTuple):
    groups: tuple[str, ...] = ()
    """Names or tags. With none, as with no `domains`, it holds for all."""
    domains: tuple[str, ...] = ()
    keep: float = 0.0
    """See `PartialDrain`."""
    start: float | None = None
    """Unix time, like `end`."""
    end: float | None = None
    reason: str = ""
    is_coming: bool = False
    is_forced: bool = False
    """Whether it is to start even if that leaves clients with nothing."""

    @property
    def is_whole(self) -> bool:
        return not (self.groups or self.domains or self.keep)

    @property
    def detail(self) -> str:
        given = {key: value for key, value in self._asdict().items() if value}
        return json.dumps(given, separators=(",", ":")) if given else ""

    @property
    def in_words(self) -> str:
        """As in "for group berlin, keeping 10%, until 2030-04-01 23:00:00 UTC"; empty for a plain drain."""
        named = [
            f"{noun}{'s' * bool(names[1:])} {', '.join(names)}"
            for noun, names in (("group", self.groups), ("domain", self.domains))
            if names
        ]
        parts = (
            named and f"for {' and '.join(named)}",
            self.keep and f"keeping {100 * self.keep:.4g}%",
            self.is_coming and f"from {in_utc(self.start or 0)}",
            self.end and f"until {in_utc(self.end)}",
        )
        return ", ".join(part for part in parts if isinstance(part, str))


def in_utc(at: float) -> str:
    return f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M:%S} UTC"


@lru_cache(4096)
def _terms(detail: str) -> Terms:
    given = json.loads(detail or "{}")
    terms = Terms(**{key: given[key] for key in given.keys() & Terms._fields})
    return terms._replace(groups=tuple(terms.groups), domains=tuple(terms.domains))


class Drain(NamedTuple):
    key: str
    entry: Entry

    @classmethod
    def of(cls, name: str, is_site: bool, terms: Terms, by: str, version: int = 0) -> "Drain":
        lasting = terms._replace(is_coming=False, is_forced=False).detail
        key = (SITE_DRAIN if is_site else DRAIN) + name + (lasting and f"/{_digest(lasting)}")
        return cls(key, Entry(version, True, by, terms.detail))

    @property
    def id(self) -> str:
        return _digest(self.key)

    @property
    def name(self) -> str:
        """Of its cache or site."""
        return self.key.split("/")[1]

    @property
    def is_site(self) -> bool:
        return self.key.startswith(SITE_DRAIN)

    @property
    def terms(self) -> Terms:
        return _terms(self.entry.detail)

    @property
    def made_at(self) -> float:
        return self.entry.version / 1e6

    @property
    def draft(self) -> Draft:
        return Draft(*self.entry[1:])

    def in_words(self, remark: str = "") -> str:
        """As in "drained for group berlin, by ann at 2030-04-01 22:00:00 UTC: bad peering"."""
        terms, when = self.terms, f" at {in_utc(self.made_at)}" if self.entry.detail else ""
        what = f"{'to be ' * terms.is_coming}drained {terms.in_words and terms.in_words + ', '}"
        return f"{what}by {self.entry.by}{when}{remark}{terms.reason and ': ' + terms.reason}"

    def caches(self, fleet: Fleet) -> list[str]:
        return fleet.at_site.get(self.name, []) if self.is_site else [self.name] * (self.name in fleet.caches)

    def strangers(self, network: Network) -> list[str]:
        """The groups, tags and domains that it names, and that the network no longer has."""
        groups, rules = set(self.terms.groups).difference(network.groups), network.fleet.rules.values()
        groups -= {tag for own in rules for tag in own.tags} if groups else set()
        return [*sorted(groups), *(name for name in self.terms.domains if name not in network.domains)]

    def stands_at(self, at: float) -> bool:
        return (not self.terms.is_coming or (self.terms.start or 0) <= at) and at < (self.terms.end or inf)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def all_drains(entries: LwwMap) -> list[Drain]:
    """Those in force and those to come, the oldest first."""
    found = (
        Drain(*item) for item in entries.items() if item[1].active and item[0].startswith((DRAIN, SITE_DRAIN))
    )
    return sorted(found, key=lambda drain: (drain.entry.version, drain.key))


def in_force(entries: LwwMap) -> list[Drain]:
    return [drain for drain in all_drains(entries) if not drain.terms.is_coming]


def wholly_drained(drains: Iterable[Drain], fleet: Fleet) -> dict[str, Drain]:
    """By cache that these drains take out of all answers: the first that does."""
    whole = [drain for drain in drains if drain.terms.is_whole]
    return {name: drain for drain in reversed(whole) for name in drain.caches(fleet)}


def with_drains(network: Network, drains: Iterable[Drain]) -> Network:
    """The network whose fleet has the partial ones among these drains. It is the same object if it has."""
    partial = {
        PartialDrain(name, *drain.terms[:3])
        for drain in drains
        if not drain.terms.is_whole
        for name in drain.caches(network.fleet)
    }
    return network.with_bars(sorted(partial))


def stranded_by(
    network: Network, standing: Collection[Drain], added: Collection[Drain], unproven: Iterable[str] = ()
) -> list[str]:
    """In words, who has no cache and no origin once drains are `added` to those that are `standing`.

    The `unproven` caches, such as one that has yet to report, are not counted on.
    """
    out = set(unproven).difference(wholly_drained(added, network.fleet))
    before, after = (
        (with_drains(network, own), {*out, *wholly_drained(own, network.fleet)})
        for own in (standing, [*standing, *added])
    )
    return newly_stranded(*before, *after)
