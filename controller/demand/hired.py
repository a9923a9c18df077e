"""The demand of flows that go wholly to a hired CDN with a contract, which follows their DNS queries.

No cache sees such a flow, but its load is what the contract is metered by.
"""

import numpy as np

from controller.allocation.arrays import Bools, Floats, float_sum_by, ratio
from controller.demand.flow_index import FlowIndex, Renumbering, carried
from controller.demand.sent_load import Sent


class HiredFlows:
    def __init__(self, index: FlowIndex) -> None:
        self._use(index)
        self._load_per_query = 0.0
        self._hinted: Floats | None = None
        """By flow: the demand that its queries last suggested."""

    def _use(self, index: FlowIndex) -> None:
        fleet, self._index = index.network.fleet, index
        metered = {name for account in fleet.contracts for name in fleet.metered(account)}
        self._hosts = [index.caches[name] for name in index.network.hosts if name in metered]

    def renumber(self, change: Renumbering) -> None:
        self._use(change.index)
        if change.moves_flows and self._hinted is not None:
            self._hinted = carried(self._hinted, change.flows)

    def among(self, unseen: Bools, sent: Sent) -> Bools:
        is_hired = np.zeros(len(unseen), bool)
        for host in self._hosts:
            is_hired[sent.shares[host].flows] = True
        return is_hired & unseen

    def follow(self, hired: Bools, seen: Bools, demand: Floats, queries: Floats) -> Floats:
        """All flows' demand. A query is taken to bring the load that it does in its domain's `seen` flows.

        A flow that had a demand is only scaled, as its own resolvers may have more or fewer clients each.
        """
        if not self._hosts:
            self._hinted = None
            return demand
        domain_of, count = self._index.domain_of, len(self._index.domains)
        seen = seen & (queries > 0)
        loads, asked = (float_sum_by(domain_of[seen], own[seen], count) for own in (demand, queries))
        self._load_per_query = float(loads.sum() / (asked.sum() or 1.0)) or self._load_per_query
        hinted = queries * ratio(loads, asked, self._load_per_query)[domain_of]
        last, self._hinted = hinted if self._hinted is None else self._hinted, hinted
        if not hinted.any():
            return demand
        return np.where(hired, hinted * np.where(demand > 0, ratio(demand, last, 1.0), 1.0), demand)
