"""The forms that were replaced. Format 1 has a JSON value for each flow, and format 2 has no whole fleet."""

from array import array
from typing import Any

from steering.model.grid import Flow, Grid
from steering.model.plan import UNPLANNED, FlowTable, Split
from steering.model.report import QueryCounts, Report
from steering.store.pages import Pages

NEWER_IN_REPORTS = ("ipv6", "rtt_ms", "bandwidth_mbps")
_CACHE_FIELDS = [None, None, None, (), (), None, False, None]
"""The defaults for a cache in a plan of format 2. Format 1 has only the first three."""


def with_fleet(plan: Any, pages: Pages) -> Any:
    """A plan's JSON as format 3 has it, with a `partial` fleet from what it says of each cache."""
    caches, fleet = {}, []
    for name, fields in plan["caches"].items():
        state, capacity, load, addresses, dead, host, _, domains = fields + _CACHE_FIELDS[len(fields) :]
        caches[name] = state, capacity, load, dead
        cache = {"name": name, "addresses": addresses, "capacity": capacity, "host": host}
        fleet.append(cache if domains is None else cache | {"domains": domains})
    return plan | {"caches": caches, "fleet": pages.put_json([fleet, True])}


def read_flows(plan: Any) -> FlowTable:
    names, columns = plan["names"], plan["flows"]
    groups, domains = ([names[number] for number in columns[key]] for key in ("group", "domain"))
    grid = Grid(tuple(dict.fromkeys(groups)), tuple(dict.fromkeys(domains)))
    split_of, demand = array("I", [UNPLANNED]) * len(grid), array("d", [0.0]) * len(grid)
    for group, domain, split, load in zip(groups, domains, columns["split"], columns["demand"], strict=True):
        number = grid.row_numbers[group] * len(grid.columns) + grid.column_numbers[domain]
        split_of[number], demand[number] = split + 1, load
    splits = [Split(), *(Split(tuple(units.items()), origin) for units, origin in plan["splits"])]
    return FlowTable(grid, splits, split_of, demand)


def read_hit_ratios(rows: Any) -> dict[tuple[str, str], float]:
    return {(cache, domain): ratio for cache, domain, ratio in rows}


def write_report(report: Report, _: object) -> Any:
    fields = {key: value for key, value in vars(report).items() if key not in NEWER_IN_REPORTS}
    return fields | {"flows": list(report.flows)}


def write_query_counts(batch: QueryCounts, _: object) -> Any:
    return [batch.node, batch.window_s, [[*flow, int(count)] for flow, count in batch.counts.items()]]


def read_query_counts(data: Any, _: object) -> QueryCounts:
    return QueryCounts(data[0], data[1], {Flow(group, domain): count for group, domain, count in data[2]})
