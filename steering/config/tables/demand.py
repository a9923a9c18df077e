"""The demand table: `group,domain,load`."""

from pathlib import Path

from steering.config.names import usual_spelling
from steering.config.tables.reader import open_table
from steering.model.grid import Flow
from steering.model.network import Network


def read_demand(path: Path, network: Network) -> dict[Flow, float]:
    """Each listed flow's load. A domain's aliases, and host names under its wildcard, are summed."""
    demand: dict[Flow, float] = {}
    lines: dict[tuple[str, str], int] = {}
    with open_table(path, ("group", "domain", "load"), numeric=("load",)) as table:
        for line, (group, host, text) in table:
            if group not in network.groups:
                table.refuse_unknown(line, "group", group, network.groups)
            domain = network.topology.steered_domain(name := usual_spelling(host))
            if domain is None:
                table.refuse_unknown(line, "domain", host, network.domains)
            load = table.number(line, "load", text)
            first = lines.setdefault((group, name), line)
            if first != line and group and host:
                table.refuse(line, "", f"{group} and {host} are already on line {first}; keep one row")
            if domain is not None and load is not None:
                flow = Flow(group, domain)
                demand[flow] = demand.get(flow, 0.0) + load
    return demand
