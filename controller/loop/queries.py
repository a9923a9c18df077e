"""Turns the DNS nodes' batches of query counts into one rate for each flow."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from steering.model.network import Flow
from steering.model.report import QueryCounts

MIN_NODE_TIMEOUT_S = 10.0
MISSED_BATCHES = 3


class QueryRates:
    """Remembers each node's last rates, because a plan may fall due between two of its batches."""

    def __init__(self) -> None:
        self._nodes: dict[str, tuple[float, Mapping[Flow, float]]] = {}
        """When each node's rates lapse, and the rates."""

    def update(self, batches: Iterable[QueryCounts], now: float) -> dict[Flow, float]:
        by_node: dict[str, list[QueryCounts]] = defaultdict(list)
        for batch in batches:
            if batch.window_s > 0:
                by_node[batch.node].append(batch)
        for node, own in by_node.items():
            seconds = sum(batch.window_s for batch in own)
            timeout = max(MIN_NODE_TIMEOUT_S, MISSED_BATCHES * seconds / len(own))
            self._nodes[node] = now + timeout, _total((batch.counts for batch in own), seconds)
        self._nodes = {node: last for node, last in self._nodes.items() if now <= last[0]}
        return _total((rates for _, rates in self._nodes.values()), 1.0)


def _total(parts: Iterable[Mapping[Flow, float]], divisor: float) -> dict[Flow, float]:
    total: dict[Flow, float] = defaultdict(float)
    for part in parts:
        for flow, value in part.items():
            total[flow] += value / divisor
    return dict(total)
