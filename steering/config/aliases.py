"""The other names under which clients reach a domain: those that it lists, and CNAMEs in our own zones."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from steering.config.document import Document
from steering.config.entries import Entry
from steering.config.names import domain_name
from steering.config.sections.fleet import DomainEntry
from steering.config.zones.cnames import Cnames
from steering.model.topology import Topology
from steering.model.zone import Zone


def read_aliases(
    document: Document, topology: Topology, zones: Sequence[Zone], entries: Mapping[str, Entry[DomainEntry]]
) -> dict[str, str | None]:
    """Work out `Topology.aliases`, and check that aliases and origins agree with the zones.

    Each alias maps to its domain. A name maps to None if a wildcard alias seems to cover it, but it leads
    elsewhere: with the alias *.example.org, the origin origin.example.org is such a name.
    """
    cnames = Cnames(zones, topology.domains)
    paths = _listed(document, entries)
    listed = replace(topology, aliases={alias: domain for alias, (domain, _) in paths.items()})
    origins = {domain.origin_host for domain in topology.domains.values() if domain.origin_host}
    # An origin that was an alias would lead back to the caches, so wildcard aliases do not cover origins.
    listed = replace(listed, aliases={**_exceptions(listed, origins), **listed.aliases})

    def leads_to(host: str) -> str | None:
        end = cnames.follow(host)
        return listed.aliased_domain(end.outside) if end.outside else end.domain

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

    implied = {owner: target for owner in _hosts(cnames.owners()) if (target := leads_to(owner))}
    aliases = {**listed.aliases, **implied}
    if any(alias.startswith("*.") for alias in aliases):
        # A DNS wildcard does not answer for a name that exists, or for the names below that (RFC 4592).
        # So each such name gets an entry of its own, with the domain that it really leads to.
        names = _hosts(name for existing in cnames.names() for name in (existing, f"*.{existing}"))
        covered = _exceptions(replace(topology, aliases=aliases), names)
        # A name that leads out of our zones cannot be followed. If the config's wildcard covers it, it stays.
        aliases |= {
            name: leads_to(name)
            for name in covered
            if not (cnames.follow(name).outside and listed.aliased_domain(name))
        }
    return aliases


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


def _hosts(names: Iterable[str]) -> Iterator[str]:
    """Only the valid host names. A zone may hold others, which must not reach a generated nginx config."""
    for name in names:
        with suppress(ValueError):
            yield domain_name(name)
