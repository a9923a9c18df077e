"""Chooses the traffic for each trial, within the operator's rules, the caches' limits and the budget."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from controller.allocation.arrays import Floats, as_floats
from controller.allocation.limits import Room, price_now
from controller.latency.traffic import Traffic
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.families import as_planned
from steering.model.grid import IPV6_ROW, Flow
from steering.model.paths import Trial
from steering.model.plan import MAX_UNITS, FlowPlan, Plan

NOTICEABLE, LARGE = 0.02, 0.25
"""Parts of a group's demand. A flow between them is tried whole. A smaller one may not show in a report."""
FLOWS_TRIED = 4
"""If this many flows of a group may not go to a cache, no more are looked at."""
PATIENCE = 2
"""The reports to wait for a trial's load, once it could have shown."""
SLOWER_IN_PART = 3
"""A part of a flow reaches the cache only when a resolver draws it, so such a trial may last longer."""
NEARLY_FULL = 0.05
"""The part of a cache that plans may leave free even though groups are waiting for it."""
SPARE = 0.02
"""Other flows make room for a trial only if this part of the fleet is free."""


class TrialMaker:
    """For one round. `plan` is the one in force, and `demand` is by flow."""

    def __init__(
        self,
        traffic: Traffic,
        settings: AllocationSettings,
        conditions: Conditions,
        plan: Plan,
        demand: Floats,
    ) -> None:
        self._traffic, self._conditions, self._plan, self._demand = traffic, conditions, plan, demand
        self._network = network = traffic.index.network
        self._rows = as_planned(network, conditions.dead_addresses)
        self._room = Room(network, settings, conditions, {n: c.planned_load for n, c in plan.caches.items()})
        self._prices = {name: price_now(network, conditions, name) for name in network.caches}

    def exploring(self, group: str, caches: Sequence[str], most: float) -> Trial | None:
        """At the roomiest of a place's `caches`. It has a load of over `most` only if it must."""
        index, live = self._traffic.index, (name for name in caches if self._conditions.state(name) == "up")
        for cache in sorted(
            (c for c in live if self._traffic.measures[index.caches[c]]), key=self._room.left
        )[::-1][:2]:
            if trial := self._make(group, cache, most, is_retry=False):
                return trial
        return None

    def retrying(self, group: str, cache: str, most: float) -> Trial | None:
        """On a closed path, where the group has been before."""
        return self._make(group, cache, most, is_retry=True)

    def is_full(self, caches: Sequence[str]) -> bool:
        return all(self._room.left(c) < NEARLY_FULL * self._network.caches[c].capacity for c in caches)

    def book(self, trial: Trial) -> None:
        """Count a trial that starts; or one that has ended, but is still in the plan."""
        for cache, load in trial.shifts().items():
            if cache in self._network.caches:
                self._room.add(cache, -load if trial.is_over else load)

    def _make(self, group: str, cache: str, most: float, is_retry: bool) -> Trial | None:
        traffic, rows = (
            self._traffic,
            (group, IPV6_ROW + group) if self._rows is not self._network else (group,),
        )
        for domain, units, load in self._pieces(group, most):
            view = self._rows.for_domain(domain)
            row = next((row for row in rows if cache in view.reach(row)), None)
            planned = self._plan.table.get(Flow(row, domain)) if row else None
            if not (row and planned and planned.total_units and self._network.caches[cache].serves(domain)):
                continue
            if is_retry or self._is_as_good(Flow(row, domain), planned, cache):
                is_tight = self._room.left(cache) < 2 * load
                if is_tight and not is_retry and not self._can_make_room(cache):
                    if self._room.left(cache) < load:
                        continue
                    is_tight = False
                lasts = traffic.time_to_show(self._network.domains[domain].ttl) + PATIENCE * traffic.period
                ends_at = traffic.now + lasts * (1 if units == MAX_UNITS else SLOWER_IN_PART)
                return Trial(row, domain, cache, planned.split, units, load, ends_at, is_tight)
        return None

    def _pieces(self, group: str, most: float) -> Iterator[tuple[str, int, float]]:
        """The domain, units and load of what a trial could take, the best first.

        A whole flow is best, since every resolver then gives the same answer. Next is a sixteenth of a flow.
        """
        grid = self._traffic.index.grid
        demand = self._demand[grid.row(grid.row_numbers[group])]
        total = float(demand.sum())
        flows = np.flatnonzero((demand > 0) & (demand >= min(NOTICEABLE * total, demand.max(initial=0) / 2)))
        flows = flows[np.argsort(demand[flows], kind="stable")]
        whole, fitting = demand[flows] <= min(LARGE * total, most), demand[flows] <= most * MAX_UNITS
        for own, units in ((flows[whole], MAX_UNITS), (flows[fitting][::-1], 1), (flows[~fitting], 1)):
            for flow in own[:FLOWS_TRIED].tolist():
                yield grid.columns[flow], units, float(demand[flow]) * units / MAX_UNITS

    def _is_as_good(self, flow: Flow, planned: FlowPlan, cache: str) -> bool:
        """Whether the cache is new to the flow, and is preferred as much and costs no more than its own."""
        view = self._rows.for_domain(flow.domain)
        ranks, last, places = view.ranks(flow.group), view.last_rank(flow.group), self._network.places
        return not planned.origin_units and all(
            places.get(own, places[cache]) != places[cache]
            and ranks.get(cache, last) == ranks.get(own, last)
            and self._prices[cache] <= self._prices[own]
            for own in planned.units
        )

    def _can_make_room(self, cache: str) -> bool:
        """Not if that could send another group to the origin, to a dearer cache or to a later preference."""
        return self._has_spare and not self._network.permissions.bits[cache] & self._network.preferred

    @cached_property
    def _has_spare(self) -> bool:
        network, planned = self._network, sum(cache.planned_load for cache in self._plan.caches.values())
        free = sum(max(0.0, self._room.left(name)) for name in network.caches)
        is_served = planned >= float(as_floats(self._plan.table.demand).sum()) * (1 - 1e-6)
        return is_served and free >= SPARE * planned and len(set(self._prices.values())) <= 1
