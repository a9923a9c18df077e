"""Reads `groups`, `networks_file` and `geoip` into the groups, and the map from address to group."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from steering.config.clients.geoip import Facts, GeoRules, Matcher, narrowed
from steering.config.clients.listed import Listing
from steering.config.clients.mmdb import flatten_database
from steering.config.clients.ranges import UNMATCHED, flatten, overlay, uniform
from steering.config.clients.rules import UNROUTABLE_NETWORKS, ClientRules
from steering.config.document import Document, Key
from steering.config.entries import read_entries
from steering.config.errors import unknown
from steering.config.names import group_name
from steering.config.prefixes import parse_network
from steering.config.sections.fleet import GeoipSettings, GroupEntry
from steering.config.sections.root import Root
from steering.config.tables.reader import open_table
from steering.model.clients import UNROUTABLE, ClientMap, Ranges
from steering.model.fleet import Site
from steering.model.topology import DEFAULT_GROUP, Group

_RulePaths = dict[str, tuple[Key, ...]]


class Clients(NamedTuple):
    groups: Mapping[str, Group]
    map: ClientMap
    rules: ClientRules
    complete: bool
    """False if a mistake may have hidden some group's name."""
    entries: Mapping[str, GroupEntry]


def read_clients(document: Document, root: Root, sites: Mapping[str, Site]) -> Clients:
    entries = read_entries(document, "groups", GroupEntry, group_name)
    listing = Listing()
    for name in document.entries("groups"):
        listing.index(name)
    for name, (_, entry) in entries.items():
        for index, network in enumerate(entry.networks):
            path = ("groups", name, "networks", index)
            try:
                listing.add(network, name, document.place(*path))
            except ValueError as error:
                document.error(path, str(error))
    complete = document.is_sound("networks_file")
    if root.networks_file:
        complete = False
        with document.findings.absorbing(), open_table(root.networks_file, ("network", "group")) as table:
            listing.add_table(table, document.findings)
            complete = True
    default = listing.index(DEFAULT_GROUP)
    groups = {n: Group(n, entries[n].value.location if n in entries else None) for n in listing.indexes}

    written = {name: entry for name, (_, entry) in entries.items()}
    geoip, paths = _geo_rules(document, root.geoip, written, sites)
    databases = []
    for key, file, matcher in geoip.databases():
        with document.findings.absorbing():
            databases.append(_database_layers(document, key, file, matcher, listing.indexes, paths))

    listing.watched = {listing.indexes[n] for n, own in written.items() if own.allow or not own.use_origin}
    ranges, prefixes = {}, {}
    for bits in (32, 128):
        listed, prefixes[bits] = listing.flatten(bits, document.findings)
        # Listed networks win over private ones, those over GeoIP, and `default` takes the rest.
        below = uniform(bits, default)
        for layer in reversed([listed, _unroutable(bits), *(layers[bits] for layers in databases)]):
            below = overlay(layer, below)
        ranges[bits] = below
    for (outer, inner), (place, network, around) in listing.nested.items():
        if rule := _looser_rule(written[outer], written.get(inner) or GroupEntry()):
            problem = (
                f"{network} of {inner} lies inside {around} of {outer}, so its clients escape the {rule}"
            )
            document.findings.warn(
                place, f"{problem} of {outer}; give {inner} that rule too, or drop the network"
            )
    return Clients(
        groups,
        ClientMap(list(groups), ranges[32], ranges[128]),
        ClientRules(prefixes, geoip),
        complete,
        written,
    )


def _looser_rule(outer: GroupEntry, inner: GroupEntry) -> str | None:
    if outer.allow and not (inner.allow and set(inner.allow) <= set(outer.allow)):
        return "allow"
    return "use_origin" if inner.use_origin and not outer.use_origin else None


def _unroutable(bits: int) -> Ranges:
    networks = sorted(map(parse_network, UNROUTABLE_NETWORKS))
    return flatten(bits, [(start, length, UNROUTABLE) for width, start, length in networks if width == bits])


def _geo_rules(
    document: Document, settings: GeoipSettings, entries: Mapping[str, GroupEntry], sites: Mapping[str, Site]
) -> tuple[GeoRules, _RulePaths]:
    groups: dict[str, str] = {}
    paths: _RulePaths = {}
    located = {name: site.location for name, site in sites.items() if site.location}
    for name, entry in entries.items():
        rules: list[tuple[str, tuple[Key, ...]]] = []
        for key, word, file in (
            ("asns", "AS", "asn_file"),
            ("subdivisions", "subdivision ", "location_file"),
            ("countries", "country ", "location_file"),
            ("continents", "continent ", "location_file"),
            ("nearest", "", "location_file"),
        ):
            if getattr(entry, key) and not getattr(settings, file) and document.is_sound("geoip"):
                document.error(("groups", name, key), f"needs a MaxMind database; set geoip.{file}")
            for index, code in enumerate(getattr(entry, key)):
                path = ("groups", name, key, index)
                if word:
                    rules.append((narrowed(f"{word}{code}", () if key == "asns" else entry.nearest), path))
                elif code not in located and document.is_sound("sites"):
                    document.error(
                        path, f"{code} has no location" if code in sites else unknown("site", code, sites)
                    )
        if entry.nearest and not (entry.subdivisions or entry.countries or entry.continents):
            rules.append((narrowed("", entry.nearest), ("groups", name, "nearest")))
        for rule, rule_path in rules:
            first = document.place(*paths.setdefault(rule, rule_path))
            if groups.setdefault(rule, name) != name:
                document.error(rule_path, f"{rule} is in both {name} and {groups[rule]} ({first})")
    named = {site for entry in entries.values() for site in entry.nearest}
    ranked = {name: location for name, location in located.items() if name in named}
    locations = {n: entry.location for n, entry in entries.items() if entry.location and n != DEFAULT_GROUP}
    return GeoRules(settings.asn_file, settings.location_file, groups, locations, ranked), paths


def _database_layers(
    document: Document, key: str, file: Path, matcher: Matcher, indexes: Mapping[str, int], paths: _RulePaths
) -> dict[int, Ranges]:
    """One database as a layer for each address width. Warns of each rule that matches no network in it."""
    of_asns = key == "asn_file"
    seen: set[object] = set()

    @cache  # Many records differ only in what no rule looks at, such as the postal code.
    def group_of(facts: Facts) -> int:
        seen.update((facts.asn,) if of_asns else (*facts.regions, facts.location and "place"))
        match = matcher(facts)
        return indexes[match.group] if match else UNMATCHED

    layers = flatten_database(file, lambda record: group_of(Facts.of(record)))
    if not any(seen):
        holds, kind = ("AS numbers", "an ASN") if of_asns else ("places", "a City or Country")
        document.error(("geoip", key), f"{file} holds no {holds}; it must be {kind} database")
    for rule, path in paths.items():
        if ("asns" in path[2:]) == of_asns and rule not in seen and "nearest " not in rule:
            document.warn(path, f"{file} has no network in {rule}")
    return layers
