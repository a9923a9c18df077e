"""Generated demand: Zipf popularity, shuffled in sections, and requests drawn from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.allocation.arrays import Floats, Ints
from controller.simulation.replay_caches import Requests
from steering.model.topology import Domain


def zipf(count: int, exponent: float) -> Floats:
    weights = np.arange(1.0, count + 1) ** -exponent
    return np.asarray(weights / weights.sum())


def shuffle_sections(popularity: Floats, length: int, random: np.random.Generator) -> Floats:
    """Cut the ranking into *sections* of `length` items, and shuffle the popularity within each.

    With a length of 5, ranks 1 to 5 trade places, as do 6 to 10. Longer sections mean larger changes.
    """
    starts = range(0, len(popularity), length)
    return np.concatenate([random.permutation(popularity[start : start + length]) for start in starts])


def made_up_domains(count: int) -> dict[str, Domain]:
    names = (f"site{number:03}.example" for number in range(1, count + 1))
    return {name: Domain(name, origin_host="origin.example") for name in names}


def flow_demand(groups: Floats, domains: Floats) -> Floats:
    """By flow, for a network whose last group, `default`, has no clients."""
    return np.outer(np.append(groups, 0.0), domains).ravel()


@dataclass(frozen=True)
class Library:
    """Every domain has its own `objects`, all of one `size`, with Zipf popularity."""

    domains: int
    objects: int
    exponent: float
    size: int = 1

    def requests(self, demand: Floats, seconds: float, random: np.random.Generator) -> Requests:
        """Poisson arrivals at the rates of `demand`."""
        flows: Ints = np.repeat(np.arange(len(demand)), random.poisson(demand * seconds))
        random.shuffle(flows)
        ranks = np.searchsorted(self._ends, random.random(len(flows)))
        phases = np.arange(len(flows)) / max(1, len(flows))
        objects = flows % self.domains * self.objects + ranks
        return Requests(phases, flows, objects, np.full_like(flows, self.size))

    @cached_property
    def _ends(self) -> Floats:
        return zipf(self.objects, self.exponent).cumsum()[:-1]
