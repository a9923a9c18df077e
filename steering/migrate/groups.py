"""Divides all clients into groups, such that every map sends the clients of one group the same way.

Groups are given by continent, country, subdivision and nearest sites wherever that says what gdnsd does, so
that they follow the database's updates. The result is then held against the maps for every address. Where the
two differ, as for a city, the networks are listed one by one.
"""

import heapq
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Container, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from ipaddress import summarize_address_range
from itertools import groupby, pairwise, product, repeat
from operator import itemgetter
from pathlib import Path

from steering.config.clients.geoip import Facts, GeoRules, by_distance, narrowed
from steering.config.clients.mmdb import flatten_database
from steering.config.clients.ranges import UNMATCHED, flatten
from steering.config.prefixes import address_at
from steering.migrate.maps import AUTO, Datacenters, Map, Network, Region, Where
from steering.migrate.resources import Lists
from steering.migrate.vscf import Notes
from steering.model.clients import Ranges
from steering.model.places import Location

Codes = tuple[str, ...]
_Choice = tuple[Datacenters, ...]
"""What each map gives for a client, in the order of the maps."""

_CONTINENTS = {"AF", "AN", "AS", "EU", "NA", "OC", "SA"}


@dataclass
class Group:
    lists: Lists
    nearest: Datacenters = ()
    regions: list[str] = field(default_factory=list)
    """As in `Facts`, such as "country DE"."""
    networks: list[Network] = field(default_factory=list)


class _Database:
    """A GeoIP database, with its records sorted into kinds that no map tells apart."""

    def __init__(self, path: Path, maps: Sequence[Map]) -> None:
        self.kinds: list[tuple[Where, Facts]] = []
        self.counts: Counter[Codes] = Counter()
        self._numbers: dict[object, int] = {}
        self._keys = {region.key.upper() for own in maps for _, region in _regions(own.world)}
        self._orders = cache(
            lambda at: tuple(tuple(by_distance(m.locations, at)[: m.limit]) for m in maps if m.locations)
        )
        self.layers = flatten_database(path, self._number)

    def _number(self, record: object) -> int:
        facts = Facts.of(record)
        codes = [region.partition(" ")[2] for region in reversed(facts.regions)]
        path = (
            [code.rpartition("-")[2] for code in codes]
            if any(r.startswith("continent") for r in facts.regions)
            else []
        )
        city = record
        for key in ("city", "names", "en"):
            city = city.get(key) if isinstance(city, dict) else None
        where = Where(
            (*path, *[str(city).upper()] * (str(city).upper() in self._keys and len(path) > 1)),
            facts.location,
        )
        kind = where.path, facts.regions, facts.location and self._orders(facts.location)
        if self._numbers.setdefault(kind, len(self.kinds)) == len(self.kinds):
            self.kinds.append((where, facts))
        self.counts[tuple(path)] += 1
        return self._numbers[kind]


class Division:
    def __init__(self, maps: Sequence[Map], behaviour: Callable[[Lists], Hashable], notes: Notes) -> None:
        """Clients of the same `behaviour` come into one group, even if some map's list differs for them."""
        self._maps, self._behaviour, self._notes = maps, behaviour, notes
        used = [own for own in maps if own.database and (own.world.parts or own.locations)]
        paths = dict.fromkeys(own.database for own in used if own.database)
        self._databases = {
            path: _Database(path, [own for own in used if own.database == path]) for path in paths
        }
        self.database = next(iter(paths), None)
        """The one that the config will use."""
        self._auto = next((own for own in used if own.locations and own.database == self.database), None)
        self.locations: Mapping[str, Location] = self._auto.locations if self._auto else {}
        self._known: dict[Hashable, _Choice] = {}
        self._canonical = cache(lambda choice: self._known.setdefault(behaviour(self._lists(choice)), choice))
        self._groups: dict[tuple[_Choice, Datacenters, bool], Group] = {}
        self._rules: dict[str, _Choice] = {}
        self._default = self._choose(Where())
        self._group(self._default)
        self.looked_up = 0
        """How many networks had to be taken from a database."""
        if self.database:
            self._add_regions(self._databases[self.database])
        for bits in (32, 128):
            for network, choice in self._networks(bits).items():
                self._group(choice).networks.append(network)
        self.groups = list(self._groups.values())
        """The first is the default."""

    def _lists(self, choice: _Choice) -> Lists:
        return {own.name: listed for own, listed in zip(self._maps, choice, strict=True)}

    def _choose(self, where: Where) -> _Choice:
        return self._canonical(tuple(own.choose(where) for own in self._maps))

    def _group(self, choice: _Choice, nearest: Datacenters = (), is_worldwide: bool = False) -> Group:
        return self._groups.setdefault((choice, nearest, is_worldwide), Group(self._lists(choice), nearest))

    def _add_regions(self, database: _Database) -> None:
        cells = self._cells(database)
        for region, path in {"": (), **self._named_regions(database)}.items():
            written, outer = (
                [own.written_for(own_path) for own in self._maps] for own_path in (path, path[:-1])
            )
            if region and written == outer:
                continue
            for nearest, location in {(): None, **(cells if AUTO in written else {})}.items():
                if region or nearest:
                    choice = self._rules[narrowed(region, nearest)] = self._choose(Where(path, location))
                    self._group(choice, nearest, not region).regions.extend([region] if region else [])

    def _cells(self, database: _Database) -> dict[Datacenters, Location]:
        """Each order in which the nearest sites come somewhere on earth, with such a place."""
        if not self._auto:
            return {}
        limit = max(own.limit for own in self._maps if own.locations == self.locations)
        known = [where.location for where, _ in database.kinds if where.location]
        grid = [
            Location(north + 0.5, east + 0.5) for north, east in product(range(-60, 80), range(-180, 180))
        ]
        return {tuple(by_distance(self.locations, place)[:limit]): place for place in [*grid, *known]}

    def _named_regions(self, database: _Database) -> dict[str, Codes]:
        """The regions that the maps name, each with the path by which most of its clients are looked up."""
        known: dict[str, Codes] = {}
        for path, _ in database.counts.most_common():
            for depth in range(1, len(path) + 1):
                known.setdefault(_rule(path[:depth]), path[:depth])
        named = {}
        for path, region in (found for own in self._maps for found in _regions(own.world)):
            rule = _rule(path)
            if not re.fullmatch(r"continent ..|country [A-Z]{2}|subdivision [A-Z]{2}-[A-Z0-9]{1,3}", rule):
                continue
            if path[0] not in _CONTINENTS or path[1:2] == ("UK",):
                self._notes.add(
                    region.key.place, f"no GeoIP database has the code {region.key}, so it is left out"
                )
                continue
            named[rule] = known.get(rule, path)
            if len(path) == 2 and not any(own[:2] == path for own in database.counts) and named[rule] != path:
                problem = f"the database has {path[1]} in {named[rule][0]}, so gdnsd never used this entry"
                self._notes.add(region.key.place, f"{problem}, and it is left out")
        return named

    def _networks(self, bits: int) -> dict[Network, _Choice]:
        """The maps' own networks, and any others that the regions would put in the wrong group."""
        nets = [sorted(net for net in own.nets if net[0] == bits) for own in self._maps]
        layers = [flatten(bits, [(*net[1:], number) for number, net in enumerate(own)]) for own in nets]
        layers += [database.layers[bits] for database in self._databases.values()]

        @cache
        def truth(values: tuple[int, ...]) -> _Choice:
            kinds = dict(zip(self._databases, values[len(nets) :], strict=True))
            lists = []
            for own, own_nets, net in zip(self._maps, nets, values, strict=False):
                kind = kinds.get(own.database, UNMATCHED) if own.database else UNMATCHED
                where = (
                    self._databases[own.database].kinds[kind][0]
                    if own.database and kind != UNMATCHED
                    else Where()
                )
                lists.append(own.choose(where) if net == UNMATCHED else own.nets[own_nets[net]])
            return self._canonical(tuple(lists))

        listed = {}
        for net in sorted({net for own in nets for net in own}):
            values = [_around(net, own, self._maps[n].nets) for n, own in enumerate(nets)]
            values += (layer.groups[bisect_right(layer.starts, net[1]) - 1] for layer in layers[len(nets) :])
            listed[net] = truth(tuple(values))
        choices, by_region = list(listed.values()), self._by_region()
        written = flatten(bits, [(*net[1:], number) for number, net in enumerate(listed)])

        def correction(values: tuple[int, ...]) -> _Choice | None:
            ours = (
                choices[values[-1]]
                if values[-1] != UNMATCHED
                else by_region(values[len(nets)] if self.database else UNMATCHED)
            )
            return None if ours == truth(values[:-1]) else truth(values[:-1])

        runs = groupby(_together([*layers, written]), lambda part: correction(part[1]))
        edges = [(next(run)[0], choice) for choice, run in runs] + [(1 << bits, None)]
        wrong = [(start, end, choice) for (start, choice), (end, _) in pairwise(edges) if choice]
        starts = [start for start, _, _ in wrong]
        for net in list(listed):  # A longer prefix would win over the correction around it.
            if (at := bisect_right(starts, net[1])) and net[1] + (1 << bits - net[2]) <= wrong[at - 1][1]:
                del listed[net]
        for start, end, choice in wrong:
            for found in summarize_address_range(address_at(bits, start), address_at(bits, end - 1)):
                listed[bits, int(found.network_address), found.prefixlen] = choice
                self.looked_up += 1
        return listed

    def _by_region(self) -> Callable[[int], _Choice]:
        """The group that our own rules give for a kind of record in the database."""
        named = {name for group in self._groups.values() for name in group.nearest}
        sites = {name: place for name, place in self.locations.items() if name in named}
        rules = GeoRules(
            location_file=self.database, groups={rule: rule for rule in self._rules}, sites=sites
        )

        @cache
        def choice(kind: int) -> _Choice:
            if kind == UNMATCHED or not self.database:
                return self._default
            match = rules.databases()[0][2](self._databases[self.database].kinds[kind][1])
            return self._rules[match.rule] if match else self._default

        return choice


def _regions(region: Region, path: Codes = ()) -> Iterator[tuple[Codes, Region]]:
    for code, part in region.parts.items():
        yield (*path, code), part
        yield from _regions(part, (*path, code))


def _rule(path: Codes) -> str:
    if len(path) > 2:
        return f"subdivision {path[1]}-{path[-1]}"
    return f"{'country' if path[1:] else 'continent'} {path[-1]}"


def _around(net: Network, ordered: Sequence[Network], known: Container[Network]) -> int:
    """The index of the longest of a map's networks that holds all of this one."""
    bits, start, length = net
    wider = ((bits, start >> bits - own << bits - own, own) for own in range(length, -1, -1))
    return next((bisect_right(ordered, other) - 1 for other in wider if other in known), UNMATCHED)


def _together(layers: Sequence[Ranges]) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Each address at which any layer changes, with the values of all from there on."""
    values = [UNMATCHED] * len(layers)
    changes = (zip(layer.starts, repeat(number), layer.groups) for number, layer in enumerate(layers))
    for start, own in groupby(heapq.merge(*changes), itemgetter(0)):
        for _, number, value in own:
            values[number] = value
        yield start, tuple(values)
