"""Simulated clients that ask the real DNS server, and simulated caches that post to the real API."""

from collections import defaultdict
from dataclasses import dataclass

import dns.edns
import dns.message
import dns.query

from steering.cli.api_client import ApiClient
from steering.cli.demo.story import DETOUR, SHOWN_FLOW, SHOWN_GROUPS, SUBNETS, Scene
from steering.config.config import Config
from steering.config.sections.control import reachable
from steering.model.grid import Flow

COLD_HIT_RATIO, WARM_HIT_RATIO = 0.55, 0.95
WARMING = 0.15
"""In each step with traffic, a domain's hit ratio closes this share of its gap to `WARM_HIT_RATIO`."""
LAST_MILE_MS, DETOUR_MS = 15, 90


@dataclass(frozen=True)
class Traffic:
    """Where the load went in one step."""

    loads: dict[str, float]
    to_origin: float
    shown_answers: dict[str, list[str]]
    """By group: the cache, or "origin", behind each address in its answer for video."""


class Fleet:
    def __init__(self, config: Config, api: ApiClient) -> None:
        self._api, self._network = api, config.network
        self._scene: Scene | None = None
        self._server = reachable(config.dns.listen[0])
        caches = config.network.caches
        self._owners = {str(address): name for name, cache in caches.items() for address in cache.addresses}
        self._hit_ratios: dict[str, dict[str, float]] = {name: {} for name in caches}

    def step(self, scene: Scene) -> Traffic:
        """Clients spread evenly over the addresses that they are given; then every living cache reports."""
        if scene.drained and scene != self._scene:
            drain = {"caches": [scene.drained], "for_s": scene.seconds, "reason": "new disks"}
            self._api.post("/v1/drains", drain, by="demo", force=True)
        self._scene = scene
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
        shown = {group: answers[SHOWN_FLOW._replace(group=group)] for group in SHOWN_GROUPS}
        return Traffic(loads, sum(served["origin"].values()), shown)

    def _rtt_ms(self, group: str, cache: str) -> float:
        return (
            LAST_MILE_MS + (self._network.rtt_ms(group, cache) or 0) + DETOUR_MS * ((group, cache) == DETOUR)
        )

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
                "rtt_ms": self._rtt_ms(flow.group, cache),
            }
            for flow, load in served.items()
        ]
        report = {"cache": cache, "load": total, "hit_ratio": hits / total if total else None, "flows": flows}
        self._api.post("/v1/reports", report | {"bandwidth_mbps": total})
