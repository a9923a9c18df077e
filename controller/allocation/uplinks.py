"""The second level of limits: sites whose caches share one, as they would an uplink."""

from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Floats, Ints, first_fit, float_sum_by, ratio, sum_by

_NO_LIMIT = 2**62


class Uplinks(NamedTuple):
    site: Ints
    """By cache: the number of its site. Those at no site with a limit have the number after the last."""
    limit: Ints
    """By site."""

    def loads(self, by_cache: Ints) -> Ints:
        return sum_by(self.site, by_cache, len(self.limit) + 1)[:-1]

    def less(self, by_cache: Ints) -> "Uplinks":
        """With what is left of the limits beside these loads, which may be below 0."""
        return self._replace(limit=self.limit - self.loads(by_cache))

    @property
    def bounds(self) -> Ints:
        """By each number in `site`."""
        return np.append(self.limit, _NO_LIMIT)

    def admit(self, cache: Ints, size: Ints, count: Ints, rank: Floats) -> Ints:
        """How many of each item's `count` units fit into its cache's site, the lowest in `rank` first."""
        if not len(self.limit):
            return count
        order, admitted = np.lexsort((rank, self.site[cache])), np.empty_like(count)
        admitted[order] = first_fit(self.site[cache][order], size[order], count[order], self.bounds)
        return admitted

    def shares(self, by_cache: Ints, wanted: Floats | float = np.inf) -> Floats:
        """The caches' figures, scaled down alike where their sum is above their site's limit.

        A cache takes from the others' shares only as far as it is `wanted`.
        """
        claims = np.minimum(by_cache, wanted)
        sums = float_sum_by(self.site, claims, len(self.limit) + 1)[self.site] + (by_cache - claims)
        return np.asarray(by_cache * np.minimum(1.0, ratio(self.bounds[self.site].astype(float), sums, 1.0)))
