"""Turns the DNS nodes' batches of query counts into one rate for each flow."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from controller.allocation.arrays import Floats, as_cells, as_floats
from steering.model.grid import Grid, Loads
from steering.model.report import QueryCounts

MIN_NODE_TIMEOUT_S = 10.0
MISSED_BATCHES = 3


class QueryRates:
    """Remembers each node's last rates, because a plan may fall due between two of its batches."""

    def __init__(self) -> None:
        self._nodes: dict[str, tuple[float, Loads]] = {}
        """When each node's rates lapse, and the rates."""

    def update(self, batches: Iterable[QueryCounts], grid: Grid, now: float) -> Loads:
        counts: dict[str, Floats] = defaultdict(lambda: np.zeros(len(grid)))
        windows: dict[str, list[float]] = defaultdict(list)
        for batch in batches:
            if batch.window_s > 0:
                counts[batch.node] += as_floats(Loads.of(batch.counts, grid).cells)
                windows[batch.node].append(batch.window_s)
        for node, own in windows.items():
            timeout = max(MIN_NODE_TIMEOUT_S, MISSED_BATCHES * sum(own) / len(own))
            self._nodes[node] = now + timeout, Loads(grid, as_cells(counts.pop(node) / sum(own)))
        self._nodes = {node: last for node, last in self._nodes.items() if now <= last[0]}
        rates = (as_floats(Loads.of(own, grid).cells) for _, own in self._nodes.values())
        total = sum(rates, np.zeros(len(grid)))
        return Loads(grid, as_cells(total))
