"""The state of the search in `even_splits`: large flows that are taken off and put back one at a time.

The costs follow `Objective.total`, but for a single flow and in plain Python numbers, since NumPy would be
many times slower on so few values.
"""

from collections.abc import Sequence
from functools import lru_cache
from heapq import heapify, heappop, heappush
from math import inf
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Floats, Ints
from controller.allocation.fixed_lists import ALONE, risk
from controller.allocation.objective import CROWDING, VARIANCE_PENALTY, Objective
from steering.model.plan import MAX_UNITS

BRIM = 1.0
"""The extra cost of a tick above a cache's ceiling, unless `Objective.worth_of_room` is higher."""
OVERLOAD_LEEWAY = 1.03
"""A domain without an origin may take a cache that is over its limit to this many times its present load."""
PATIENCE = 2
"""Longer lists are tried until this many in a row were no cheaper."""


class Arc(NamedTuple):
    number: int
    """Its index in the problem's arrays."""
    place: int
    list_room: int
    cost: float
    held: float
    """The load that the previous plan had there."""
    uncrowded: float
    """The load that the flow can put there before another flow has to leave: `held` plus the free room."""
    spills: bool
    """Whether it leads to the origin, or to a dearer cache than the flow's cheapest."""


class ArcSplit(NamedTuple):
    """One large flow's units by arc."""

    units: dict[Arc, int]
    deviation: float = 0.0
    """How far one DNS answer can be from this split, by `fixed_lists.risk`. It is 0 for a fixed list."""


class LargeFlow(NamedTuple):
    """What the search needs to know of one large flow."""

    demand: int
    variance_weight: float
    has_origin: bool
    arcs: list[Arc]


@lru_cache(4096)
def _risk(units: tuple[int, ...], list_room: tuple[int, ...]) -> float:
    return float(risk(np.array(units), np.array(list_room), np.array([0, len(units)]))[0])


class Packing:
    """The caches' loads, and the split of each large flow that has been looked at."""

    def __init__(self, objective: Objective, units: Ints, loads: Ints, ceilings: Floats) -> None:
        """`loads` include the large flows' `units`. Load above `ceilings` costs more."""
        problem, balance = objective.problem, objective.balance
        self._objective, self._units, self._origin = objective, units, problem.origin
        self._deviation = problem.deviation(units)
        self._loads: list[int] = [*loads.tolist(), 0]
        self._limits: list[int] = problem.limit.tolist()
        self._ceilings: list[float] = ceilings.tolist()
        self._most: list[float] = np.where(
            loads > problem.limit, loads * OVERLOAD_LEEWAY, problem.limit
        ).tolist()
        uplinks, site_loads = problem.uplinks, problem.uplinks.loads(loads)
        self._site: list[int] = [*uplinks.site.tolist(), len(uplinks.limit)]
        self._site_loads: list[int] = [*site_loads.tolist(), 0]
        self._site_limits: list[float] = [*uplinks.limit.tolist(), inf]
        is_over = site_loads > uplinks.limit
        self._site_most: list[float] = [
            *np.where(is_over, site_loads * OVERLOAD_LEEWAY, uplinks.limit).tolist(),
            inf,
        ]
        self._prices = list(zip(balance.start.tolist(), balance.span.tolist(), strict=True))
        self._move, self._top = objective.move, balance.top
        self._brim = max(BRIM, objective.worth_of_room(units))
        self._flows: dict[int, LargeFlow] = {}
        self.splits: dict[int, ArcSplit] = {}

    def read(self, flow: int) -> LargeFlow:
        """Read a flow from the problem on first use, and enter it in `splits`. A search visits few flows."""
        if flow not in self._flows:
            objective, problem = self._objective, self._objective.problem
            own = np.arange(problem.first_arc[flow], problem.first_arc[flow + 1])
            held = objective.previous[own] * problem.demand[flow]
            places = problem.place[own]
            columns = (
                own,
                places,
                problem.list_room[own],
                objective.cost[own],
                held,
                held + objective.room[places],
                objective.spill[own] > 0,
            )
            arcs = list(map(Arc, *(column.tolist() for column in columns)))
            self._flows[flow] = LargeFlow(
                int(problem.demand[flow]),
                float(problem.variance_weight[flow]),
                bool(problem.has_origin[flow]),
                arcs,
            )
            units = {arc: count for arc, count in zip(arcs, self._units[own].tolist(), strict=True) if count}
            self.splits[flow] = ArcSplit(units, float(self._deviation[flow]))
        return self._flows[flow]

    def units(self) -> Ints:
        """The units on every arc of the problem, with the splits as they are now."""
        units = self._units.copy()
        for flow, split in self.splits.items():
            for arc in self._flows[flow].arcs:
                units[arc.number] = split.units.get(arc, 0)
        return self._objective.problem.finest(units)

    def shift(self, flow: int, split: ArcSplit, sign: int) -> None:
        """Put a split's load on its caches, or with a `sign` of -1 take it off."""
        size = sign * (self._flows[flow].demand // sum(split.units.values()))
        for arc, count in split.units.items():
            self._loads[arc.place] += size * count
            self._site_loads[self._site[arc.place]] += size * count

    def cost(self, flow: int, split: ArcSplit) -> float:
        """The cost of putting a flow back in this split. Its load must have been taken off with `shift`."""
        large = self._flows[flow]
        size = large.demand // sum(split.units.values())
        penalty = (
            VARIANCE_PENALTY
            * self._objective.overflow
            * large.variance_weight
            * split.deviation
            * large.demand
        )
        return penalty + sum(self._cost_on(large, arc, size * count) for arc, count in split.units.items())

    def cheapest(self, flow: int, arcs: Sequence[Arc], shortest: int = 1) -> tuple[float, ArcSplit | None]:
        """The cost of the flow's best split over these arcs, and that split; None if nothing fits.

        It tries fixed lists from `shortest` entries up, and an uneven split if the best list would overflow.
        """
        large = self._flows[flow]
        rooms = {arc: room for arc in arcs if (room := self._room(large, arc)) >= large.demand // MAX_UNITS}
        least, best, in_vain, overflows = inf, None, 0, True
        for length in range(shortest, min(MAX_UNITS, sum(arc.list_room for arc in rooms) + 1) + 1):
            cost, units = self._deal(large, rooms, length)
            if cost < least:
                least, best, in_vain, overflows = cost, ArcSplit(units), 0, any(arc.spills for arc in units)
            elif not overflows and (in_vain := in_vain + 1) == PATIENCE:
                break
        if overflows and (uneven := self._pour(large, rooms)) and (cost := self.cost(flow, uneven)) < least:
            return cost, uneven
        return least, best

    def _deal(self, large: LargeFlow, rooms: dict[Arc, float], length: int) -> tuple[float, dict[Arc, int]]:
        """The cheapest fixed list of a length: each equal part goes where it adds the least."""
        size = large.demand // length
        offers = [
            (self._cost_on(large, arc, size), 0.0, arc)
            for arc, room in rooms.items()
            if size <= room and (arc.list_room != ALONE or length == 1)
        ]
        heapify(offers)
        total, units, at_sites, dealt = 0.0, dict[Arc, int](), dict[int, int](), 0
        while dealt < length:
            if not offers:
                return inf, {}
            added, so_far, arc = heappop(offers)
            site = self._site[arc.place]
            if (at_site := at_sites.get(site, 0) + size) > self._site_room(large, site):
                continue
            at_sites[site], dealt = at_site, dealt + 1
            total += added
            units[arc] = count = units.get(arc, 0) + 1
            if count < arc.list_room and size * (count + 1) <= rooms[arc]:
                so_far += added
                heappush(offers, (self._cost_on(large, arc, size * (count + 1)) - so_far, so_far, arc))
        return total, units

    def _pour(self, large: LargeFlow, rooms: dict[Arc, float]) -> ArcSplit | None:
        """An uneven split: fill the cheapest places with sixteenths of the flow. None if they do not fit."""
        size, left, units = large.demand // MAX_UNITS, MAX_UNITS, dict[Arc, int]()
        for arc in sorted(rooms, key=lambda arc: arc.cost - self._move * (arc.held > 0)):
            site = self._site[arc.place]
            shared = self._site_room(large, site) - size * sum(
                n for a, n in units.items() if self._site[a.place] == site
            )
            if not (count := int(min(left, min(rooms[arc], shared) / max(size, 1)))):
                continue
            units[arc] = count
            if not (left := left - units[arc]):
                return ArcSplit(units, _risk(tuple(units.values()), tuple(arc.list_room for arc in units)))
        return None

    def _room(self, large: LargeFlow, arc: Arc) -> float:
        if arc.place == self._origin:
            return inf if large.has_origin else -1
        own = (self._limits if large.has_origin else self._most)[arc.place] - self._loads[arc.place]
        return min(own, self._site_room(large, self._site[arc.place]))

    def _site_room(self, large: LargeFlow, site: int) -> float:
        return (self._site_limits if large.has_origin else self._site_most)[site] - self._site_loads[site]

    def _cost_on(self, large: LargeFlow, arc: Arc, load: int) -> float:
        """The cost of adding `load` on an arc. What the previous plan had there pays for no move."""
        _, place, _, each, held, uncrowded, _ = arc
        if place == self._origin:
            return load * each
        before, (start, span) = self._loads[place], self._prices[place]
        cost = load * (each + self._top * min(1.0, (before + load / 2 - start) / span))
        if held:
            cost -= self._move * min(load, held)
        if load > uncrowded:
            cost += CROWDING * large.variance_weight * (load - uncrowded)
        if (brim := before + load - self._ceilings[place]) > 0:
            cost += self._brim * min(load, brim)
        return cost
