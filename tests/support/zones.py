from pathlib import Path

from steering.config.errors import Findings
from steering.config.zones.records import ZoneBuilder
from steering.config.zones.zonefile import read_records
from steering.model.dns_names import parse_name
from steering.model.zone import Zone


def read_zone(text, origin, filename="z", pile=None):
    """A zone and its findings, by the best reader or by the one with this kind of pile."""
    findings, apex = Findings(), parse_name(origin.lower().removesuffix("."))
    builder = ZoneBuilder(apex, findings, pile)
    data = text if isinstance(text, bytes) else text.encode(errors="surrogateescape")
    read_records(data, Path(filename), builder, findings)
    return Zone(apex, builder.table()), findings


def parse_zone(text, origin, filename):
    """A whole zone, or a ConfigError with every mistake in it."""
    zone, findings = read_zone(text, origin, filename)
    findings.raise_errors()
    return zone
