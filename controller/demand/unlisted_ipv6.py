"""IPv6 clients whose addresses are in no group, in a fleet that plans IPv6 apart.

Many configs list only IPv4 networks. A client is then steered by its resolver's IPv4 address, and reaches the
cache from an IPv6 address that counts as `default`. Plans for `default` would not move that load. So it is
given to the groups whose AAAA answers lead to the cache, in proportion to their IPv4 demand.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.allocation.arrays import as_floats, distinct, float_sum_by, ratio
from controller.allocation.plan_arrays import Holdings, split_numbers
from controller.demand.flow_index import FlowIndex
from controller.demand.readings import Reading
from controller.demand.sent_load import Shares
from steering.model.plan import FlowTable
from steering.model.topology import DEFAULT_GROUP


def with_ipv6_regrouped(
    readings: Mapping[str, Reading], index: FlowIndex, table: FlowTable
) -> dict[str, Reading]:
    """`table` is the plan in force. A group that shows IPv6 clients under its own name is given none."""
    strays = [name for name, reading in readings.items() if (reading.ipv6 or {}).get(DEFAULT_GROUP)]
    if not (strays and table.is_by_family):
        return dict(readings)
    listed = {group for reading in readings.values() for group in reading.ipv6 or ()} - {DEFAULT_GROUP}
    is_unlisted = np.repeat([group not in listed for group in index.grid.rows], len(index.domains))
    demand = as_floats(table.on(index.grid).demand) * is_unlisted
    holdings, flows = Holdings(table.splits, strays), np.flatnonzero(demand)
    owner, entry = holdings.entries(split_numbers(table.of_ipv6(index.grid))[flows])
    order = np.argsort(holdings.place[entry], kind="stable")
    by_cache = np.split(order, np.searchsorted(holdings.place[entry][order], np.arange(len(strays)) + 1))
    result = dict(readings)
    for name, own in zip(strays, by_cache, strict=False):
        sent = flows[owner[own]]
        result[name] = _regrouped(
            readings[name], Shares(sent, demand[sent] * holdings.share[entry[own]]), index
        )
    return result


def _regrouped(reading: Reading, claims: Shares, index: FlowIndex) -> Reading:
    """`claims` are the flows whose AAAA answers lead to the cache, each with its weight."""
    domain_of, rows, count = index.domain_of, index.grid.rows, len(index.domains)
    groups, claimed = (
        index.group_of(reading.flows),
        float_sum_by(domain_of[claims.flows], claims.parts, count),
    )
    of_ipv6 = reading.loads * [(reading.ipv6 or {}).get(rows[group], 0.0) for group in groups.tolist()]
    taken = of_ipv6 * (groups == index.default_group) * (claimed > 0)[domain_of[reading.flows]]
    given = (
        claims.parts
        * ratio(float_sum_by(domain_of[reading.flows], taken, count), claimed)[domain_of[claims.flows]]
    )
    flows, position = distinct(np.append(reading.flows, claims.flows))
    loads, of_ipv6 = (
        float_sum_by(position, np.append(own - taken, given), len(flows)) for own in (reading.loads, of_ipv6)
    )
    above, below = (float_sum_by(index.group_of(flows), figure, len(rows)) for figure in (of_ipv6, loads))
    parts = ratio(above, below)
    ipv6 = {rows[group]: float(parts[group]) for group in np.flatnonzero(parts).tolist()}
    return replace(reading, flows=flows[loads > 0], loads=loads[loads > 0], ipv6=ipv6)
