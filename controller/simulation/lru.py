"""A cache that evicts the least recently used objects."""

from collections import OrderedDict
from collections.abc import Iterable


class Lru:
    def __init__(self, storage: int) -> None:
        self._storage = storage
        self._used = 0
        self._sizes: OrderedDict[int, int] = OrderedDict()

    def misses(self, objects: Iterable[int], sizes: Iterable[int]) -> list[int]:
        """Serve requests in order, and return the positions of those that missed."""
        held, touch = self._sizes, self._sizes.move_to_end
        missed = []
        for position, (key, size) in enumerate(zip(objects, sizes, strict=True)):
            if key in held:
                touch(key)
                continue
            missed.append(position)
            if size <= self._storage:
                held[key] = size
                self._used += size
                while self._used > self._storage:
                    self._used -= held.popitem(last=False)[1]
        return missed
