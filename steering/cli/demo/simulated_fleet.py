"""Simulated clients that ask the real DNS server, and simulated caches that post to the real API."""

from collections import defaultdict
from dataclasses import dataclass

import dns.edns
import dns.message
import dns.query

from steering.cli.api_client import ApiClient
from steering.cli.demo.story import SHOWN_FLOW, SUBNETS, Scene
from steering.config.config import Config
from steering.config.sections.control import reachable
from steering.model.grid import Flow

COLD_HIT_RATIO, WARM_HIT_RATIO = 0.55, 0.95
WARMING = 0.15
"""In each step with traffic, a domain's hit ratio closes this share of its gap to `WARM_HIT_RATIO`."""


@dataclass(frozen=True)
class Traffic:
    """Where the load went in one step."""

    loads: dict[str, float]
    to_origin: float
    shown_answer: list[str]
    """The cache, or "origin", behind each address in the shown flow's answer."""


class Fleet:
    def __init__(self, config: Config, api: ApiClient) -> None:
        self._api = api
        self._server = reachable(config.dns.listen[0])
        caches = config.network.caches
        self._owners = {str(address): name for name, cache in caches.items() for address in cache.addresses}
        self._hit_ratios: dict[str, dict[str, float]] = {name: {} for name in caches}

    def step(self, scene: Scene) -> Traffic:
        """Clients spread evenly over the addresses that they are given; then every living cache reports."""
        served: dict[str, dict[Flow, float]] = defaultdict(lambda: defaultdict(float))
        answers = {}
        for flow, load in scene.demand().items():
            answers[flow] = [self._owners.get(address, "origin") for address in self._resolve(flow)]
            for target in answers[flow]:
                served[target][flow] += load / len(answers[flow])
        for cache in self._hit_ratios:
            if cache == scene.dead:
                self._hit_ratios[cache].clear()
            else:
                self._report(cache, served[cache])
        loads = {cache: sum(served[cache].values()) for cache in self._hit_ratios}
        return Traffic(loads, sum(served["origin"].values()), answers[SHOWN_FLOW])

    def _resolve(self, flow: Flow) -> list[str]:
        subnet = dns.edns.ECSOption(SUBNETS[flow.group], 24)
        query = dns.message.make_query(flow.domain, "A", use_edns=0, options=[subnet])
        reply = dns.query.udp(query, self._server.host, port=self._server.port, timeout=1)
        return [record.to_text() for records in reply.answer for record in records]

    def _report(self, cache: str, served: dict[Flow, float]) -> None:
        ratios = self._hit_ratios[cache]
        for domain in {flow.domain for flow in served}:
            before = ratios.get(domain, COLD_HIT_RATIO)
            ratios[domain] = before + WARMING * (WARM_HIT_RATIO - before)
        total = sum(served.values())
        hits = sum(load * ratios[flow.domain] for flow, load in served.items())
        flows = [
            {
                "domain": flow.domain,
                "client": SUBNETS[flow.group],
                "load": load,
                "hit_ratio": ratios[flow.domain],
            }
            for flow, load in served.items()
        ]
        report = {"cache": cache, "load": total, "hit_ratio": hits / total if total else None, "flows": flows}
        self._api.post("/v1/reports", report | {"bandwidth_mbps": total})
