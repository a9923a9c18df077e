"""The other names under which clients reach a domain: those that it lists, and CNAMEs in our own zones."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

from steering.config.document import Document
from steering.config.entries import Entry
from steering.config.sections.fleet import DomainEntry
from steering.config.zones.alias_map import AliasMap
from steering.config.zones.cnames import Cnames
from steering.model.topology import Topology

_SMALL_ZONES = 2000
"""Up to this many names, all aliases are listed at once. The topology then need not carry the zones."""


class Deferred(Mapping[str, str | None]):
    """Aliases that are read when they are first needed, which in most commands is never."""

    def __init__(self, read: Callable[[], Mapping[str, str | None]]) -> None:
        self._read = read

    @cached_property
    def _aliases(self) -> Mapping[str, str | None]:
        return self._read()

    def __getitem__(self, name: str) -> str | None:
        return self._aliases[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._aliases)

    def __len__(self) -> int:
        return len(self._aliases)


def read_aliases(
    document: Document, topology: Topology, cnames: Cnames, entries: Mapping[str, Entry[DomainEntry]]
) -> Mapping[str, str | None]:
    """Work out `Topology.aliases`, and check that aliases and origins agree with the zones."""
    paths = _listed(document, entries)
    listed = replace(topology, aliases={alias: domain for alias, (domain, _) in paths.items()})
    origins = {domain.origin_host for domain in topology.domains.values() if domain.origin_host}
    # An origin that was an alias would lead back to the caches, so wildcard aliases do not cover origins.
    listed = replace(listed, aliases={**_exceptions(listed, origins), **listed.aliases})
    aliases = AliasMap(listed, cnames)
    leads_to = aliases.leads_to
    for alias, (domain, path) in paths.items():
        if (other := leads_to(alias)) not in (None, domain):
            document.error(path, f"{alias} cannot be an alias of {domain}: its zone leads it to {other}")
        elif other is None and not cnames.follow(alias).outside and document.is_sound("zones"):
            document.warn(path, f"{alias} is in one of the zones, but no CNAME there leads it to {domain}")
    for name, (key, _) in entries.items():
        host, seen = topology.domains[name].origin_host, set()
        while host and (steered := leads_to(host)) and steered not in seen:
            seen.add(steered)
            host = topology.domains[steered].origin_host
        if name in seen and document.is_sound("domains", key, "origin"):
            problem = f"{topology.domains[name].origin_host} leads back to {name}, in a loop of CNAMEs"
            document.error(("domains", key, "origin"), problem)

    return {name: aliases[name] for name in aliases} if cnames.size <= _SMALL_ZONES else aliases


def _listed(
    document: Document, entries: Mapping[str, Entry[DomainEntry]]
) -> dict[str, tuple[str, tuple[str | int, ...]]]:
    """Each listed alias with its domain, and the path of its place in the file."""
    found: dict[str, tuple[str, tuple[str | int, ...]]] = {}
    for domain, (key, entry) in entries.items():
        for index, alias in enumerate(entry.aliases):
            path = ("domains", key, "aliases", index)
            if alias in entries:
                document.error(path, f"{alias} is steered itself, so it cannot be an alias of {domain}")
                continue
            first, first_path = found.setdefault(alias, (domain, path))
            if first != domain:
                line = document.place(*first_path).line
                document.error(path, f"{alias} is an alias of both {domain} and {first} (line {line})")
    return found


def _exceptions(topology: Topology, names: Iterable[str]) -> dict[str, None]:
    """Entries that take these names out from under any wildcard alias that covers them."""
    return dict.fromkeys(n for n in names if n not in topology.aliases and topology.aliased_domain(n))
