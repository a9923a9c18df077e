"""The entries of `zones`, `domains`, `sites`, `caches` and `groups`, and the `geoip` section."""

import re
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from steering.config.errors import shown, unknown
from steering.config.names import domain_name, host_name, tag_name, usual_spelling, zone_name
from steering.config.prefixes import address_at, parse_network
from steering.config.sections.contracts import BillingEntry, Price, QuotaEntry
from steering.config.sections.edge import Prefixes, SliceSize
from steering.config.sections.values import ConfigPath, Section, Size, as_list, parse_duration
from steering.config.validation_messages import Explained
from steering.model.fleet import UNLIMITED, Address
from steering.model.places import Location
from steering.model.topology import AnswerStyle

MAX_ADDRESSES = 256
"""For one cache or origin. An answer lists 16 at most."""
MAX_ALIASES = 1000
"""Listed for one domain."""
MAX_WEIGHT = 2**20


def _block(text: object) -> tuple[Address, ...]:
    """One address, or all the addresses of a small network such as 192.0.2.16/28."""
    if not isinstance(text, str):
        raise ValueError("must be an IP address; put an IPv6 address in quotes")
    bits, start, length = parse_network(text.strip())
    if 1 << bits - length > MAX_ADDRESSES:
        raise Explained(f"{text} holds more than {MAX_ADDRESSES} addresses; use a /{bits - 8} or longer")
    block = tuple(address_at(bits, start + offset) for offset in range(1 << bits - length))
    if block[0].is_unspecified or block[0].is_multicast:
        raise Explained(f"{text} is not an address that a client can connect to")
    return block


def _block_or_host(text: object) -> tuple[Address, ...] | str:
    if isinstance(text, str) and re.search(r"://|\.[A-Za-z][\w-]*\.?[:/]", text):
        raise ValueError("must be an address or a bare host name, with no scheme, port or path")
    if isinstance(text, str) and not re.fullmatch(r"[\d./ ]*|.*:.*", text):
        return host_name(text)
    return _block(text)


def _bare(text: str) -> str:
    if re.search(r"[:/]", text):
        raise ValueError("must be a bare host name, with no scheme, port or path")
    return text.strip()


def _alias(text: str) -> str:
    return domain_name(_bare(text))


def _host(text: str) -> str:
    if re.fullmatch(r"[\d./]+|[\da-f]*:[\da-f]*:[\da-f:./]*", text.strip().lower()):
        raise ValueError("must be a host name; addresses go under `addresses`")
    return host_name(_bare(text))


def _looked_up(text: str) -> str:
    """A final dot is kept, since it stops the resolver from trying its search list."""
    return _host(text) + ("." if text.strip().endswith(".") else "")


def _distinct(blocks: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(blocks) > 1 and any(isinstance(block, str) for block in blocks):
        raise Explained("must be addresses, or one host name alone")
    seen: set[Address] = set()
    for address in (address for block in blocks if not isinstance(block, str) for address in block):
        if address in seen:
            raise Explained(f"lists {address} twice")
        seen.add(address)
        if len(seen) > MAX_ADDRESSES:
            raise Explained(f"lists more than {MAX_ADDRESSES} addresses")
    return blocks


def parse_location(value: Any) -> Location:
    parts = value.split(",") if isinstance(value, str) else value
    if isinstance(value, dict):
        parts = [value[key] for key in Location._fields] if set(value) == set(Location._fields) else []
    try:
        latitude, longitude = map(float, parts)
    except (TypeError, ValueError):
        raise ValueError("must be [latitude, longitude] in degrees, such as [52.52, 13.40]") from None
    if not abs(latitude) <= 90:
        raise Explained(f"the latitude, which comes first, must be from -90 to 90, got {latitude:g}")
    if not abs(longitude) <= 180:
        raise Explained(f"the longitude must be from -180 to 180, got {longitude:g}")
    return Location(latitude, longitude)


def _known_cache(name: str, info: ValidationInfo) -> str:
    caches = (info.context or {})["caches"]
    if name not in caches:
        raise Explained(unknown("cache", name, caches))
    return name


def _known_domain(text: str, info: ValidationInfo) -> str:
    name, domains = usual_spelling(text), (info.context or {})["domains"]
    if name not in domains:
        raise Explained(unknown("domain", text, domains))
    return name


def _country(text: str) -> str:
    if text.upper() == "UK":
        raise Explained("the United Kingdom's code is GB, not UK")
    if not re.fullmatch("[A-Za-z]{2}", text):
        raise ValueError("must be a two-letter ISO 3166 code such as DE")
    return text.upper()


def _subdivision(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{2}-[A-Za-z0-9]{1,3}", text):
        raise ValueError(
            "must be an ISO 3166-2 code such as US-CA: the country, a hyphen, and the state or province"
        )
    return _country(text[:2]) + text[2:].upper()


def _asn(text: object) -> int:
    with suppress(ValueError):
        if 0 < (number := int(str(text).upper().removeprefix("AS"))) < 1 << 32:
            return number
    raise Explained(f"must be an AS number such as 64496 or AS64496, got {shown(str(text))}")


Block = Annotated[tuple[Address, ...], PlainValidator(_block)]
Blocks = Annotated[tuple[Block, ...], BeforeValidator(as_list), AfterValidator(_distinct)]
Origin = Annotated[tuple[Address, ...] | str, PlainValidator(_block_or_host)]
Coordinates = Annotated[Location, PlainValidator(parse_location)]
Continent = Annotated[
    Literal["AF", "AN", "AS", "EU", "NA", "OC", "SA"],
    BeforeValidator(lambda code: code.upper() if isinstance(code, str) else code),
]
Capacity = Annotated[float, Field(gt=0, le=UNLIMITED)]
Names = Annotated[tuple[str, ...], Field(min_length=1), BeforeValidator(as_list)]


class DnssecSettings(Section):
    keys: tuple[ConfigPath, ...] = Field(min_length=1, max_length=3)
    """Private keys in PEM files. Each signs every record; with four, a denial would not fit a UDP reply."""


class ZoneEntry(Section):
    nameservers: dict[str, Blocks] = Field(default_factory=dict)
    file: ConfigPath | None = None
    dnssec: DnssecSettings | None = None
    copies: tuple[Annotated[str, AfterValidator(zone_name)], ...] = ()
    """Further zones with the same file, settings and steered names, each relative to its own apex."""

    @model_validator(mode="before")
    @classmethod
    def _names_alone(cls, value: Any) -> Any:
        """Name servers outside the zone need no addresses, so a list of names will do."""
        names = as_list(value.get("nameservers")) if isinstance(value, dict) else None
        if isinstance(names, list) and all(isinstance(name, str) for name in names):
            return {**value, "nameservers": dict.fromkeys(names)}
        return value

    @field_validator("dnssec", mode="before")
    @classmethod
    def _not_empty(cls, value: Any) -> Any:
        """A bare `dnssec:` must not count as left out: if the parent has a DS record, the zone would fail."""
        if value is None:
            raise Explained("needs keys, as in {keys: [cdn.key]}; for an unsigned zone, remove the line")
        return value

    @model_validator(mode="after")
    def _has_source(self) -> Self:
        if not self.nameservers and self.file is None:
            raise ValueError("needs nameservers or a file")
        return self


class DomainEntry(Section):
    origin: Annotated[tuple[Origin, ...], AfterValidator(_distinct)] = ()
    ttl: Annotated[int, Field(ge=0, le=86400), BeforeValidator(parse_duration)] = 20
    answer: AnswerStyle = "weighted"
    aliases: Annotated[tuple[Annotated[str, AfterValidator(_alias)], ...], Field(max_length=MAX_ALIASES)] = ()
    names: tuple[Annotated[str, AfterValidator(_alias)], ...] = ()
    """Further names in the zones that get the same answers."""
    slice: SliceSize | None = None
    uncached: Prefixes = ()
    family: Literal["ipv4", "ipv6"] | None = None
    """Answer only A, or only AAAA, whatever addresses the caches have."""
    prefer: tuple[Names, ...] = ()
    """Sites or caches in the order in which to fill them, in place of each group's own `prefer`."""
    order: str | None = None
    """The name of an order. A group that has one of this name under `orders` goes by that."""
    skip_first: bool = False
    """Never use a group's first choice, unless that is its only one."""
    strict: bool = False
    """Use only what the order lists, and answer only the IP versions of its first live choice."""


class SiteEntry(Section):
    location: Coordinates | None = None
    """For those of its caches that have none."""
    capacity: Capacity | None = None
    """The load that its caches may have in all, as over a shared uplink."""
    allow: Names | None = None
    """The only groups that its caches may serve, by their names or tags."""
    deny: tuple[str, ...] = ()
    """Groups that its caches never serve, by their names or tags."""
    quota: QuotaEntry | None = None
    """A volume for each period, for all its caches together."""
    billing: BillingEntry | None = None
    """The bill for all its caches together."""


class CacheEntry(Section):
    addresses: Annotated[tuple[Block, ...], Field(min_length=1), AfterValidator(_distinct)] = ()
    host: Annotated[str, AfterValidator(_host)] | None = None
    addresses_from: Annotated[str, AfterValidator(_looked_up)] | None = None
    capacity: Capacity = UNLIMITED
    """The load that it can take. Without one it is never full."""
    weight: int | None = Field(default=None, ge=1, le=MAX_WEIGHT)
    """In place of a capacity: its part of the answers among equally good caches that all have a weight."""
    price: Price = 0.0
    quota: QuotaEntry | None = None
    """A volume for each period, which is paced so that it lasts."""
    billing: BillingEntry | None = None
    """A commit, or a percentile of bandwidth, and the price of what exceeds it."""
    location: Coordinates | None = None
    radius_km: float | None = Field(default=None, gt=0)
    domains: tuple[Annotated[str, AfterValidator(_known_domain)], ...] | None = None
    peers: tuple[Annotated[str, AfterValidator(_known_cache)], ...] = ()
    storage: Size | None = None
    site: str | None = None
    allow: Names | None = None
    """The only groups that it may serve, by their names or tags."""
    deny: tuple[str, ...] = ()
    """Groups that it never serves, by their names or tags."""
    checks: tuple[str, ...] | None = None
    """Names from `health.checks`, in place of `health.check`. With an empty list it is not checked."""
    min_live: float | None = Field(default=None, gt=0, le=1)
    """It is down unless this part of its addresses of each IP version pass their checks."""
    disabled: bool = False
    """It serves nothing."""


class GroupEntry(Section):
    networks: tuple[str, ...] = ()
    location: Coordinates | None = None
    asns: tuple[Annotated[int, PlainValidator(_asn)], ...] = ()
    subdivisions: tuple[Annotated[str, AfterValidator(_subdivision)], ...] = ()
    """States or provinces, as ISO 3166-2 codes such as US-CA. They come before any group's `countries`."""
    countries: tuple[Annotated[str, AfterValidator(_country)], ...] = ()
    continents: tuple[Continent, ...] = ()
    nearest: tuple[str, ...] = ()
    """Only the clients whose nearest sites are these, in this order: of its regions, or else of the world."""
    tags: tuple[Annotated[str, AfterValidator(tag_name)], ...] = ()
    """Further names, by which the `allow` and `deny` of caches and sites may refer to it."""
    allow: Names | None = None
    """The only sites and caches that may serve it."""
    deny: tuple[str, ...] = ()
    """Sites and caches that never serve it."""
    prefer: tuple[Names, ...] = ()
    """Sites or caches, in the order in which to fill them. An inner list is a tie."""
    orders: dict[str, tuple[Names, ...]] = Field(default_factory=dict)
    """By name: further lists like `prefer`, for the domains that name one as their `order`."""
    use_origin: bool = True
    """With false, its clients are never sent to an origin."""


class GeoipSettings(Section):
    location_file: ConfigPath | None = None
    """A City or Country database in MaxMind's format (.mmdb), from any maker."""
    asn_file: ConfigPath | None = None
