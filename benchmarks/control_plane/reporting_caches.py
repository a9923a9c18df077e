"""The caches, which report what the current plan sends them. They have a process of their own."""

import http.client
import json
import time
from collections import deque
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks.control_plane.scattered_fleet import Fleet
from controller.allocation.arrays import Floats, Ints, distinct, float_sum_by
from controller.allocation.plan_arrays import Holdings, split_numbers
from controller.intake.body import MAX_FLOWS
from steering.store.store import Store

PERIOD_S = 10.0
NOISE = 0.05


def report_for_ever(fleet: Fleet, state_dir: Path, port: int, by_flow: bool, with_rtts: bool) -> None:
    """Each cache once a period, in turn. It ends at the first report that is refused.

    Clients follow each of the last two plans by half, as they do with a TTL of two periods.
    """
    store, chance = Store.open(None, state_dir), np.random.default_rng(2)
    connection, start = http.client.HTTPConnection("127.0.0.1", port, timeout=30), time.monotonic()
    routes: deque[tuple[Ints, Ints, Floats]] = deque(maxlen=2)
    rtts = fleet.true_rtts()
    for period in count():
        table = store.plans.routes()[0].table
        holdings = Holdings(table.splits, fleet.caches)
        flows, entry = holdings.entries(split_numbers(table)[: fleet.demand.size])
        routes.append((holdings.place[entry], flows, fleet.demand.ravel()[flows] * holdings.share[entry]))
        places, flows, loads = map(np.concatenate, zip(*routes, strict=True))
        cells, cell = distinct(places * fleet.demand.size + flows)
        flows, loads = cells % fleet.demand.size, float_sum_by(cell, loads / len(routes), len(cells))
        ends = np.searchsorted(cells, np.arange(len(fleet.caches) + 1) * fleet.demand.size).tolist()
        for turn, cache in enumerate(fleet.caches):
            time.sleep(max(0.0, start + (period + turn / len(fleet.caches)) * PERIOD_S - time.monotonic()))
            own = slice(ends[turn], ends[turn + 1])
            noisy = loads[own] * chance.uniform(1 - NOISE, 1 + NOISE, len(loads[own]) if by_flow else 1)
            measured = rtts[turn] * chance.normal(1, NOISE, len(fleet.groups)) if with_rtts else None
            for body in _bodies(fleet, cache, flows[own], noisy, by_flow, measured):
                connection.request("POST", "/v1/reports", body, {"Content-Type": "application/json"})
                reply = connection.getresponse()
                text = reply.read()
                assert reply.status == 200, text


def _bodies(
    fleet: Fleet, cache: str, flows: Ints, loads: Floats, by_flow: bool, rtts: Floats | None
) -> list[str]:
    """Where one report would not hold all of a cache's flows, each cache has four servers that report."""
    head = {"cache": cache, "hit_ratio": 0.9, "window_s": PERIOD_S}
    if not by_flow:
        return [json.dumps(head | {"load": loads.sum()})]
    bodies, servers = [], 4 if fleet.demand.size / len(fleet.caches) > MAX_FLOWS / 5 else 1
    more = [""] * len(fleet.groups) if rtts is None else [f',"rtt_ms":{rtt:.2f}' for rtt in rtts.tolist()]
    for server in range(servers):
        groups, domains = np.divmod(flows[server::servers], len(fleet.domains))
        own = loads[server::servers]
        entries = ",".join(
            f'{{"group":"g{group}","domain":"d{domain}.cdn.example.com","load":{load}e-9,"hit_ratio":0.9'
            f"{more[group]}}}"
            for group, domain, load in zip(
                groups.tolist(), domains.tolist(), (own * 1e9).astype(int).tolist(), strict=True
            )
        )
        rest = json.dumps(head | {"load": own.sum(), "instance": str(server)})
        bodies.append(f'{rest[:-1]},"flows":[{entries}]}}')
    return bodies
