"""Groups and caches scattered on a plane, with Zipf demand; and the peer, a bare solve of that network."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

from controller.allocation.arrays import Floats, Ints
from steering.config.sections.allocation import AllocationSettings

REACH = 8


class Fleet:
    def __init__(self, groups: int, domains: int, caches: int, load: float = 0.8) -> None:
        """Demand comes to `load` × capacity."""
        chance = np.random.default_rng(1)
        rtts = 2 + 100 * np.linalg.norm(chance.random((groups, 1, 2)) - chance.random((caches, 2)), axis=2)
        self.reached: Ints = np.argsort(rtts)[:, :REACH]
        self.rtts: Floats = np.take_along_axis(rtts, self.reached, axis=1)
        self.capacities: Floats = chance.choice([500.0, 1000.0, 2000.0], caches)
        self.demand: Floats = np.outer(np.arange(1, groups + 1) ** -0.5, np.arange(1, domains + 1) ** -0.8)
        self.demand *= chance.uniform(0.5, 1.5, self.demand.shape)
        self.demand *= load * self.capacities.sum() / self.demand.sum()
        self.groups, self.caches = [f"g{g}" for g in range(groups)], [f"c{c}" for c in range(caches)]
        self.domains = [f"d{d}.cdn.example.com" for d in range(domains)]

    def latency(self) -> dict[tuple[str, str], float]:
        rows = zip(self.groups, self.reached.tolist(), self.rtts.round(2).tolist(), strict=True)
        return {(g, self.caches[c]): ms for g, own, rtts in rows for c, ms in zip(own, rtts, strict=True)}

    def true_rtts(self) -> Floats:
        """By cache and group: the table's round trip, times a detour of up to a half, plus a last mile."""
        chance, rtts = np.random.default_rng(3), np.zeros((len(self.caches), len(self.groups)))
        np.put_along_axis(rtts.T, self.reached, self.rtts * chance.uniform(1, 1.5, self.rtts.shape), axis=1)
        return rtts + chance.uniform(2, 30, len(self.groups))

    def config(self, folder: Path, with_rules: bool = False) -> dict[str, Any]:
        """Writes the tables. Each domain has an origin of its own, and all else is the default."""
        rows = (f"{group},{cache},{ms}\n" for (group, cache), ms in self.latency().items())
        (folder / "latency.csv").write_text("group,cache,rtt_ms\n" + "".join(rows))
        rows = (f"{subnet(number)}/24,{group}\n" for number, group in enumerate(self.groups))
        (folder / "networks.csv").write_text("network,group\n" + "".join(rows))
        config: dict[str, Any] = {
            "zones": {"cdn.example.com": {"nameservers": {"ns1.cdn.example.com": ["192.0.2.53"]}}},
            "domains": {name: {"origin": [address(19, n)]} for n, name in enumerate(self.domains)},
            "caches": {
                name: {"addresses": [address(18, n)], "capacity": float(self.capacities[n])}
                for n, name in enumerate(self.caches)
            },
            "networks_file": "networks.csv",
            "latency_file": "latency.csv",
        }
        if with_rules:
            self._add_rules(config)
        return config

    def _add_rules(self, config: dict[str, Any]) -> None:
        """Sites of four caches, with 95% of their capacity, each of which denies a tenth of the groups.

        Each group is denied the farthest cache in its reach, and prefers its second nearest to the nearest.
        """
        config["sites"] = {
            f"s{n // 4}": {
                "capacity": 0.95 * float(self.capacities[n : n + 4].sum()),
                "deny": [f"t{n // 4 % 10}"],
            }
            for n in range(0, len(self.caches), 4)
        }
        for number, cache in enumerate(config["caches"].values()):
            cache["site"] = f"s{number // 4}"
        config["groups"] = {}
        for number, (group, reached) in enumerate(zip(self.groups, self.reached.tolist(), strict=True)):
            *near, farthest = (self.caches[cache] for cache in reached if cache // 4 % 10 != number % 10)
            config["groups"][group] = {"tags": [f"t{number % 10}"], "deny": [farthest], "prefer": near[1::-1]}

    def bare_solve(self) -> float:
        """The CPU seconds of one min-cost flow by latency alone, with flows split at will."""
        (groups, domains), caches = self.demand.shape, len(self.caches)
        flows, supplies = groups * domains, np.ceil(1000 * self.demand.ravel()).astype(np.int64)
        sink, limits = flows + caches, 1000 * AllocationSettings().max_utilization * self.capacities
        heads = np.pad(flows + self.reached, ((0, 0), (0, 1)), constant_values=sink)
        costs = np.pad(np.rint(100 * self.rtts), ((0, 0), (0, 1)), constant_values=100_000)
        solver = SimpleMinCostFlow()
        solver.add_arcs_with_capacity_and_unit_cost(
            np.append(np.repeat(np.arange(flows), REACH + 1), flows + np.arange(caches)),
            np.append(np.repeat(heads, domains, axis=0), np.full(caches, sink)),
            np.append(np.repeat(supplies, REACH + 1), limits).astype(np.int64),
            np.append(np.repeat(costs, domains, axis=0), np.zeros(caches)).astype(np.int64),
        )
        solver.set_nodes_supplies(np.append(np.arange(flows), sink), np.append(supplies, -supplies.sum()))
        start = time.process_time()
        status = solver.solve()
        assert status == solver.OPTIMAL
        return time.process_time() - start


def subnet(group: int) -> str:
    return f"10.{group // 256}.{group % 256}.0"


def address(block: int, number: int) -> str:
    return f"198.{block}.{number // 250}.{number % 250 + 1}"
