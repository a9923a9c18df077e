"""Numbers for a network's flows, so that they can be handled as arrays."""

from collections.abc import Mapping

import numpy as np

from controller.allocation.lists import count_slots
from controller.arrays import Bools, Floats, Ints
from steering.model.network import DEFAULT_GROUP, Flow, Network


class FlowIndex:
    def __init__(self, network: Network) -> None:
        self.flows = list(network.flows())
        self.numbers = {flow: number for number, flow in enumerate(self.flows)}
        self.caches = {name: number for number, name in enumerate(network.caches)}
        self.domains = list(network.domains)
        self.domain_numbers = {name: number for number, name in enumerate(self.domains)}
        self.domain_of: Ints = np.array([self.domain_numbers[f.domain] for f in self.flows], dtype=np.int64)
        self.group_of: Ints = np.arange(len(self.flows)) // max(1, len(self.domains))
        self.ttls: Floats = np.array([network.domains[f.domain].ttl for f in self.flows], dtype=float)
        self.in_named_group: Bools = np.array([f.group != DEFAULT_GROUP for f in self.flows], dtype=bool)
        self.slots = count_slots(network, self.domains, list(self.caches), ())

    def to_array(self, values: Mapping[Flow, float]) -> Floats:
        """Flows that the network does not have are dropped."""
        result = np.zeros(len(self.flows))
        for flow, value in values.items():
            if (number := self.numbers.get(flow)) is not None:
                result[number] = value
        return result

    def to_mapping(self, values: Floats) -> dict[Flow, float]:
        """Flows at zero are left out."""
        return {flow: value for flow, value in zip(self.flows, values.tolist(), strict=True) if value > 0}
