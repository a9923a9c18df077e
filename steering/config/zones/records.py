"""Gathers a zone's records, and holds them to the rules of the DNS."""

import dns.name
import dns.rdatatype
from dns.name import Name
from dns.rdata import Rdata
from dns.rdatatype import RdataType

from steering.config.errors import Findings, Place
from steering.model.zone import RecordSet, Zone

MAX_TTL = 2**31 - 1  # RFC 2181 section 8
MAX_SET_BYTES = 64_000
"""What is left of a 64 KiB message after its header, question and options."""

_OF_SIGNED_ZONES = {RdataType.RRSIG, RdataType.NSEC, RdataType.NSEC3}


class Records:
    """The records of one name and type."""

    def __init__(self, ttl: int, place: Place) -> None:
        self.ttl, self.place = ttl, place
        self.wire: dict[Rdata, bytes] = {}
        self.size = 0


class ZoneBuilder:
    def __init__(self, apex: Name, findings: Findings) -> None:
        self.apex = apex
        self.nodes: dict[Name, dict[RdataType, Records]] = {}
        self._findings = findings
        self._was_signed = False

    def at(self, name: Name) -> dict[RdataType, Records]:
        return self.nodes.get(name, {})

    def add(self, owner: Name, ttl: int, rdata: Rdata, place: Place) -> None:
        if self._is_left_out(owner, rdata.rdtype, place):
            return
        if ttl > MAX_TTL:
            self._findings.warn(place, f"a TTL above {MAX_TTL} counts as 0 (RFC 2181), and this one is {ttl}")
            ttl = 0
        wire = rdata.to_wire() or b""
        if problem := self._refusal(owner, rdata.rdtype) or self._conflict(owner, rdata, len(wire)):
            self._findings.error(place, problem)
            return
        for name in (owner, getattr(rdata, "target", None), getattr(rdata, "exchange", None)):
            if isinstance(name, Name) and self._repeats_apex(name):
                self._findings.warn(place, f"{name} repeats the zone's name; is a final dot missing?")
        records = self.nodes.setdefault(owner, {}).setdefault(rdata.rdtype, Records(ttl, place))
        records.ttl = min(records.ttl, ttl)  # RFC 2181 section 5.2
        if rdata not in records.wire:
            records.wire[rdata] = wire
            records.size += 12 + len(wire)

    def require_authority(self, place: Place) -> None:
        for kind in (RdataType.SOA, RdataType.NS):
            if kind not in self.at(self.apex):
                self._findings.error(place, f"has no {kind.name} record for {self.apex}")

    def cut_above(self, name: Name) -> Name | None:
        """The delegation that a name in the zone lies at or under."""
        for depth in range(len(self.apex) + 1, len(name) + 1):
            ancestor = name.split(depth)[1]
            if RdataType.NS in self.at(ancestor):
                return ancestor
        return None

    def dname_above(self, name: Name) -> Name | None:
        """The owner of a DNAME record that redirects a name in the zone."""
        ancestors = (name.split(depth)[1] for depth in range(len(self.apex), len(name)))
        return next((ancestor for ancestor in ancestors if RdataType.DNAME in self.at(ancestor)), None)

    def warn_of_redirected_records(self) -> None:
        """BIND loads them too, and never answers with them (RFC 6672 §2.4)."""
        if any(RdataType.DNAME in node for node in self.nodes.values()):
            for name, node in self.nodes.items():
                if owner := self.dname_above(name):
                    problem = f"{name} lies under the DNAME of {owner}, so its records are never answered"
                    self._findings.warn(next(iter(node.values())).place, problem)

    def zone(self) -> Zone:
        def labels(name: Name) -> tuple[bytes, ...]:
            return name.canonicalize().labels[:-1]

        return Zone(
            labels(self.apex),
            {
                labels(owner): {int(k): RecordSet(r.ttl, tuple(r.wire.values())) for k, r in node.items()}
                for owner, node in self.nodes.items()
            },
        )

    def _is_left_out(self, owner: Name, kind: RdataType, place: Place) -> bool:
        """Records that must not be served, but do not keep BIND from loading the zone."""
        if kind in _OF_SIGNED_ZONES:
            if not self._was_signed:
                self._findings.warn(
                    place,
                    "the zone was signed elsewhere, and its RRSIG, NSEC and NSEC3 records are left out; "
                    "if its parent has a DS record, it resolves only with that key in dnssec.keys",
                )
            self._was_signed = True
            return True
        if kind != RdataType.SOA and not owner.is_subdomain(self.apex):
            self._findings.warn(place, f"{owner} is outside the zone {self.apex}, and is left out")
            return True
        return False

    def _refusal(self, owner: Name, kind: RdataType) -> str | None:
        if kind == RdataType.NONE or dns.rdatatype.is_metatype(kind):
            return f"{dns.rdatatype.to_text(kind)} is not a type that a zone can hold"
        if kind == RdataType.SOA and owner != self.apex:
            problem = f"an SOA record belongs at {self.apex}, not at {owner}"
            if owner.is_subdomain(self.apex) and _inside(owner, self.apex) == self.apex:
                problem += (
                    " A final dot is missing, here or in $ORIGIN, so the zone's name was added again; "
                    "end every full name with a dot, also those in this record's data"
                )
            return problem
        if kind == RdataType.CNAME and owner == self.apex:
            return "a CNAME cannot be at the zone's apex"
        return None

    def _conflict(self, owner: Name, rdata: Rdata, size: int) -> str | None:
        for kind, records in self.at(owner).items():
            if rdata in records.wire:
                return None
            other = f"{owner} already has {dns.rdatatype.to_text(kind)} data ({records.place})"
            if RdataType.CNAME in (kind, rdata.rdtype):
                return f"{other}, and a CNAME must be a name's only record"
            if kind == rdata.rdtype == RdataType.SOA:
                return f"{other}, and a zone has one SOA record"
            if kind == rdata.rdtype == RdataType.DNAME:
                return f"{other}, and a name has one DNAME record"
            if kind == rdata.rdtype:
                size += records.size
        return (
            f"the records of this name and type pass {MAX_SET_BYTES:,} bytes"
            if size > MAX_SET_BYTES
            else None
        )

    def _repeats_apex(self, name: Name) -> bool:
        depth = len(self.apex)
        return depth > 2 and name.is_subdomain(self.apex) and _inside(name, self.apex).is_subdomain(self.apex)


def _inside(name: Name, apex: Name) -> Name:
    return name.relativize(apex).concatenate(dns.name.root)
