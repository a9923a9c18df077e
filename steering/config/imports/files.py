"""Tells the formats apart by their content."""

import re
from collections.abc import Iterable
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

from steering.config.errors import ConfigError, Place
from steering.config.imports.coverage import read_coverage_zones
from steering.config.imports.geofeed import Level, read_geofeed
from steering.config.imports.networks import ImportedNetworks
from steering.config.text import MAX_WHOLE_FILE, joined, read_lines


def import_files(paths: Iterable[Path], level: Level = Level.CITY) -> ImportedNetworks:
    """Merge geofeeds and coverage zone files. Where two entries claim one network, the first keeps it."""
    networks = ImportedNetworks()
    for path in paths:
        name, entries = str(path), networks.entries
        with closing(read_lines(path, MAX_WHOLE_FILE)) as lines:
            head = list(islice(lines, 100))
            if re.search(r'^\s*\{|overageZones"', "".join(head), re.MULTILINE):
                read_coverage_zones(name, joined(chain(head, lines), path), networks)
            else:
                read_geofeed(name, chain(head, lines), level, networks)
        if networks.entries == entries:
            reasons = [line for line in networks.findings.warnings if line.startswith(f"{name}:")]
            problem = "holds no network; it must be an RFC 8805 geofeed or a coverage zone file"
            raise ConfigError(*reasons[:3], Place(name).says(problem))
    return networks
