"""The plan's traffic by domain and by group: who is surging, and who is going to the origin."""

import threading
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from controller.allocation.arrays import Floats, Ints, as_floats, distinct, float_sum_by
from controller.allocation.plan_arrays import Holdings, split_numbers
from steering.model.edition import Edition
from steering.model.grid import Grid, HitRatios
from steering.model.learnt import as_learnt
from steering.model.network import Network

REST = "#other"
"""The name of the row that sums all that are not listed. No group's or domain's name starts with #."""
SAMPLE_S, SAMPLES = 30.0, 21
"""So growth is measured over ten minutes."""

Order = Literal["demand", "origin", "growth"]


@dataclass(frozen=True)
class DemandRow:
    name: str
    """Of a domain or a group, or `#other` for all that are not listed."""
    demand: float
    """In the unit of load."""
    growth: float | None
    """The demand over that of ten minutes ago, or of this controller's start; null if there was none."""
    origin_share: float
    """The part of the demand that the plan sends to the origin."""
    hit_ratio: float | None
    """That of its caches, for each domain where they report that, weighted by the planned load."""
    mean_latency_ms: float | None
    """Over what goes to caches whose round trip is known."""


@dataclass(frozen=True)
class DemandBody:
    domains: list[DemandRow]
    """Those with demand."""
    groups: list[DemandRow]
    """Those with demand."""


class _Sums(NamedTuple):
    """Each is a load, or a load times a figure. They add up from flows to domains or groups."""

    demand: Floats
    earlier: Floats
    to_origin: Floats
    rated: Floats
    hits: Floats
    timed: Floats
    ms: Floats


class DemandLedger:
    """Remembers a little of the past, and sums each plan at most once, however many ask."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, Sequence[Mapping[str, float]]]] = deque(maxlen=SAMPLES)
        self._lock = threading.Lock()
        self._summed: tuple[object, list[tuple[Sequence[str], _Sums]]] | None = None

    def note(self, edition: Edition | None, now: float) -> None:
        if (
            edition
            and edition.record.demand
            and not (self._samples and now < self._samples[-1][0] + SAMPLE_S)
        ):
            grid = edition.plan.table.grid.plain
            demand = as_floats(edition.plan.table.demand).reshape(-1, len(grid.rows), len(grid.columns))
            sums = (grid.columns, demand.sum(axis=(0, 1))), (grid.rows, demand.sum(axis=(0, 2)))
            self._samples.append((now, [dict(zip(names, own.tolist(), strict=True)) for names, own in sums]))

    def top(
        self, network: Network, edition: Edition | None, most: int, order: Order = "demand"
    ) -> DemandBody:
        """The first `most` of each, and then the rest in one row."""
        if not (edition and edition.record.demand):
            return DemandBody([], [])
        with self._lock:
            if not self._summed or self._summed[0] != edition.head:
                earlier = self._samples[0][1] if self._samples else ({}, {})
                self._summed = edition.head, _summed(network, edition, earlier)
            summed = self._summed[1]
        return DemandBody(*(_rows(names, sums, most, order) for names, sums in summed))


def _summed(
    network: Network, edition: Edition, earlier: Sequence[Mapping[str, float]]
) -> list[tuple[Sequence[str], _Sums]]:
    table, conditions, caches = edition.plan.table, edition.conditions, tuple(edition.plan.caches)
    grid, holdings, demand = table.grid.plain, Holdings(table.splits, caches), as_floats(table.demand)
    flows = np.flatnonzero(demand)
    owner, entry = holdings.entries(split_numbers(table)[flows])
    # A mixed fleet's rows of IPv6 clients follow all the others, in the same order.
    groups, domains = np.divmod(flows % len(grid), len(grid.columns))
    place, load = holdings.place[entry], demand[flows[owner]] * holdings.share[entry]

    own = as_floats(HitRatios.of(conditions.domain_hit_ratios, Grid(caches, grid.columns)).cells)
    overall = np.array([conditions.hit_ratios.get(name, np.nan) for name in caches])[:, None]
    ratios = own.reshape(len(caches), len(grid.columns))
    ratios = np.pad(np.where(ratios >= 0, ratios, overall), ((0, 2), (0, 0)), constant_values=np.nan)
    hit = ratios[place, domains[owner]]
    ms = _round_trips(as_learnt(network, conditions.paths), grid.rows, caches, groups[owner], place)
    figures = [place == holdings.origin, ~np.isnan(hit), np.nan_to_num(hit), ~np.isnan(ms), np.nan_to_num(ms)]

    def by(names: Sequence[str], numbers: Ints, before: Mapping[str, float]) -> tuple[Sequence[str], _Sums]:
        parts = (float_sum_by(numbers[owner], load * figure, len(names)) for figure in figures)
        then = np.array([before.get(name, 0.0) for name in names])
        return names, _Sums(float_sum_by(numbers, demand[flows], len(names)), then, *parts)

    return [by(grid.columns, domains, earlier[0]), by(grid.rows, groups, earlier[1])]


def _round_trips(
    network: Network, groups: Sequence[str], caches: Sequence[str], group: Ints, place: Ints
) -> Floats:
    """For each pair of a group's and a place's number; NaN where it is not known."""
    pairs, pair = distinct(group * (len(caches) + 2) + place)
    names = [*caches, "", ""]
    named = ((groups[number // len(names)], names[number % len(names)]) for number in pairs.tolist())
    known = [network.rtt_ms(g, c) if g in network.groups and c in network.caches else None for g, c in named]
    return np.asarray(np.array(known, float)[pair])


def _rows(names: Sequence[str], sums: _Sums, most: int, order: Order) -> list[DemandRow]:
    """By `origin` and by `growth`, it is the load that counts and not the share, so tiny ones do not lead."""
    keys = {"demand": sums.demand, "origin": sums.to_origin, "growth": sums.demand - sums.earlier}
    ranked = np.lexsort((-sums.demand, -keys[order]))
    ranked, table = ranked[sums.demand[ranked] > 0], np.array(sums)
    rows = [_row(names[number], table[:, number]) for number in ranked[:most].tolist()]
    return [*rows, _row(REST, table[:, ranked[most:]].sum(axis=1))] if len(ranked) > most else rows


def _row(name: str, sums: Floats) -> DemandRow:
    demand, earlier, to_origin, rated, hits, timed, ms = sums.tolist()
    growth, hit_ratio, mean = (
        a / b if b else None for a, b in ((demand, earlier), (hits, rated), (ms, timed))
    )
    return DemandRow(name, demand, growth, min(1.0, to_origin / demand), hit_ratio, mean)
