"""The plan: which cache, or the origin, gets each unit of each flow."""

import json
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from operator import add
from typing import Any, Literal, NamedTuple

from steering.model.fleet import Fleet
from steering.model.grid import Flow, Grid, Loads
from steering.model.lww_map import LwwMap

MAX_UNITS = 16

CacheState = Literal["up", "down", "drained"]


class FlowPlan(NamedTuple):
    """A flow's 1 to 16 equal units. It has none if it has nowhere to go, or its IP version gets no answer."""

    demand: float
    units: Mapping[str, int]
    """By cache; every count is above 0."""
    origin_units: int = 0

    @property
    def total_units(self) -> int:
        return sum(self.units.values()) + self.origin_units

    def shares(self) -> dict[str, float]:
        """The part of the flow that each cache gets."""
        total = self.total_units
        return {cache: count / total for cache, count in self.units.items()}

    @property
    def origin_share(self) -> float:
        return self.origin_units / self.total_units if self.origin_units else 0.0

    @property
    def split(self) -> "Split":
        return Split(tuple(self.units.items()), self.origin_units)


class Split(NamedTuple):
    """Where a flow's units are. Even a large plan has few different splits."""

    units: tuple[tuple[str, int], ...] = ()
    origin_units: int = 0

    def of(self, demand: float) -> FlowPlan:
        return FlowPlan(demand, dict(self.units), self.origin_units)


UNPLANNED = 0
"""In place of a split's number: the plan lacks the flow."""


class Splits:
    """Gives each distinct split a number. Starting from the last plan's list keeps that plan's numbers."""

    def __init__(self, listed: Sequence[Split] = (Split(),)) -> None:
        self.listed = list(listed)
        self._numbers = {split: number for number, split in enumerate(listed) if number != UNPLANNED}

    def number(self, split: Split) -> int:
        number = self._numbers.setdefault(split, len(self.listed))
        if number == len(self.listed):
            self.listed.append(split)
        return number


@dataclass(frozen=True, eq=False, repr=False)
class FlowTable(Mapping[Flow, FlowPlan]):
    """Every flow's split and demand, in two arrays over the grid's cells. The arrays are never changed."""

    grid: Grid
    splits: Sequence[Split]
    """Indexed by the numbers in `split_of`. Some may be used by no flow."""
    split_of: "array[int]"
    demand: "array[float]"

    @staticmethod
    def of(flows: Mapping[Flow, FlowPlan]) -> "FlowTable":
        if isinstance(flows, FlowTable):
            return flows
        grid, splits = Grid.covering(flows), Splits()
        split_of, demand = array("I", [UNPLANNED]) * len(grid), array("d", [0.0]) * len(grid)
        for flow, planned in flows.items():
            number = grid.number(flow) or 0
            split_of[number], demand[number] = splits.number(planned.split), planned.demand
        return FlowTable(grid, splits.listed, split_of, demand)

    @cached_property
    def encoded_splits(self) -> bytes:
        """As JSON. It is kept, since the store and the checkpoint both need it while a drain waits."""
        return json.dumps(list(self.splits), separators=(",", ":"), check_circular=False).encode()

    def on(self, grid: Grid) -> "FlowTable":
        """The same table laid out on another network's grid. Flows that are new there are `UNPLANNED`."""
        move = self.grid.moved
        return FlowTable(
            grid, self.splits, move(self.split_of, grid, UNPLANNED), move(self.demand, grid, 0.0)
        )

    @property
    def is_by_family(self) -> bool:
        """Whether each group has a second row, for its IPv6 clients. Its own row is then for IPv4."""
        return self.grid.plain is not self.grid

    def of_ipv6(self, grid: Grid) -> "FlowTable":
        """Where the IPv6 clients of a plain grid's flows go, with their demand if it is known apart."""
        if self.is_by_family:
            return replace(self.on(grid.ipv6), grid=grid)
        return replace(self.on(grid), demand=array("d", [0.0]) * len(grid))

    @cached_property
    def whole_demand(self) -> Loads:
        """Each flow's demand, over both IP versions."""
        if not self.is_by_family:
            return Loads(self.grid, self.demand)
        grid = self.grid.plain
        return Loads(grid, array("d", map(add, self.on(grid).demand, self.of_ipv6(grid).demand)))

    def __getitem__(self, flow: Flow) -> FlowPlan:
        if (number := self.grid.number(flow)) is None or self.split_of[number] == UNPLANNED:
            raise KeyError(flow)
        return self.splits[self.split_of[number]].of(self.demand[number])

    def __iter__(self) -> Iterator[Flow]:
        return map(Flow._make, compress(self.grid, self.split_of))

    def __len__(self) -> int:
        return len(self.split_of) - self.split_of.count(UNPLANNED)

    def __repr__(self) -> str:
        return repr(dict(self))


class CachePlan(NamedTuple):
    state: CacheState
    capacity: float
    planned_load: float
    """The load of the units given to it, without background load."""
    dead_addresses: tuple[str, ...] = ()
    """Those that fail their check, and that answers leave out."""


@dataclass(frozen=True)
class Plan:
    policy: str
    flows: Mapping[Flow, FlowPlan]
    """Every flow of the network, also those with no demand."""
    caches: Mapping[str, CachePlan]
    version: int = 1
    epoch: str = "offline"
    """A random name that changes when the store loses its history."""
    entries: LwwMap = field(default_factory=dict)
    """The drains, restores, joins and removals that its controller knew of: see `lww_map.py`."""
    fleet: Fleet = field(default_factory=lambda: Fleet(partial=True))
    """The fleet that it was made for."""

    @cached_property
    def table(self) -> FlowTable:
        return FlowTable.of(self.flows)

    def states(self) -> dict[str, CacheState]:
        return {name: cache.state for name, cache in self.caches.items()}

    def to_json(self) -> dict[str, Any]:
        """The public form, as `/v1/plan` returns it."""
        return self.json_with(self.json_flows())

    def json_with(self, flows: Iterable[dict[str, Any]]) -> dict[str, Any]:
        return {
            "version": self.version,
            "epoch": self.epoch,
            "policy": self.policy,
            "flows": list(flows),
            "caches": {
                name: {"state": state, "capacity": capacity, "planned_load": load}
                for name, (state, capacity, load, *_) in self.caches.items()
            },
        }

    def json_flows(self, group: str | None = None, domain: str | None = None) -> Iterator[dict[str, Any]]:
        table = self.table
        grid = Grid(
            table.grid.plain.rows if group is None else (group,),
            table.grid.columns if domain is None else (domain,),
        )

        own, ipv6 = table.on(grid), table.of_ipv6(grid) if table.is_by_family else None
        for number, (row, column) in compress(enumerate(grid), own.split_of):
            first = own.splits[own.split_of[number]].of(own.demand[number])
            if ipv6 is None:
                yield {"group": row, "domain": column} | first._asdict()
            else:
                second = ipv6.splits[ipv6.split_of[number]].of(ipv6.demand[number])
                apart = {"ipv4": first._asdict(), "ipv6": second._asdict()}
                yield {"group": row, "domain": column} | _together(first, second)._asdict() | apart


def _together(first: FlowPlan, second: FlowPlan) -> FlowPlan:
    """A flow's IPv4 and IPv6 clients as one, to the nearest unit."""
    demand = first.demand + second.demand
    if not (first.demand and second.demand) or first.split == second.split:
        return (second if second.demand or not first.total_units else first)._replace(demand=demand)
    due = defaultdict[str | None, float](float)
    for part in (first, second):
        for place, share in (*part.shares().items(), (None, part.origin_share)):
            due[place] += MAX_UNITS * share * part.demand / demand
    units = Counter[str | None]()
    for _ in range(MAX_UNITS):
        units[max(due, key=lambda place: due[place] - units[place])] += 1
    return FlowPlan(demand, {place: count for place, count in units.items() if place}, units[None])
