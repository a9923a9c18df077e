"""The demand of flows that go wholly to the origin or to host names, where no cache sees them."""

import numpy as np

from controller.allocation.arrays import Bools, Floats
from controller.demand.flow_index import FlowIndex, Renumbering, carried
from steering.model.plan import MAX_UNITS

PATIENCE = 30.0
"""The planning intervals after which a flow that seems too large for any cache is tried again."""
TRIAL_SHARE = 0.125
"""Its estimate is then capped so that one unit is this part of the largest cache in reach, and can fit."""


class Overflow:
    def __init__(self, index: FlowIndex) -> None:
        self._index = index
        self._unseen_for, self._doubted_for = np.zeros(len(index.grid)), np.zeros(len(index.grid))
        self._trial_sizes: dict[str, float] = {}

    def renumber(self, change: Renumbering) -> None:
        self._index, self._trial_sizes = change.index, {}
        if change.moves_flows:
            self._unseen_for = carried(self._unseen_for, change.flows)
            self._doubted_for = carried(self._doubted_for, change.flows)

    def doubt(self, flows: Bools) -> None:
        """For the next PATIENCE intervals, try these flows again as soon as they are unseen."""
        self._doubted_for[flows] = PATIENCE

    def carry(self, unseen: Bools, prior: Floats, glimpsed: Bools, intervals: float) -> Floats:
        """Each flow keeps its `prior`, but an `unseen` one is tried again in time.

        It is tried at once if it is `glimpsed`: a cache reports load for it, though no plan sends it there.
        """
        self._unseen_for, target = np.where(unseen, self._unseen_for + intervals, 0.0), prior.copy()
        if self._doubted_for.any():
            glimpsed, self._doubted_for = (
                glimpsed | (self._doubted_for > 0),
                (self._doubted_for - intervals).clip(0),
            )
        # Cap the estimate, so that a cache gets a unit and measures the flow. Otherwise one far too high
        # report would keep the flow at the origin for ever, where nothing could correct it.
        for number in np.flatnonzero(
            unseen & (prior > 0) & (glimpsed | (self._unseen_for > PATIENCE))
        ).tolist():
            target[number] = min(target[number], self._trial_size(self._index.grid.pair(number)[0]))
        return target

    def _trial_size(self, group: str) -> float:
        if group not in self._trial_sizes:
            reached = (self._index.network.caches[name] for name in self._index.network.reach(group))
            capacities = (cache.capacity for cache in reached if not cache.host)
            self._trial_sizes[group] = MAX_UNITS * TRIAL_SHARE * max(capacities, default=np.inf)
        return self._trial_sizes[group]
