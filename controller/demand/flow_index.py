"""Numbers for a network's flows and caches, so that they can be handled as arrays."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from controller.allocation.arrays import Floats, Ints, as_cells, as_floats
from controller.allocation.fixed_lists import ListRoom, count_list_room
from steering.model.grid import Flow, Loads
from steering.model.network import Network
from steering.model.topology import DEFAULT_GROUP

Float = TypeVar("Float", bound=np.floating[Any])


class FlowIndex:
    """Flow number = group number × the number of domains + domain number, as in the network's grid."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.grid = grid = network.grid
        self.names = list(network.caches)
        self.caches = {name: number for number, name in enumerate(network.caches)}
        self.capacities = np.array([cache.capacity for cache in network.caches.values()], np.float64)
        self.hosts = [self.caches[name] for name in network.hosts]
        self.domains, self.domain_numbers = grid.columns, grid.column_numbers
        self.default_group = grid.row_numbers[DEFAULT_GROUP]
        self.domain_of: Ints = np.tile(np.arange(len(grid.columns)), len(grid.rows))
        ttls = np.array([domain.ttl for domain in network.domains.values()], float)
        self.ttl_values, self.ttl_of = np.unique(ttls, return_inverse=True)
        """The different TTLs, and each domain's position among them."""
        self._list_rooms: dict[frozenset[str], ListRoom] = {}

    def list_room(self, weights_ignored: frozenset[str]) -> ListRoom:
        """The results for the empty set and for the latest other one are kept."""
        if weights_ignored not in self._list_rooms:
            self._list_rooms = {known: room for known, room in self._list_rooms.items() if not known}
            self._list_rooms[weights_ignored] = count_list_room(
                self.network, list(self.caches), weights_ignored
            )
        return self._list_rooms[weights_ignored]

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


class Renumbering:
    """From one index to the next. Its arrays give each new number's old one, or -1 for a newcomer."""

    def __init__(self, old: FlowIndex, new: FlowIndex) -> None:
        def sources(numbers: Mapping[str, int], names: Iterable[str]) -> Ints:
            return np.array([numbers.get(name, -1) for name in names], np.int64)

        self._old, self.index = old, new
        self.caches, self.domains = sources(old.caches, new.caches), sources(old.domain_numbers, new.domains)
        self._groups = sources(old.grid.row_numbers, new.grid.rows)
        self.moves_flows = old.grid != new.grid

    @cached_property
    def flows(self) -> Ints:
        return crossed(self._groups, self.domains, len(self._old.domains))

    @cached_property
    def new_flows(self) -> Ints:
        """The other way: each old flow's new number, or -1 if it is gone."""
        return Renumbering(self.index, self._old).flows


def crossed(rows: Ints, columns: Ints, old_width: int) -> Ints:
    """The old numbers of a table's cells, from those of its rows and columns."""
    return np.where(np.minimum.outer(rows, columns) < 0, -1, np.add.outer(rows * old_width, columns)).ravel()


def carried(values: NDArray[Float], sources: Ints, blank: float = 0.0) -> NDArray[Float]:
    """`values`, rearranged along their last axis by `sources`. Newcomers are `blank`."""
    return np.concatenate((values, np.full((*values.shape[:-1], 1), blank, values.dtype)), -1).take(
        sources, -1
    )
