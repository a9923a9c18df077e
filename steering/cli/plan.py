"""`steering plan`."""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated, get_args

import typer
from rich.table import Table

from controller.allocation.measures import Measures, measure_plan
from controller.allocation.plan_json import parse_plan
from controller.allocation.planner import make_plan
from steering.cli.options import DEFAULT_CONFIG, ConfigOption, JsonOption
from steering.cli.output import console, number, percent, print_json, table
from steering.config.load import load_config
from steering.config.sections.allocation import PolicyName
from steering.config.tables.demand import read_demand
from steering.model.conditions import Conditions
from steering.model.errors import SteeringError
from steering.model.grid import IPV6_ROW
from steering.model.plan import Plan

POLICY_NAMES = ", ".join(get_args(PolicyName))
FLOWS_SHOWN = 15
MAX_PLAN_MIB = 256


def plan(
    demand_path: Annotated[
        Path, typer.Option("--demand", metavar="FILE", help="A table with the columns group, domain, load.")
    ],
    config_path: ConfigOption = DEFAULT_CONFIG,
    previous_path: Annotated[
        Path | None,
        typer.Option(
            "--previous", metavar="FILE", help="The plan to start from, as --json or /v1/plan prints it."
        ),
    ] = None,
    policy: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"In place of the config's. One of {POLICY_NAMES}.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Make a plan from a table of demand, with no controller and nothing published.

    Every cache counts as up. With --json, it prints the whole plan as /v1/plan would.
    """
    if policy is not None and policy not in get_args(PolicyName):
        raise SteeringError(f"--policy: no policy {policy!r}; choose from {POLICY_NAMES}")
    config = load_config(config_path, zones=False)
    settings = config.allocation.model_copy(update={"policy": policy or config.allocation.policy})
    demand = read_demand(demand_path, config.network)
    previous = _read_plan(previous_path) if previous_path else None
    if previous and not any(flow in previous.flows for flow in config.network.flows() if flow in demand):
        print(f"{previous_path}: warning: it has none of the flows in {demand_path}", file=sys.stderr)

    made = make_plan(config.network, settings, Conditions(demand), previous)
    if as_json:
        print_json(made.to_json())
        return
    console.print(_summary(made, measure_plan(config.network, made, previous), previous), end="\n\n")
    console.print(_cache_table(made))
    if flows := sum(1 for planned in made.flows.values() if planned.demand):
        console.print()
        console.print(_flow_table(made))
        if flows > FLOWS_SHOWN:
            console.print(
                f"\nThe largest {FLOWS_SHOWN} of {flows:,} flows with demand; --json lists them all."
            )


def _read_plan(path: Path) -> Plan:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_PLAN_MIB * 2**20 + 1)
        if len(data) > MAX_PLAN_MIB * 2**20:
            raise SteeringError(f"{path}: is over {MAX_PLAN_MIB} MiB, the most that --previous reads")
        # PowerShell saves redirected output as UTF-16.
        return parse_plan(data.decode(json.detect_encoding(data)), str(path))
    except OSError as error:
        raise SteeringError(f"{path}: cannot read the previous plan: {error.strerror}") from None
    except UnicodeDecodeError:
        raise SteeringError(f"{path}: is not text; give a plan as `steering plan --json` prints it") from None


def _summary(made: Plan, measures: Measures, previous: Plan | None) -> str:
    parts = [f"demand {number(measures.demand)}", f"{percent(measures.origin_share)} to the origin"]
    if measures.mean_latency_ms is not None:
        parts.append(f"mean latency {number(measures.mean_latency_ms)} ms")
    if measures.spending is not None:
        parts.append(f"spending {number(measures.spending)}")
    if measures.missed_preference_share is not None:
        parts.append(f"{percent(measures.missed_preference_share)} misses its first preference")
    lines = [f"Plan {made.version} ({made.policy}): {', '.join(parts)}"]
    if previous:
        moved, cold = percent(measures.moved_share), percent(measures.cold_share)
        lines.append(f"Since plan {previous.version}: {moved} moved, {cold} sent to a cold cache")
    return "\n".join(lines)


def _cache_table(made: Plan) -> Table:
    flows = Counter(cache for planned in made.flows.values() if planned.demand for cache in planned.units)
    result = table("cache", "capacity", "planned", "utilization", "flows")
    for name, (_, capacity, load, *_) in made.caches.items():
        result.add_row(name, number(capacity), number(load), percent(load / capacity), f"{flows[name]:,}")
    return result


def _flow_table(made: Plan) -> Table:
    result = table("group", "domain", "demand", left=2)
    result.add_column("units")
    for flow, planned in sorted(made.flows.items(), key=lambda item: -item[1].demand)[:FLOWS_SHOWN]:
        if planned.demand:
            places = [*planned.units.items(), ("(origin)", planned.origin_units)]
            split = ", ".join(f"{name} ×{count}" for name, count in places if count)
            group = flow.group.removeprefix(IPV6_ROW) + " (IPv6)" * flow.group.startswith(IPV6_ROW)
            result.add_row(group, flow.domain, number(planned.demand), split)
    return result
