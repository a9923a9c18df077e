"""Numbers for a network's flows, so that they can be handled as arrays."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from controller.allocation.arrays import Floats, Ints, as_cells, as_floats
from controller.allocation.fixed_lists import count_slots
from steering.model.grid import Flow, Loads
from steering.model.network import DEFAULT_GROUP, Network


class FlowIndex:
    """Flow number = group number × the number of domains + domain number, as in the network's grid."""

    def __init__(self, network: Network) -> None:
        self.grid = grid = network.grid
        self.caches = {name: number for number, name in enumerate(network.caches)}
        self.hosts = [self.caches[name] for name in network.hosts]
        self.domains, self.domain_numbers = grid.columns, grid.column_numbers
        self.default_group = grid.row_numbers[DEFAULT_GROUP]
        self.domain_of: Ints = np.tile(np.arange(len(grid.columns)), len(grid.rows))
        ttls = np.array([domain.ttl for domain in network.domains.values()], float)
        self.ttl_values, self.ttl_of = np.unique(ttls, return_inverse=True)
        """The different TTLs, and each domain's position among them."""
        self.slots = count_slots(network, list(self.caches), ())

    @cached_property
    def flows(self) -> list[Flow]:
        """A `Flow` for each number. That costs too much for the live loop, so only simulations use it."""
        return list(map(Flow._make, self.grid))

    @property
    def ttls(self) -> Floats:
        return self.ttl_values[self.ttl_of[self.domain_of]]

    def group_of(self, flows: Ints) -> Ints:
        return flows // max(1, len(self.domains))

    def to_array(self, values: Mapping[Flow, float]) -> Floats:
        """Flows that the network does not have are dropped."""
        return as_floats(Loads.of(values, self.grid).cells).copy()

    def to_mapping(self, values: Floats) -> Loads:
        return Loads(self.grid, as_cells(np.maximum(values, 0.0)))
