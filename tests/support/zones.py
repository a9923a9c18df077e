import dns.name

from steering.config.errors import Findings, Place
from steering.config.zones.records import ZoneBuilder
from steering.config.zones.zonefile import read_records


def parse_zone(text, origin, filename):
    """A whole zone, or a ConfigError with every mistake in it."""
    findings = Findings()
    builder = ZoneBuilder(dns.name.from_text(origin), findings)
    read_records(text, filename, builder, findings)
    if not findings.count:
        builder.require_authority(Place(filename))
    findings.raise_errors()
    return builder.zone()
