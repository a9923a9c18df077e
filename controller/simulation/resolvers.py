"""Resolvers that keep the DNS package's answers for a TTL, and where the clients behind them go."""

from dataclasses import dataclass, replace
from ipaddress import IPv4Address

import numpy as np

from controller.allocation.arrays import Floats, Ints, float_sum_by
from controller.demand.flow_index import FlowIndex
from steering.dns.table.weights import Weigher, choices
from steering.model.errors import SteeringError
from steering.model.network import Network
from steering.model.plan import FlowPlan, Plan

MAX_CELLS = 50_000_000
"""Flows × resolvers × caches: 400 MB."""
STUBBORN_SHARE = 0.25
"""The part of each group that is behind a resolver with a minimum TTL, if there is one."""


@dataclass(frozen=True)
class Habits:
    """How resolvers and their clients depart from the textbook."""

    uneven: bool = False
    """A group's resolvers are of the sizes 1, 1/2, 1/3 and so on."""
    min_ttl: float = 0
    """Above 0, each group has one more resolver, which keeps answers for this many TTLs."""
    drops_repeats: bool = False
    """Resolvers list each address once."""
    sorts: bool = False
    """Clients all take the lowest address, instead of picking evenly."""
    stay: float = 0
    """The TTLs for which a client keeps its address, on average."""


class Resolvers:
    """Every resolver is busy: it asks again the moment that an answer expires.

    Time moves in seconds. A split here is a row of shares, with a column for each cache and one for the
    origin.
    """

    def __init__(
        self,
        network: Network,
        per_group: int,
        misplaced: float,
        plan: Plan,
        random: np.random.Generator,
        habits: Habits,
    ) -> None:
        """A `misplaced` part of the resolvers sit in another group and send no client subnet."""
        self._index = FlowIndex(network)
        self._random, self._habits = random, habits
        flows, domains, groups = len(self._index.flows), len(network.domains), len(network.groups)
        self._columns = len(network.caches) + 1
        if flows * per_group * self._columns > MAX_CELLS:
            raise SteeringError(
                f"{flows:,} flows × {per_group} resolvers × {len(network.caches):,} caches is more than the "
                f"closed loop can hold ({MAX_CELLS:,}); lower --resolvers, or simulate a part of the network"
            )
        self._weigher, self._column_of = _relabelled(network)
        sizes = 1 / np.arange(1, per_group + 1) if habits.uneven else np.ones(per_group)
        sizes, holds = sizes / sizes.sum(), np.ones(per_group)
        if habits.min_ttl:
            sizes = np.append(sizes * (1 - STUBBORN_SHARE), STUBBORN_SHARE)
            holds = np.append(holds, max(1, habits.min_ttl))
        homes = np.repeat(np.arange(groups), len(sizes))
        elsewhere = (homes + random.integers(1, max(2, groups), len(homes))) % groups
        seen_in = np.where(random.random(len(homes)) < misplaced, elsewhere, homes)
        # A row is one resolver's answer for one domain.
        self._serves: Ints = (homes[:, np.newaxis] * domains + np.arange(domains)).ravel()
        self._asks: Ints = (seen_in[:, np.newaxis] * domains + np.arange(domains)).ravel()
        self._sizes, holds = (np.repeat(np.tile(values, groups), domains) for values in (sizes, holds))
        self._ttls = np.maximum(1, self._index.ttls[self._asks] * holds).astype(int)
        self._phases = random.integers(self._ttls)
        self._answers = np.zeros((len(self._asks), self._columns))
        self.splits: Floats = np.zeros((flows, self._columns))
        """Where each flow's new clients go now."""
        self._planned: list[FlowPlan | None] = [None] * flows
        self._choices: list[tuple[Floats, Floats]] = [(np.zeros(0), np.zeros(0))] * flows
        self._only_answer = np.zeros_like(self.splits)
        self._has_choice = np.zeros(flows, dtype=bool)
        self.publish(plan)
        self._ask(np.arange(len(self._asks)))

    def query_rates(self, demand: Floats) -> Floats:
        """Queries a second by flow, as the DNS nodes count them: they hardly depend on the demand."""
        return float_sum_by(self._asks, (demand[self._serves] > 0) / self._ttls, len(demand))

    def publish(self, plan: Plan) -> None:
        for number, flow in enumerate(self._index.flows):
            planned, old = plan.flows[flow], self._planned[number]
            if old and (old.units, old.origin_units) == (planned.units, planned.origin_units):
                continue
            self._planned[number] = planned
            targets, shape = self._weigher.spread(flow.domain, planned)
            lists = choices(shape)
            splits = np.zeros((len(lists), self._columns))
            for split, (_, positions) in zip(splits, lists, strict=True):
                listed = set(positions) if self._habits.drops_repeats else positions
                columns = [self._column_of.get(targets[position], self._columns - 1) for position in listed]
                used = [min(columns)] if self._habits.sorts else columns
                np.add.at(split, used, 1 / len(used))
            self._choices[number] = np.cumsum([choice.probability for choice in lists])[:-1], splits
            self._only_answer[number], self._has_choice[number] = splits[0], len(lists) > 1

    def tick(self, second: int) -> None:
        self._ask(np.flatnonzero(second % self._ttls == self._phases))

    def _ask(self, rows: Ints) -> None:
        asked = self._asks[rows]
        answers = self._only_answer[asked]
        for place in np.flatnonzero(self._has_choice[asked]).tolist():
            ends, splits = self._choices[asked[place]]
            answers[place] = splits[ends.searchsorted(self._random.random())]
        changed = (answers != self._answers[rows]).any(axis=1)
        rows, answers = rows[changed], answers[changed]
        np.add.at(self.splits, self._serves[rows], (answers - self._answers[rows]) * self._sizes[rows, None])
        self._answers[rows] = answers


def _relabelled(network: Network) -> tuple[Weigher, dict[str, int]]:
    """Give every cache and origin made-up addresses of its own, so that an address identifies its cache.

    Returns a `Weigher` for that network, and the column of each cache's address. The number of addresses
    stays the same, since it decides how finely one answer can divide a flow.
    """
    numbers = iter(range(2**32))

    def fresh(addresses: tuple[object, ...]) -> tuple[IPv4Address, ...]:
        count = sum(isinstance(address, IPv4Address) for address in addresses) or len(addresses)
        return tuple(IPv4Address(next(numbers)) for _ in range(count))

    # A cache whose addresses are looked up at run time counts as having one.
    caches = {
        name: replace(c, host=f"{name} host")
        if c.host
        else replace(c, addresses=fresh(c.addresses or (None,)))
        for name, c in network.caches.items()
    }
    domains = {n: replace(d, origin_addresses=fresh(d.origin_addresses)) for n, d in network.domains.items()}
    columns = {str(a): column for column, cache in enumerate(caches.values()) for a in cache.targets}
    return Weigher(network.with_caches(caches).with_topology(domains=domains), 4), columns
