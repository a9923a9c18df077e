"""Geofeeds (RFC 8805): `prefix,country,region,city,postal code`, with no header; and bare lists."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from enum import StrEnum
from functools import lru_cache
from itertools import chain, islice

from steering.config.errors import Place, shown, some
from steering.config.imports.networks_table import ImportedNetworks
from steering.config.names import group_name
from steering.config.tables.rows import DELIMITERS
from steering.config.text import normalized
from steering.model.topology import DEFAULT_GROUP


class Level(StrEnum):
    """How finely a feed's places are cut into groups."""

    CITY = "city"
    REGION = "region"
    COUNTRY = "country"


def read_geofeed(name: str, lines: Iterator[str], level: Level, into: ImportedNetworks) -> None:
    lines = (line.partition("#")[0] for line in lines)  # Section 2.1: a comment may follow an entry.
    head = list(islice(lines, 100))
    delimiter = max(DELIMITERS, key="".join(head).count)
    before, bare = into.entries, []
    for number, line in enumerate(chain(head, lines), 1):
        try:
            network, country, region, city = fields = _fields(line, delimiter)
            group = into.only_group or _group(country.upper(), region.upper(), city, level)
        except (ValueError, csv.Error) as error:
            into.leave_out(Place(name, number), str(error))
        else:
            entries = into.entries
            if any(fields):
                into.add(network, group, Place(name, number))
            if into.entries > entries and delimiter not in line.strip():
                bare.append(number)
    if bare and not into.only_group:
        if len(bare) == into.entries - before:
            raise into.needs_group(name)
        into.findings.warn(Place(name), f"networks with no place go to {DEFAULT_GROUP}: line {some(bare)}")


def _fields(line: str, delimiter: str) -> list[str]:
    """A line's prefix, country, region and city.

    Each line is parsed alone and later fields are ignored, so a fault there loses no entry (section 2.1.3).
    """
    text = normalized(line).strip(" \n") + "\n"
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))[:4]
    if cells and cells[-1].endswith("\n"):
        raise ValueError("a quote is left open")
    return [cell.strip() for cell in cells] + [""] * (4 - len(cells))


@lru_cache(maxsize=1 << 16)
def _group(country: str, region: str, city: str, level: Level) -> str:
    """A name such as us-wa-seattle, as fine as both the entry and the level allow."""
    if not re.fullmatch("([A-Z]{2})?", country):
        raise ValueError(f"{shown(country)} is not a two-letter country code")
    if region:
        parts = re.fullmatch("(?:([A-Z]{2})-)?([A-Z0-9]{1,3})", region)
        if not parts or (parts[1] and country and parts[1] != country):
            raise ValueError(f"{shown(region)} is not a region code such as {country or 'US'}-XX")
        country, region = country or parts[1] or "", parts[2]
    if country in ("", "ZZ"):
        if not country and (region or city):
            raise ValueError("it has no country")
        # Section 2.1.2: such an entry asks not to be located, even if a wider prefix is.
        return DEFAULT_GROUP
    depth = {Level.COUNTRY: 1, Level.REGION: 2, Level.CITY: 3}[level]
    return group_name(_slug(" ".join((country, region, city)[:depth])))


def _slug(text: str) -> str:
    """Lower case, hyphens and no Latin accents, so that São Paulo and Sao Paulo are one group."""
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.casefold()))
    kept = (c if unicodedata.category(c)[0] in "LMN" else " " for c in unicodedata.normalize("NFC", bare))
    return "-".join("".join(kept).split())
