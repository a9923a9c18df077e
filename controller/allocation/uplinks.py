"""Divides a site's limit among its caches, so that a policy need only keep each cache within its own.

Take a site with a limit of 900, and two caches with 900 each. As a rule they get 450 each. But if only one
of them has IPv6, and IPv6 clients bring 600, that one gets 600 or a little more, and the other the rest.
"""

from typing import NamedTuple

import numpy as np

from controller.allocation.arrays import Floats, Ints, float_sum_by, ratio

MARGIN = 1.25
"""A cache that needs more than its even share gets up to this many times its need, if the site has room."""
_HALVINGS = 50


class Uplinks(NamedTuple):
    """The sites that have a limit of their own."""

    site: Ints
    """By cache: the number of its site. Those at no such site have one more, which has no limit."""
    limit: Ints
    """By site."""

    def factor(self, by_cache: Ints | Floats, by_site: Ints | Floats) -> Floats:
        """By cache: what to multiply its figure by, so that its site's sum is at most that `by_site`."""
        sums = float_sum_by(self.site, by_cache, len(self.limit) + 1)[:-1]
        return np.append(np.minimum(1.0, ratio(by_site.astype(float), sums, 1.0)), 1.0)[self.site]

    def even_shares(self, limit: Ints) -> Ints:
        factor = self.factor(limit, self.limit)
        return np.where(factor < 1, (limit * factor).astype(np.int64), limit)

    def divide(self, limit: Ints, need: Ints) -> Ints:
        """By cache: its part of its site's limit. `need` is its load when all that fits is served."""
        even = self.even_shares(limit)
        if (need <= even).all():
            return even
        spare = MARGIN * self.factor(MARGIN * need.astype(np.float64), self.limit)
        least = np.where(need > even, np.minimum(limit, need * spare), need)
        # Find the largest part of their own limits that all of a site's caches can have, beside those needs.
        part, bounds = np.zeros(len(self.limit) + 1), np.append(self.limit, np.inf)
        for halving in range(1, _HALVINGS):
            tried = part + 0.5**halving
            sums = float_sum_by(self.site, np.maximum(least, limit * tried[self.site]), len(part))
            part = np.where(sums <= bounds, tried, part)
        return np.where(even < limit, np.maximum(least, limit * part[self.site]).astype(np.int64), limit)
