"""The best that a month allows in hindsight, by linear programs.

In this order, it overloads least, overruns quotas least, sends least to the origin, pays least, and is
nearest. It keeps to `allow`, `deny`, reach and limits, but not to `prefer` or to whole units.

No plan that serves as much can beat its bill. Steps with like demand are averaged, which only makes things
easier. A link may also spend part of a free sample, where a real one spends all of it or none.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from ortools.linear_solver.pywraplp import Solver

from controller.allocation import reach
from controller.allocation.arrays import Bools, Floats, Ints, float_sum_by
from controller.allocation.limits import limits, site_limits
from controller.simulation.month.course import MONTH_S, Month, Outcome, total_bill
from steering.model.conditions import Conditions
from steering.model.contracts import BYTES_PER_MBIT
from steering.model.errors import SteeringError

MOST_VARIABLES = 20_000
FEWEST_CLASSES = 4
TOLERANCE = 1e-6
"""By how much a later aim may spoil an earlier one, as a part of the mean demand or of the bill."""


def best_month(month: Month) -> Outcome:
    """The bill comes from a program with many classes of steps, and the latency from one with all groups."""
    network = month.network
    bundles, groups, peaks = reach.list_bundles(network, month.demand)
    choices = reach.list_choices(network, {}, list(network.caches), bundles)
    demand = month.factors[:, groups] * peaks / month.totals.mean()
    has_origin = np.array(list(map(network.has_origin, bundles)))

    # The bill does not depend on distance, so bundles that reach the same caches are one for it.
    keys = [(own, *sorted(choices.cache[choices.bundle == n].tolist())) for n, own in enumerate(has_origin)]
    firsts = list({key: number for number, key in reversed(list(enumerate(keys)))}.values())
    merged = np.array([[key == keys[first] for first in firsts] for key in keys])
    alike = choices.only(np.isin(choices.bundle, firsts))
    alike = alike._replace(bundle=merged.argmax(axis=1)[alike.bundle])

    coarse = max(FEWEST_CLASSES, MOST_VARIABLES // (len(choices.rtt) + 1))
    fine = coarse * max(1, MOST_VARIABLES // (len(alike.rtt) + len(network.caches)) // coarse // 4)
    cheapest = _Program(month, fine, demand @ merged, alike, has_origin[firsts])
    least = [cheapest.minimize(aim) for aim in cheapest.aims]
    usages, mean_loads = (
        [(1 - 10 * TOLERANCE) * own for own in cheapest.usages()],
        cheapest.loads().mean(axis=0),
    )
    nearest = _Program(month, coarse, demand, choices, has_origin)
    for aim, most in zip(nearest.aims, least, strict=True):
        nearest.hold(aim, most)
    nearest.minimize(nearest.latency)
    # As for a plan, the mean leaves out the load whose round trip is not known.
    names, pairs = list(network.caches), zip(choices.bundle.tolist(), choices.cache.tolist(), strict=True)
    known = nearest.routed * [network.rtt_ms(bundles[b].group, names[c]) is not None for b, c in pairs]
    latency = float(known @ choices.rtt / known.sum()) if known.any() else None
    # What is free may be used in many ways, so below the commits the usage is that of the nearest plan.
    contracts = network.fleet.contracts.values()
    bill = total_bill(month, usages, mean_loads)
    usages = [a if c.bill(a) else b for c, a, b in zip(contracts, usages, nearest.usages(), strict=True)]
    return Outcome(nearest.loads(), usages, bill, latency, least[2])


def _classes(month: Month, count: int) -> tuple[Ints, Bools]:
    """Each step's class, and whether a link may burst in each. The classes of a multiple of `count` nest.

    If all groups swing together, bursts are best spent on the busiest steps. So the others need have none.
    """
    totals, contracts = month.totals, month.network.fleet.contracts.values()
    is_together = bool((month.factors == month.factors[:, :1]).all())
    hours = np.arange(len(totals)) * month.step_s % 86_400 // 7200 * (not is_together)
    rank = np.argsort(np.lexsort((-totals, hours)))
    free_steps = sum(c.free_samples(MONTH_S) * c.sample_s / month.step_s for c in contracts)
    may_burst = rank < (int(free_steps + 1e-9) if is_together else len(totals))
    # The busiest step without bursts sets the links' levels, so it has a class of its own.
    keys = 3 * (rank * count // len(totals)) + 2 * ~may_burst - (rank == may_burst.sum())
    _, first, classes = np.unique(keys, return_index=True, return_inverse=True)
    return classes, may_burst[first]


class _Program:
    """Loads are parts of the mean demand. An aim is a list of variables with their coefficients."""

    def __init__(
        self, month: Month, count: int, demand: Floats, choices: reach.Choices, has_origin: Bools
    ) -> None:
        network, unit = month.network, float(month.totals.mean())
        self._month, self._solver = month, Solver.CreateSolver("GLOP")
        self._classes, may_burst = _classes(month, count)
        steps = np.bincount(self._classes)
        self._weights = weights = steps / len(demand)
        demand = np.array([float_sum_by(self._classes, own, len(steps)) / steps for own in demand.T]).T
        most = float(month.totals.max()) / unit
        room = [min(most, limit / unit) for limit in limits(network, month.settings, Conditions()).values()]
        shared, names = site_limits(network, month.settings, Conditions()), list(network.caches)
        self.aims: list[list[tuple[Any, float]]] = [[], [], [], []]
        self.latency: list[tuple[Any, float]] = []
        overload, overrun, origin, bill = self.aims
        self._loads = [[self._variable(limit) for limit in room] for _ in steps]
        self._routes = [[self._variable() for _ in choices.rtt] for _ in steps]
        for weight, needs, loads, routes in zip(weights, demand, self._loads, self._routes, strict=True):
            of_bundle, of_cache = defaultdict(list), defaultdict(list)
            for route, bundle, cache, rtt in zip(routes, *(own.tolist() for own in choices[:3]), strict=True):
                of_bundle[bundle].append((route, 1.0))
                of_cache[cache].append((route, 1.0))
                self.latency.append((route, weight * rtt))
            for bundle, need in enumerate(needs):
                (origin if has_origin[bundle] else overload).append((rest := self._variable(), weight))
                self._constrain([*of_bundle[bundle], (rest, 1.0)], need, need)
            for number, (load, cache) in enumerate(zip(loads, network.caches.values(), strict=True)):
                self._constrain([*of_cache[number], (load, -1.0)], 0, 0)
                bill.append((load, weight * cache.price * unit))
            for site, limit in shared.items():
                self.hold(
                    [(loads[names.index(name)], 1.0) for name in network.fleet.at_site[site]], limit / unit
                )

        self._usages: list[tuple[list[tuple[Any, float]], float]] = []
        for contract, is_metered in zip(network.fleet.contracts.values(), month.metered.T, strict=True):
            own, excess = np.flatnonzero(is_metered).tolist(), self._variable()
            scale = unit * month.mbps_per_load * (1 if contract.percentile else MONTH_S * BYTES_PER_MBIT)
            if contract.percentile:
                # The commit is paid for in any case, so a link's level is never lower.
                level = self._solver.NumVar(contract.included / scale, Solver.infinity(), "")
                usage, bursts = [(level, 1.0)], []
                headroom = max(0.0, min(sum(room[n] for n in own), most) - contract.included / scale)
                for weight, loads, may in zip(weights, self._loads, may_burst, strict=True):
                    bursts.append((burst := self._variable(float(may)), weight))
                    self.hold([*((loads[n], 1.0) for n in own), (level, -1.0), (burst, -headroom)], 0)
                self.hold(bursts, 1 - contract.percentile / 100)
            else:
                usage = [(loads[n], w) for w, loads in zip(weights, self._loads, strict=True) for n in own]
            self.hold([*usage, (excess, -1.0)], contract.included / scale)
            cost = contract.bill(contract.included + scale)
            (overrun if contract.kind == "quota" else bill).append(
                (excess, cost or 1.0 * (contract.kind == "quota"))
            )
            self._usages.append((usage, scale))
        dearest = max((cost for _, cost in bill), default=0.0) or 1.0
        bill[:] = [(variable, cost / dearest) for variable, cost in bill if cost]

    def minimize(self, aim: Sequence[tuple[Any, float]]) -> float:
        """The aim's least value. From then on it is held to that."""
        objective = self._solver.Objective()
        objective.Clear()
        for variable, coefficient in aim:
            objective.SetCoefficient(variable, float(coefficient))
        if (status := self._solver.Solve()) != Solver.OPTIMAL:
            raise SteeringError(
                f"the linear program for the best plan in hindsight ended with status {status}"
            )
        least = max(0.0, float(objective.Value()))
        self._solved = [[load.solution_value() for load in loads] for loads in self._loads]
        means = np.array([[route.solution_value() for route in own] for own in self._routes])
        self.routed: Floats = self._weights @ means
        """By choice: its mean load, as last solved."""
        self._used = [scale * sum(v.solution_value() * by for v, by in own) for own, scale in self._usages]
        self.hold(aim, least)
        return least

    def hold(self, terms: Sequence[tuple[Any, float]], most: float) -> None:
        self._constrain(terms, -Solver.infinity(), most + TOLERANCE)

    def loads(self) -> Floats:
        """By step and cache, as last solved."""
        return np.asarray(np.array(self._solved)[self._classes] * self._month.totals.mean())

    def usages(self) -> list[float]:
        return self._used

    def _variable(self, most: float | None = None) -> Any:
        return self._solver.NumVar(0, Solver.infinity() if most is None else most, "")

    def _constrain(self, terms: Sequence[tuple[Any, float]], least: float, most: float) -> None:
        constraint = self._solver.Constraint(float(least), float(most))
        for variable, coefficient in terms:
            constraint.SetCoefficient(variable, float(coefficient))
