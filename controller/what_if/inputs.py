"""All that a plan is made from: as it is live, and with a question's changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.allocation.arrays import as_cells, as_floats
from controller.allocation.limits import held_back
from controller.allocation.measures import Measures, measure_plan
from controller.allocation.planner import make_plan
from controller.what_if.question import Question, Scale
from steering.config.errors import some
from steering.config.sections.allocation import AllocationSettings
from steering.model.conditions import Conditions
from steering.model.drains import Drain, wholly_drained, with_drains
from steering.model.fallbacks import newly_stranded
from steering.model.grid import Flow, Grid, Loads
from steering.model.learnt import as_learnt
from steering.model.network import Network
from steering.model.plan import CacheState, Plan
from steering.model.topology import DEFAULT_GROUP


@dataclass(frozen=True)
class PlanInputs:
    network: Network
    settings: AllocationSettings
    conditions: Conditions
    live_plan: Plan
    drains: Sequence[Drain] = ()
    """Those that `network` and `conditions` go by."""

    def replan(self) -> Plan:
        return make_plan(self.network, self.settings, self.conditions, self.live_plan)

    def measure(self, plan: Plan, previous: Plan | None) -> Measures:
        return measure_plan(as_learnt(self.network, self.conditions.paths), plan, previous)

    def with_states(self, states: Mapping[str, CacheState]) -> "PlanInputs":
        return replace(self, conditions=replace(self.conditions, states={**self.conditions.states, **states}))


def changed(inputs: PlanInputs, question: Question) -> PlanInputs:
    """The inputs with the question's changes. Every name in the question must be known."""
    network, settings = inputs.network, inputs.settings
    if question.config:
        network, settings = question.config.network(inputs.network), question.config.allocation
    if question.policy:
        settings = settings.model_copy(update={"policy": question.policy})
    demand = _demand(inputs.conditions.demand, network, question.scale)
    # As in the live loop, a cache that is both drained and lost counts as drained.
    states: dict[str, CacheState] = {
        c: "down" for c in _caches(network, question.lose) if inputs.conditions.state(c) == "up"
    }
    tried = [drain for order in question.drains for drain in order.drains(order.terms, "")]
    out = *_caches(network, question.drain), *wholly_drained(tried, network.fleet)
    states.update(dict.fromkeys(out, "drained"))
    if inputs.drains or tried:
        network = with_drains(network, [*inputs.drains, *tried])
    conditions = replace(inputs.conditions, demand=demand)
    return replace(inputs, network=network, settings=settings, conditions=conditions).with_states(states)


def _caches(network: Network, names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(cache for name in names for cache in network.fleet.named(name)))


def _demand(live: Mapping[Flow, float], network: Network, scales: Sequence[Scale]) -> Loads:
    """The live demand on the tried network, scaled. That of removed groups goes to the default group."""
    grid, live = network.grid, Loads.of(live)
    gone = tuple(group for group in live.grid.rows if group not in network.groups)
    wider = Grid(grid.rows + gone, grid.columns)
    rows = as_floats(Loads.of(live, wider).cells).reshape(len(wider.rows), len(wider.columns))
    demand = rows[: len(grid.rows)].copy()
    demand[grid.row_numbers[DEFAULT_GROUP]] += rows[len(grid.rows) :].sum(axis=0)
    for scale in scales:
        groups = [scale.group in (None, name) for name in grid.rows]
        demand[np.ix_(groups, [scale.domain in (None, name) for name in grid.columns])] *= scale.factor
    return Loads(grid, as_cells(demand))


def caveats(before: PlanInputs, after: PlanInputs, question: Question) -> list[str]:
    """What the operator should know in order to read the outcome rightly."""
    old, new = before.network, after.network
    notes = [] if before.conditions.demand else ["No demand has been reported yet, so nothing can move."]
    named = _caches(
        new, [*question.drain, *question.lose, *(name for own in question.drains for name in own.caches)]
    )
    notes += [f"{c} is {state} already." for c in named if (state := before.conditions.state(c)) != "up"]
    was_out, out = (
        [name for name in new.caches if side.conditions.state(name) == "drained"] for side in (before, after)
    )
    stranded = newly_stranded(with_drains(new, before.drains), was_out, new, out)
    reserved = {name for name in new.caches if after.conditions.feedback.excess.get(name)}
    budgeted = held_back(new, after.conditions).difference(new.fleet.kept)
    is_grown = not new.caches.keys() <= old.caches.keys()
    for text, names in (
        ("Left with no cache and no origin, so that the drain must be forced", stranded),
        (
            "Groups that are gone, whose demand counts as that of default",
            old.groups.keys() - new.groups.keys(),
        ),
        ("Domains that are gone, whose demand is left out", old.domains.keys() - new.domains.keys()),
        (
            "Drains that name a group or a domain that is gone, and that no longer hold for it, on",
            {drain.name for drain in before.drains if drain.strangers(new) != drain.strangers(old)},
        ),
        (
            "Drains that would follow a renamed cache, which these figures leave out, on",
            {
                c
                for drain in before.drains
                for c in drain.caches(old.fleet)
                if c not in new.caches and is_grown
            },
        ),
        ("New groups, whose demand is unknown and counts as none", new.groups.keys() - old.groups.keys()),
        ("New domains, whose demand is unknown and counts as none", new.domains.keys() - old.domains.keys()),
        ("Caches that keep room free for excess load, as much after the change as now", reserved),
        ("Caches that a quota or a bill holds back, as much after the change as now", budgeted),
    ):
        if names:
            notes.append(f"{text}: {some(sorted(names))}.")
    return notes
