"""The `zones` section: zone files, records made from `nameservers`, and how steered names fit among them."""

from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

import dns.name
import dns.rdata
import dns.rdatatype
from dns.name import Name
from dns.rdatatype import RdataType

from steering.config.document import Document
from steering.config.entries import Entry, read_entries, read_names
from steering.config.errors import Place, some, suggestion
from steering.config.names import host_name, usual_spelling
from steering.config.sections.fleet import ZoneEntry
from steering.config.text import read_text
from steering.config.zones.cnames import Cnames
from steering.config.zones.records import ZoneBuilder
from steering.config.zones.zonefile import read_records
from steering.model.network import Network
from steering.model.zone import Zone

AUTHORITY_TTL = 3600
NEGATIVE_TTL = 60
"""Short, so that a newly steered name works soon even if somebody has just asked for it."""

_ADDRESS_TYPES = {RdataType.A, RdataType.AAAA}


def read_zones(
    document: Document, network: Network, domain_keys: Mapping[str, str]
) -> tuple[Sequence[Zone], Mapping[str, Sequence[Path]]]:
    """Every zone's static records, and the signed ones' key files.

    `domain_keys` maps each domain to its key as the user wrote it, for messages.
    """
    entries = read_entries(document, "zones", ZoneEntry, host_name)
    if not document.entries("zones") and document.is_sound("zones"):
        document.error(("zones",), "is required: name the DNS zones to serve")
    zones = _Zones(document, entries)
    zones.check_nameservers(network)
    for name, key in domain_keys.items():
        zones.check_steered(network, name, key)
    for builder in zones.builders.values():
        builder.warn_of_redirected_records()
    read = [builder.zone() for builder in zones.builders.values()]
    for (wildcard, domain), (host, *others) in Cnames(read, network.domains).hidden_hosts().items():
        problem = f"{host} gets no address from {wildcard}, because it or a name below it exists (RFC 4592)"
        advice = f"to steer it, add it under `domains`, with *.{host} if hosts below it are in use"
        if others:
            advice += f". The same holds for {some(others)}"
        document.warn(("domains", domain_keys[domain]), f"{problem}; {advice}")
    return read, {name: entry.dnssec.keys for name, (_, entry) in entries.items() if entry.dnssec}


def _record(kind: str, text: str) -> dns.rdata.Rdata:
    return dns.rdata.from_text("IN", kind, text)


class _Zones:
    def __init__(self, document: Document, entries: Mapping[str, Entry[ZoneEntry]]) -> None:
        self._document = document
        self.builders = {name: ZoneBuilder(dns.name.from_text(name), document.findings) for name in entries}
        self._by_apex = {builder.apex: builder for builder in self.builders.values()}
        self._readable = True
        for name, (key, entry) in entries.items():
            self._read_file(self.builders[name], key, entry)
        for name, (key, entry) in entries.items():
            self._add_nameservers(self.builders[name], key, entry)
        for builder in sorted(self.builders.values(), key=lambda builder: len(builder.apex)):
            self._delegate(builder)

    def _holder(self, name: Name) -> ZoneBuilder | None:
        """The closest zone at or above a name."""
        while name not in self._by_apex:
            if name == dns.name.root:
                return None
            name = name.parent()
        return self._by_apex[name]

    def _read_file(self, builder: ZoneBuilder, key: str, entry: ZoneEntry) -> None:
        findings = self._document.findings
        if entry.file:
            before = findings.count
            with findings.absorbing():
                read_records(read_text(entry.file, any_bytes=True), str(entry.file), builder, findings)
            self._readable &= findings.count == before
            if findings.count == before and not entry.nameservers and self._document.is_sound("zones", key):
                builder.require_authority(Place(str(entry.file)))

    def _add_nameservers(self, builder: ZoneBuilder, key: str, entry: ZoneEntry) -> None:
        """Fill in what the zone file, if there is one, leaves out: the SOA, the NS records and their glue."""
        document, path, apex = self._document, ("zones", key, "nameservers"), builder.apex
        hosts = read_names(document, path, host_name, entry.nameservers)
        written = dict(builder.at(apex))
        if hosts and RdataType.SOA not in written:
            # With no zone transfers the serial means nothing, and a constant is the same on every node.
            mailbox = f"hostmaster.{apex}" if len(str(apex)) < 240 else "."
            soa = _record("SOA", f"{next(iter(hosts))}. {mailbox} 1 7200 1800 1209600 {NEGATIVE_TTL}")
            builder.add(apex, AUTHORITY_TTL, soa, document.place(*path))
        for host, host_key in hosts.items():
            place, name, record = (
                document.place(*path, host_key),
                dns.name.from_text(host),
                _record("NS", f"{host}."),
            )
            if RdataType.NS not in written:
                builder.add(apex, AUTHORITY_TTL, record, place)
            elif record not in written[RdataType.NS].wire:
                document.findings.warn(place, f"is not among the NS records of {entry.file}, which are used")
            if holder := self._holder(name):
                present = {
                    kind for kind, records in holder.at(name).items() if records.place.source != place.source
                }
                for address in chain.from_iterable(entry.nameservers[host_key]):
                    glue = _record("A" if address.version == 4 else "AAAA", str(address))
                    if glue.rdtype not in present:
                        holder.add(name, AUTHORITY_TTL, glue, place)

    def _delegate(self, child: ZoneBuilder) -> None:
        """Give a nested zone NS records in its parent, or the names between the two would not exist."""
        parent, servers = self._holder(child.apex.parent()), child.at(child.apex).get(RdataType.NS)
        if parent and servers and not parent.cut_above(child.apex) and not parent.dname_above(child.apex):
            for record in servers.wire:
                parent.add(child.apex, servers.ttl, record, servers.place)

    def check_nameservers(self, network: Network) -> None:
        """A name server inside a zone can be found only through addresses that the zone holds."""
        if not self._readable or not self._document.is_sound("zones"):
            return
        for builder in self.builders.values():
            if not (servers := builder.at(builder.apex).get(RdataType.NS)):
                continue
            for target in (getattr(record, "target", dns.name.root) for record in servers.wire):
                holder, host = self._holder(target), target.to_text(omit_final_dot=True)
                if holder is None or holder.cut_above(target) or host.lower() in network.domains:
                    continue
                if owner := holder.dname_above(target):
                    problem = (
                        f"the name server {host} lies under the DNAME of {owner}, so it has no addresses"
                    )
                    self._document.findings.error(servers.place._replace(key=""), problem)
                elif not _ADDRESS_TYPES & holder.at(target).keys():
                    problem = (
                        f"the name server {host} is inside the zone {holder.apex}, so it needs addresses"
                    )
                    self._document.findings.error(servers.place._replace(key=""), problem)

    def check_steered(self, network: Network, domain: str, key: str) -> None:
        document, path, name = self._document, ("domains", key), dns.name.from_text(domain)
        holder = self._holder(name)
        if holder is None:
            # A zone with a mistake of its own may have no builder.
            zones = [usual_spelling(zone) for zone in document.entries("zones")]
            if zones and not any(f".{domain}".endswith(f".{zone}") for zone in zones):
                hint = suggestion(domain.partition(".")[2], zones).replace("mean ", "mean a name in ")
                document.error(path, f"is outside every zone{hint or '; add its zone under `zones`'}")
            return
        static, host = holder.at(name), network.domains[domain].origin_host
        if cut := holder.cut_above(name):
            where = holder.at(cut)[RdataType.NS].place
            document.error(path, f"lies at or under the delegation of {cut} ({where}), so is never asked for")
        elif owner := holder.dname_above(name):
            where = holder.at(owner)[RdataType.DNAME].place
            document.error(path, f"lies under the DNAME of {owner} ({where}), so is never answered")
        elif clashes := [kind for kind in static if kind in (*_ADDRESS_TYPES, RdataType.CNAME)]:
            where = static[clashes[0]].place
            document.error(path, f"is steered, but also has a static {clashes[0].name} record ({where})")
        elif host and static:
            kind, records = next(iter(static.items()))
            beside = f"beside the {dns.rdatatype.to_text(kind)} record ({records.place})"
            where_not = "at the zone's apex" if name == holder.apex else beside
            problem = f"a host name is answered as a CNAME, which cannot be {where_not}; give addresses"
            document.error((*path, "origin"), problem)
