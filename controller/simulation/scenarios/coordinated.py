"""The experiment of "A Novel Coordinated Edge Caching with Request Filtration in Radio Access Network"."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import typer

from controller.allocation.arrays import Floats
from controller.placement.best_response import Placement, Region
from controller.placement.split import Latencies, link_bound, measured_link_bound, optimal_shared
from controller.simulation.cooperation.gateway import Gateway
from controller.simulation.policy_names import check_choice
from controller.simulation.scenario import Case, Metric, Progress, Run, Scenario
from controller.simulation.scenario_options import above_zero
from controller.simulation.workload import zipf
from steering.config.sections.edge import CooperationSettings

STATIONS = 10
OBJECTS = 2000
REQUESTS = 50_000
GATEWAY_TO_ORIGIN = 3
"""Hops, so that a station is 4 from the origin and 2 from a peer."""
PEER_LATENCY = 1.0
"""In windows."""

ORIGIN_FETCHES = Metric("origin_share", "To origin")
HOPS = Metric("hops", "Hops per request", "number")
GATEWAY_FETCHES = Metric("gateway_share", "Gateway fetches")
LINK_FULL = Metric("link_full_share", "Link full")


def place(popularity: Floats, storage: int, shared: int) -> list[list[int]]:
    """Each station's objects. `shared` of its `storage` are chosen by best response, to suit all stations.

    The rest are the most popular objects, which every station holds.
    """
    names = [f"station{number}" for number in range(STATIONS)]
    local = list(range(storage - shared))
    everyone = Region(dict(enumerate(popularity.tolist())), names)
    placement = Placement([everyone], dict.fromkeys(names, shared), fixed=dict.fromkeys(names, local))
    return [local + chosen for chosen in placement.settle().values()]


@dataclass(frozen=True)
class Coordinated(Scenario):
    """Base stations that cache alone, share their storage, or also coalesce requests.

    10 stations under one gateway serve 50,000 requests for 2,000 objects. `coordinated` fetches from peers
    while their links have room. `filtration` also merges the requests for an object that is on its way.
    """

    storage: Annotated[
        list[float] | None,
        typer.Option(
            min=0.005,
            max=1,
            callback=above_zero,
            show_default="0.15, 0.3, 0.45, 0.6",
            help="All stations' storage, as a part of the content. Repeatable.",
        ),
    ] = None
    window: Annotated[
        int, typer.Option(min=1, max=REQUESTS, help="The requests that arrive while one fetch is under way.")
    ] = 50
    shared: Annotated[
        float | None,
        typer.Option(
            max=1,
            callback=above_zero,
            show_default="the controller's split",
            help="The part of a station's storage that is shared.",
        ),
    ] = None
    link: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=REQUESTS,
            show_default="twice its shared objects",
            help="The objects that a station can send to peers in a window.",
        ),
    ] = None
    device_storage: Annotated[
        int, typer.Option(min=0, help="The objects that the devices in a cell keep for each other.")
    ] = 0
    exponent: Annotated[
        float, typer.Option(max=4, callback=above_zero, help="The Zipf exponent of popularity.")
    ] = 0.9

    policies = ("non-coordinated", "coordinated", "filtration")
    metrics = (ORIGIN_FETCHES, HOPS, GATEWAY_FETCHES, LINK_FULL)
    axis = "Storage"

    def cases(self) -> Sequence[Case]:
        return self.storage or (0.15, 0.3, 0.45, 0.6)

    def check_policy(self, policy: str) -> None:
        check_choice(policy, self.policies)

    def run(self, case: Case, policy: str, seed: int, progress: Progress) -> Run:
        popularity = zipf(OBJECTS, self.exponent)
        storage = round(float(case) * OBJECTS / STATIONS)
        cooperates = policy != "non-coordinated"
        shared = self.shared_objects(popularity, storage) if cooperates else 0
        gateway = Gateway(
            place(popularity, storage, shared),
            # The paper gives no link for its experiment. By default it is what its equation 1 allots.
            link=self.link or 2 * shared / PEER_LATENCY,
            ask_peers=cooperates,
            coalesce=policy == "filtration",
            device_storage=self.device_storage,
        )
        random = np.random.default_rng(seed)
        stations = random.integers(STATIONS, size=REQUESTS).tolist()
        requests = list(zip(stations, random.choice(OBJECTS, REQUESTS, p=popularity).tolist(), strict=True))
        for start in range(0, REQUESTS, self.window):
            gateway.serve(requests[start : start + self.window])
        tally = gateway.tally
        counts = {
            ORIGIN_FETCHES: tally.origin_fetches,
            HOPS: tally.hops(GATEWAY_TO_ORIGIN),
            GATEWAY_FETCHES: tally.peer_fetches + tally.origin_fetches,
            LINK_FULL: tally.link_full,
        }
        return Run({metric: count / tally.requests for metric, count in counts.items()})

    def shared_objects(self, popularity: Floats, storage: int) -> int:
        """The size of each station's shared part, at the controller's default latencies."""
        if self.shared is not None:
            return round(self.shared * storage)
        default = CooperationSettings()
        latencies = Latencies(default.local_latency_ms, default.peer_latency_ms, default.origin_latency_ms)
        best = round(optimal_shared(storage, STATIONS, self.exponent, latencies, OBJECTS))
        if self.link is None:
            return best
        rates = (popularity * self.window / STATIONS).tolist()
        measured = measured_link_bound(self.link, storage, STATIONS, rates, [1] * OBJECTS)
        return min(best, math.floor(max(link_bound(self.link, PEER_LATENCY), measured)))
