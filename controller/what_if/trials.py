"""Plans with and without a change, and compares the two."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import as_floats
from controller.allocation.limits import Room, limits
from controller.allocation.plan_arrays import split_numbers
from controller.what_if.inputs import PlanInputs, caveats, changed
from controller.what_if.question import Question
from steering.model.conditions import Conditions
from steering.model.plan import CacheState, Plan, Split

ABSORBED_WITHIN = 0.01
"""Units are whole, so a loss counts as absorbed if at most this part of the cache's load finds no room."""


@dataclass(frozen=True)
class Totals:
    """The shares are parts of `demand`."""

    policy: str
    demand: float
    origin_share: float
    overload_share: float
    """Given to live caches beyond their limits, for want of an origin."""
    unserved_share: float
    """Given to dead caches, or answered with SERVFAIL."""
    mean_latency_ms: float | None
    spending: float | None = None
    """Each cache's price times its planned load, summed. None if no cache has a price."""
    missed_preference_share: float | None = None
    """Not sent to its group's first choice. None if no group has one."""

    @property
    def shortfall(self) -> float:
        """The load for which no cache has room."""
        return self.demand * (self.origin_share + self.overload_share + self.unserved_share)


@dataclass(frozen=True)
class CacheLoad:
    state: CacheState
    capacity: float
    limit: float
    """The most that `load` may come to: `max_utilization` of its capacity, less what is held back now."""
    load: float
    """Planned and background load."""


@dataclass(frozen=True)
class CacheChange:
    """A side is None where that config has no such cache."""

    before: CacheLoad | None
    after: CacheLoad | None


@dataclass(frozen=True)
class Loss:
    cache: str | None
    """None for the loss of a site."""
    absorbed: bool
    """Whether the other caches have room for its load."""
    load: float
    """What was planned for it."""
    shortfall: float
    """How much more load finds no room without it."""
    moved_share: float
    cold_share: float
    after: Totals
    site: str | None = None
    """The site that is lost, for the loss of a site."""


@dataclass(frozen=True)
class Outcome:
    version: int
    """Of the live plan, whose demand was used."""
    moved_share: float
    cold_share: float
    before: Totals
    after: Totals
    caches: dict[str, CacheChange]
    """By name."""
    notes: list[str]
    losses: list[Loss] = field(default_factory=list)
    """With `each_cache` or `each_site`, the worst first."""
    untried: list[str] = field(default_factory=list)
    """Those whose loss has not been tried."""
    sites: dict[str, CacheChange] = field(default_factory=dict)
    """By name."""


class Trial(NamedTuple):
    """A set of inputs, and the next plan that they would get."""

    inputs: PlanInputs
    plan: Plan
    totals: Totals


def try_change(inputs: PlanInputs, question: Question) -> tuple[Outcome, Trial]:
    """Both plans start from the live one, so whatever the next plan would do anyway cancels out."""
    before, other = _run(inputs), changed(inputs, question)
    after = before if other == inputs else _run(other)
    measures = other.measure(after.plan, before.plan)
    old, new = _cache_loads(before), _cache_loads(after)
    old_sites, new_sites = _site_loads(before, old), _site_loads(after, new)
    each = new_sites if question.each_site else new if question.each_cache else {}
    outcome = Outcome(
        version=inputs.live_plan.version,
        moved_share=measures.moved_share,
        cold_share=measures.cold_share,
        before=before.totals,
        after=after.totals,
        caches={name: CacheChange(old.get(name), new.get(name)) for name in old | new},
        notes=caveats(inputs, other, question),
        # The busiest first, in case time runs out.
        untried=sorted(
            (name for name in each if each[name].state == "up"), key=lambda name: -each[name].load
        ),
        sites={name: CacheChange(old_sites.get(name), new_sites.get(name)) for name in old_sites | new_sites},
    )
    return outcome, after


def try_loss(before: Trial, name: str, is_site: bool = False) -> Loss:
    caches = before.inputs.network.fleet.at_site[name] if is_site else [name]
    after = _run(
        before.inputs.with_states({c: "down" for c in caches if before.plan.caches[c].state == "up"})
    )
    measures = after.inputs.measure(after.plan, before.plan)
    load = sum(before.plan.caches[cache].planned_load for cache in caches)
    # Rounded, so that the error of a float does not pass for a shortfall.
    shortfall = max(0.0, round(after.totals.shortfall - before.totals.shortfall, 6))
    absorbed = not load or shortfall <= ABSORBED_WITHIN * load
    cache, site = (None, name) if is_site else (name, None)
    return Loss(
        cache, absorbed, load, shortfall, measures.moved_share, measures.cold_share, after.totals, site
    )


def _run(inputs: PlanInputs) -> Trial:
    plan = inputs.replan()
    measures = inputs.measure(plan, None)
    live = {name: cache.planned_load for name, cache in plan.caches.items() if cache.state == "up"}
    overload = Room(inputs.network, inputs.settings, inputs.conditions, live).overload
    unserved = sum(cache.planned_load for cache in plan.caches.values() if cache.state != "up")
    nowhere = np.array([split == Split() for split in plan.table.splits])
    unserved += float(as_floats(plan.table.demand)[nowhere[split_numbers(plan.table)]].sum())
    whole = measures.demand or 1.0
    totals = Totals(
        plan.policy,
        measures.demand,
        measures.origin_share,
        overload / whole,
        unserved / whole,
        measures.mean_latency_ms,
        measures.spending,
        measures.missed_preference_share,
    )
    return Trial(inputs, plan, totals)


def _cache_loads(trial: Trial) -> dict[str, CacheLoad]:
    inputs, conditions = trial.inputs, trial.inputs.conditions
    # Background load is shown as load, and a cache that is out with the limit that it would have.
    limit = limits(
        inputs.network, inputs.settings, Conditions(ramps=conditions.ramps, feedback=conditions.feedback)
    )
    return {
        name: CacheLoad(
            state,
            capacity,
            limit[name],
            planned_load + (conditions.background.get(name, 0.0) if state == "up" else 0.0),
        )
        for name, (state, capacity, planned_load, *_) in trial.plan.caches.items()
    }


def _site_loads(trial: Trial, caches: Mapping[str, CacheLoad]) -> dict[str, CacheLoad]:
    fleet, result = trial.inputs.network.fleet, {}
    for name, site in fleet.sites.items():
        own = [caches[cache] for cache in fleet.at_site[name]]
        states = {cache.state for cache in own}
        limit = min(
            sum(c.limit for c in own), trial.inputs.settings.max_utilization * (site.capacity or np.inf)
        )
        result[name] = CacheLoad(
            "up" if "up" in states else "drained" if states == {"drained"} else "down",
            site.capacity or sum(cache.capacity for cache in own),
            limit,
            sum(cache.load for cache in own),
        )
    return result
