"""Mends the last plan without running a policy, for when the policy fails or is late."""

from collections import Counter

import numpy as np

from controller.allocation.arrays import Bools, as_floats, float_sum_by
from controller.allocation.by_family import by_family
from controller.allocation.limits import Room
from controller.allocation.parcels import Parcels, wrap
from controller.allocation.plan_arrays import Holdings, flows_of, split_numbers
from controller.allocation.plan_assembly import complete_plan
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.fallbacks import last_resort, without_forbidden
from steering.model.grid import Flow, Loads
from steering.model.network import Network
from steering.model.plan import MAX_UNITS, UNPLANNED, FlowPlan, Plan, Splits

MOST_SINGLE_FLOWS = 500
"""If more flows than this need a new place, the tiny ones are moved in parcels."""


@by_family
def patch_plan(
    network: Network, settings: AllocationSettings, conditions: Conditions, previous: Plan | None
) -> Plan:
    """Move the units whose cache is gone to the next best caches with room, and fill in missing flows.

    A flow that a new rule or drain, a broken path or a lost IP version bars from a place is placed anew.
    """
    grid, names = network.grid, list(network.caches)
    demand, before = as_floats(Loads.of(conditions.demand, grid).cells), flows_of(previous).on(grid)
    has_new_rules = previous and (previous.fleet.terms, previous.fleet.bars) != (
        network.fleet.terms,
        network.fleet.bars,
    )
    if before.is_by_family or has_new_rules or conditions.paths.closed:
        before = without_forbidden(network, before)
    splits, split_of, holdings = Splits(before.splits), split_numbers(before), Holdings(before.splits, names)
    usable, kinds = _usable_places(network, conditions), np.array(network.kinds.of_domain, np.int64)
    if previous and previous.fleet.kept != network.fleet.kept:
        # A cache that is to keep less gives up all its flows, and gets back what fits.
        newly = [
            name for name, keep in network.fleet.kept.items() if keep < previous.fleet.kept.get(name, 1.0)
        ]
        usable[:, : len(names)] &= ~np.isin(names, newly)

    # Only flows in a split with a place that some domain cannot use need a closer look.
    doubtful = (holdings.widths == 0) | holdings.any_of(np.asarray(~usable.all(axis=0)))
    flows = np.flatnonzero(doubtful[split_of])
    owner, entry = holdings.entries(split_of[flows])
    gone = ~usable[kinds[flows[owner] % max(1, len(kinds))], holdings.place[entry]]
    owner, entry = owner[gone], entry[gone]
    lost_loads = float_sum_by(
        holdings.place[entry], demand[flows[owner]] * holdings.share[entry], len(names) + 2
    )
    loads = dict(zip(names, (holdings.loads(split_of, demand) - lost_loads).tolist(), strict=False))
    flows = flows[(np.bincount(owner, minlength=len(flows)) > 0) | (holdings.widths[split_of[flows]] == 0)]

    homeless = flows[demand[flows] > 0]
    if len(homeless) > MOST_SINGLE_FLOWS:
        parcels = wrap(network, homeless, demand, split_of, np.zeros_like(kinds))
    else:
        parcels = Parcels.single(homeless, demand)
    leads = [Flow(*grid.pair(number)) for number in parcels.leads.tolist()]
    room, numbers = Room(network, settings, conditions, loads), np.zeros(len(leads), np.int64)
    # Flows without an origin choose first, since they have nowhere else to go.
    for index, flow in sorted(enumerate(leads), key=lambda item: network.has_origin(item[1])):
        old = before.splits[split_of[parcels.leads[index]]].of(float(parcels.loads[index]))
        is_open = usable[kinds[grid.column_numbers[flow.domain]]]
        units = {c: n for c, n in old.units.items() if is_open[holdings.places.get(c, -1)]}
        kept = FlowPlan(old.demand, units, old.origin_units if is_open[holdings.origin] else 0)
        lost = (old.total_units or MAX_UNITS) - kept.total_units
        numbers[index] = splits.number(_rehouse(network, conditions, flow, kept, lost, room).split)
    split_of[flows] = UNPLANNED
    split_of[parcels.flows] = numbers[parcels.parcel]
    return complete_plan(network, settings, conditions, previous, demand, splits, split_of)


def _usable_places(network: Network, conditions: Conditions) -> Bools:
    """By kind of domain, and place as `Holdings` numbers them."""
    rows = [
        [
            *(
                conditions.state(name) == "up" and cache.serves(domain)
                for name, cache in network.caches.items()
            ),
            network.domains[domain].has_origin,
            False,
        ]
        for domain in network.kinds.examples
    ]
    return np.array(rows, bool).reshape(-1, len(network.caches) + 2)


def _rehouse(
    network: Network, conditions: Conditions, flow: Flow, kept: FlowPlan, lost: int, room: Room
) -> FlowPlan:
    """Place a flow's `lost` units, cut as finely as they can be, and take them from the `room`."""
    finer = MAX_UNITS // (kept.total_units + lost)
    size = kept.demand / ((kept.total_units + lost) * finer)
    units = Counter({cache: count * finer for cache, count in kept.units.items()})
    overflow, left = kept.origin_units * finer, lost * finer

    def fitting(free: float) -> int:
        return 0 if free <= 0 else int(min(left, free / size if size else left))

    def deal(most: dict[str, int], within_sites: bool) -> None:
        """Give units to the least utilized of these caches, each up to its `most`."""
        nonlocal left
        capacities = network.fleet.capacities(most)
        while left and (
            caches := [c for c in most if most[c] and (fitting(room.at_site(c)) or not within_sites)]
        ):
            cache = min(caches, key=lambda c: (room.loads[c] + size / 2) / capacities[c])
            count = (
                1 if caches[1:] else min(most[cache], fitting(room.at_site(cache)) if within_sites else left)
            )
            units[cache] += count
            most[cache] -= count
            room.add(cache, size * count)
            left -= count

    for tier in network.for_domain(flow.domain).tiers(flow.group):
        deal({c: fitting(room.on_cache(c)) for c in tier if network.caches[c].serves(flow.domain)}, True)
        if not left:
            break
    if network.has_origin(flow):
        overflow += left
    elif left:
        deal(dict.fromkeys(last_resort(network, flow, conditions.states), left), False)
    return FlowPlan(kept.demand, dict(units), overflow)
