"""The `zones` section: zone files, records made from `nameservers`, and how steered names fit among them."""

import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain

from dns.rdatatype import RdataType

from steering.config.document import Document, Key
from steering.config.entries import Entry, read_names
from steering.config.errors import Place, some, suggestion
from steering.config.names import host_name, usual_spelling
from steering.config.sections.fleet import ZoneEntry
from steering.config.zones.cnames import Cnames
from steering.config.zones.files import FileReader
from steering.config.zones.kept import ZoneFiles
from steering.config.zones.records import Written, settle_name, type_name
from steering.model.dns_names import MAX_NAME_SIZE, ROOT, Name, as_text, lineage, parent, parse_name
from steering.model.namespace import find
from steering.model.topology import Domain
from steering.model.zone import Zone
from steering.model.zone_table import EMPTY, NO_RECORDS

AUTHORITY_TTL = 3600
NEGATIVE_TTL = 60
"""Short, so that a newly steered name works soon even if somebody has just asked for it."""

_ADDRESS_TYPES = {RdataType.A, RdataType.AAAA}


class Zones:
    """Every zone's static records."""

    def __init__(
        self,
        document: Document,
        entries: Mapping[str, Entry[ZoneEntry]],
        names_in_use: Iterable[str],
        before: ZoneFiles,
    ) -> None:
        """`names_in_use` are the steered names and the aliases. `before` is what the last load has read."""
        self._document, self._entries = document, {parse_name(name): own for name, own in entries.items()}
        self._places: dict[tuple[Name, Name, int], Place] = {}
        """Of the record sets that no zone file has, by apex, owner and type."""
        self._by_apex = {apex: Zone(apex) for apex in self._entries}
        self._readable = True
        self.files = self._read_files(FileReader(document.findings, before), names_in_use)
        for apex, (key, entry) in self._entries.items():
            self._add_nameservers(self._by_apex[apex], key, entry)
        for apex in sorted(self._by_apex, key=len):
            self._delegate(self._by_apex[apex])
        self.zones = list(self._by_apex.values())

    def _holder(self, name: Name) -> Zone | None:
        """The closest zone at or above a name."""
        return next(filter(None, map(self._by_apex.get, lineage(name))), None)

    def _read_files(self, reader: FileReader, names_in_use: Iterable[str]) -> ZoneFiles:
        paths = {apex: entry.file for apex, (_, entry) in self._entries.items() if entry.file}
        for apex, path in paths.items():
            key, entry = self._entries[apex]
            table = reader.table(apex, path)
            self._by_apex[apex].table, self._readable = table or NO_RECORDS, self._readable and bool(table)
            if table and not entry.nameservers and self._document.is_sound("zones", key):
                for kind in (RdataType.SOA, RdataType.NS):
                    if kind in self._by_apex[apex].at(apex).records:
                        continue
                    problem = f"has no {kind.name} record for {as_text(apex)}"
                    self._document.findings.error(Place(str(path)), problem)
        hosts = (usual_spelling(host) for _, entry in self._entries.values() for host in entry.nameservers)
        servers = (server.lower() for zone in self._by_apex.values() for server in _servers(zone))
        wanted = defaultdict(set)
        for name in {*_parsed(chain(names_in_use, hosts)), *servers, *self._by_apex}:
            for zone in filter(None, map(self._by_apex.get, lineage(name))):
                wanted[zone.name].add(zone.key(name))
        reader.outline(wanted, paths)
        for apex, file in reader.read.items():
            self._by_apex[apex] = replace(self._by_apex[apex], table=file.table, outline=file.outline)
        return reader.read

    def _place(self, zone: Zone, name: Name, type_: int) -> Place:
        return self._places.get((zone.name, name, type_)) or Place(*zone.table.place(zone.key(name), type_))

    def _add(self, zone: Zone, name: Name, record: Written) -> None:
        written = [
            Written(type_, ttl, data, self._place(zone, name, type_))
            for type_, (ttl, datas) in zone.at(name).records.items()
            for data in datas
        ]
        node, places = settle_name(name, [*written, record], self._document.findings)
        zone.put(name, node)
        self._places |= {(zone.name, name, type_): place for type_, place in places.items()}

    def _add_nameservers(self, zone: Zone, key: str, entry: ZoneEntry) -> None:
        """Fill in what the zone file, if there is one, leaves out: the SOA, the NS records and their glue."""
        document, path, apex = self._document, ("zones", key, "nameservers"), zone.name
        hosts = read_names(document, path, host_name, entry.nameservers)
        written, servers = zone.at(apex).records, [server.lower() for server in _servers(zone)]
        if hosts and RdataType.SOA not in written:
            mailbox = b"\x0ahostmaster" + apex
            names = parse_name(next(iter(hosts))) + (mailbox if len(mailbox) <= MAX_NAME_SIZE else ROOT)
            # With no zone transfers the serial means nothing, and a constant is the same on every node.
            soa = names + struct.pack("!5I", 1, 7200, 1800, 1209600, NEGATIVE_TTL)
            self._add(zone, apex, Written(RdataType.SOA, AUTHORITY_TTL, soa, document.place(*path)))
        for host, host_key in hosts.items():
            place, name = document.place(*path, host_key), parse_name(host)
            if not servers:
                self._add(zone, apex, Written(RdataType.NS, AUTHORITY_TTL, name, place))
            elif name not in servers:
                document.findings.warn(place, f"is not among the NS records of {entry.file}, which are used")
            if holder := self._holder(name):
                present = (holder.table.get(holder.key(name)) or EMPTY).records
                for address in chain.from_iterable(entry.nameservers[host_key]):
                    kind = RdataType.A if address.version == 4 else RdataType.AAAA
                    if kind not in present:
                        self._add(holder, name, Written(kind, AUTHORITY_TTL, address.packed, place))

    def _delegate(self, child: Zone) -> None:
        """Give a nested zone NS records in its parent, or the names between the two would not exist."""
        above, servers = self._holder(parent(child.name)), child.at(child.name).records.get(RdataType.NS)
        if above and servers and find(above, child.name).kind in ("found", "missing"):
            place = self._place(child, child.name, RdataType.NS)
            for server in servers.rdatas:
                self._add(above, child.name, Written(RdataType.NS, servers.ttl, server, place))

    def check_nameservers(self, domains: Mapping[str, Domain]) -> None:
        """A name server inside a zone can be found only through addresses that the zone holds."""
        if not self._readable or not self._document.is_sound("zones"):
            return
        steered = {name for domain in domains.values() for name in (domain.name, *domain.names)}
        for zone in self.zones:
            for server in _servers(zone):
                name, host = server.lower(), as_text(server)[:-1]
                if (holder := self._holder(name)) is None or host.lower() in steered:
                    continue
                if (match := find(holder, name)).kind == "redirected":
                    problem = f"lies under the DNAME of {as_text(match.owner)}, so it has no addresses"
                elif match.kind != "delegated" and not _ADDRESS_TYPES & holder.at(name).records.keys():
                    problem = f"is inside the zone {as_text(holder.name)}, so it needs addresses"
                else:
                    continue
                place = self._place(zone, zone.name, RdataType.NS)._replace(key="")
                findings = self._document.findings
                (findings.error if holder is zone else findings.warn)(
                    place, f"the name server {host} {problem}"
                )

    def check_steered(self, domain: Domain, key: str) -> None:
        for name in (domain.name, *domain.names):
            if mistake := self._obstacle(name, domain):
                path, problem = mistake
                if name != domain.name:
                    path, problem = ("names",), f"{name}: {problem}"
                self._document.error(("domains", key, *path), problem)

    def _obstacle(self, host: str, domain: Domain) -> tuple[tuple[Key, ...], str] | None:
        """Why a steered name could not be answered, and the key of its domain that is to blame."""
        name = parse_name(host)
        if (holder := self._holder(name)) is None:
            # A zone with a mistake of its own may be missing here.
            zones = [usual_spelling(zone) for zone in self._document.entries("zones")]
            if not zones or any(f".{host}".endswith(f".{zone}") for zone in zones):
                return None
            hint = suggestion(host.partition(".")[2], zones).replace("mean ", "mean a name in ")
            return (), f"is outside every zone{hint or '; add its zone under `zones`'}"
        static, match = holder.at(name).records, find(holder, name)
        if match.kind == "delegated":
            cut = f"{as_text(match.owner)} ({self._place(holder, match.owner, RdataType.NS)})"
            return (), f"lies at or under the delegation of {cut}, so is never asked for"
        if match.kind == "redirected":
            dname = f"{as_text(match.owner)} ({self._place(holder, match.owner, RdataType.DNAME)})"
            return (), f"lies under the DNAME of {dname}, so is never answered"
        if clash := min(static.keys() & {*_ADDRESS_TYPES, RdataType.CNAME}, default=None):
            where = self._place(holder, name, clash)
            return (), f"is steered, but also has a static {type_name(clash)} record ({where})"
        if domain.origin_host and static:
            beside = f"beside the {type_name(min(static))} record ({self._place(holder, name, min(static))})"
            where_not = "at the zone's apex" if name == holder.name else beside
            return (
                "origin",
            ), f"a host name is answered as a CNAME, which cannot be {where_not}; give addresses"
        return None


def warn_of_hidden_hosts(document: Document, cnames: Cnames, domain_keys: Mapping[str, str]) -> None:
    for (wildcard, domain), (host, *others) in cnames.hidden_hosts().items():
        problem = f"{host} gets no address from {wildcard}, because it or a name below it exists (RFC 4592)"
        advice = f"to steer it, add it under `domains`, with *.{host} if hosts below it are in use"
        if others:
            advice += f". The same holds for {some(others)}"
        document.warn(("domains", domain_keys[domain]), f"{problem}; {advice}")


def _servers(zone: Zone) -> tuple[Name, ...]:
    servers = zone.at(zone.name).records.get(RdataType.NS)
    return servers.rdatas if servers else ()


def _parsed(hosts: Iterable[str]) -> Iterator[Name]:
    """Those that are names at all. The others are refused elsewhere."""
    return (
        parse_name(host) for host in hosts if all(0 < len(part) < 64 for part in host.encode().split(b"."))
    )
