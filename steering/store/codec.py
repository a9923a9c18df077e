"""The stored form of each kind of data.

A change to any form here needs a new `FORMAT`, a reader for the old form, and samples beside those in
tests/store/samples.
"""

from array import array
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

from steering.model.budgets import Budgets
from steering.model.conditions import Conditions, Feedback
from steering.model.fleet import Fleet
from steering.model.grid import Grid, HitRatios, Loads
from steering.model.health import CacheHealth, Health
from steering.model.lww_map import Entry, LwwMap
from steering.model.paths import Closure, Paths, Trial
from steering.model.plan import MAX_UNITS, CachePlan, FlowTable, Plan, Split
from steering.model.plan_record import Change, PlanRecord, Trigger
from steering.model.report import FlowReports, ObjectReport, QueryCounts, Report
from steering.model.split_texts import SplitTexts
from steering.store import old_formats
from steering.store.budget_codec import read_budgets, write_budgets
from steering.store.framing import Codec
from steering.store.pages import Pages


def _write_grid(grid: Grid, pages: Pages) -> list[str]:
    return pages.put_json([grid.rows, grid.columns])


def _read_grid(names: Any, pages: Pages) -> Grid:
    return Grid(*map(tuple, pages.get_json(names)))


def _write_figures(figures: Loads | HitRatios, pages: Pages) -> Any:
    return [_write_grid(figures.grid, pages), pages.put_array(figures.cells)]


def _read_figures(data: Any, pages: Pages) -> tuple[Grid, "array[float]"]:
    pages.fetch(*data)
    grid = _read_grid(data[0], pages)
    return grid, pages.get_array(data[1], array("d"), len(grid))


def _write_plan(plan: Plan, pages: Pages) -> Any:
    return {
        "version": plan.version,
        "epoch": plan.epoch,
        "policy": plan.policy,
        "caches": plan.caches,
        "orders": entries_to_json(plan.entries),
        "fleet": pages.put_bytes(plan.fleet.encoded),
        "grid": _write_grid(plan.table.grid, pages),
        "splits": pages.put_bytes(plan.table.encoded_splits),
        "split_of": pages.put_array(plan.table.split_of),
        "demand": pages.put_array(plan.table.demand),
    }


def _read_plan(data: Any, pages: Pages, with_demand: bool = True) -> Plan:
    pages.fetch(data["grid"], data["fleet"], data["splits"], data["split_of"], data["demand"] * with_demand)
    grid = _read_grid(data["grid"], pages)
    splits: Sequence[Split] | None = None if with_demand else SplitTexts.read(pages.get_bytes(data["splits"]))
    if splits is None:
        splits = [Split(tuple(map(tuple, units)), origin) for units, origin in pages.get_json(data["splits"])]
    split_of = pages.get_array(data["split_of"], array("I"), len(grid))
    demand = (
        pages.get_array(data["demand"], array("d"), len(grid)) if with_demand else array("d", [0]) * len(grid)
    )
    return _checked_plan(data, FlowTable(grid, splits, split_of, demand), pages)


def _read_plan_2(data: Any, pages: Pages, with_demand: bool = True) -> Plan:
    return _read_plan(old_formats.with_fleet(data, pages), pages, with_demand)


def _read_plan_1(data: Any, pages: Pages) -> Plan:
    return _checked_plan(old_formats.with_fleet(data, pages), old_formats.read_flows(data), pages)


def _checked_plan(data: Any, flows: FlowTable, pages: Pages) -> Plan:
    splits = flows.splits.without_names() if isinstance(flows.splits, SplitTexts) else flows.splits
    for counts, origin_units in {(tuple(map(itemgetter(1), units)), origin) for units, origin in splits}:
        if min(counts, default=1) < 1 or not 0 <= origin_units <= MAX_UNITS - sum(counts):
            raise ValueError("impossible units")
    if max(flows.split_of, default=0) >= len(flows.splits):
        raise ValueError("no such split")
    caches = {
        name: CachePlan(state, most, load, tuple(dead))
        for name, (state, most, load, dead) in data["caches"].items()
    }
    entries, fleet = _entries_from_json(data["orders"]), Fleet.decode(pages.get_bytes(data["fleet"]))
    return Plan(data["policy"], flows, caches, int(data["version"]), data["epoch"], entries, fleet)


def entries_to_json(entries: LwwMap) -> dict[str, Any]:
    """An entry with no detail keeps the form that a controller of format 1 reads."""
    return {key: entry if entry.detail else entry[:3] for key, entry in entries.items()}


def _entries_from_json(data: Any) -> LwwMap:
    return {key: Entry(*entry) for key, entry in data.items()}


def _write_report(report: Report, pages: Pages) -> Any:
    names, *columns = vars(FlowReports.of(report.flows)).values()
    return {**vars(report), "flows": [names, len(columns[0]), *map(pages.put_array, columns)]}


def _write_report_2(report: Report, pages: Pages) -> Any:
    return {
        key: value
        for key, value in _write_report(report, pages).items()
        if key not in old_formats.NEWER_IN_REPORTS
    }


def _read_report(data: Any, pages: Pages) -> Report:
    names, length, *stored = data["flows"]
    columns: Any = (
        pages.get_array(own, array(kind), length) for own, kind in zip(stored, "IIdd", strict=True)
    )
    return _read_report_1(data | {"flows": FlowReports(tuple(names), *columns)}, pages)


def _read_report_1(data: Any, _: Pages) -> Report:
    return Report(**data | {"objects": tuple(map(ObjectReport._make, data["objects"]))})


def _write_conditions(conditions: Conditions, pages: Pages) -> Any:
    """Leaves out demand, states and dead addresses, which the plan has. Feedback is stored separately."""
    stored: Any = {
        "background": conditions.background,
        "hit_ratios": conditions.hit_ratios,
        "domain_hit_ratios": _write_figures(HitRatios.of(conditions.domain_hit_ratios), pages),
        "ramps": conditions.ramps,
        "ipv6_shares": conditions.ipv6_shares,
    }
    stored |= {"paths": _write_paths(conditions.paths, pages)} if conditions.paths else {}
    return stored | ({"budgets": write_budgets(conditions.budgets, pages)} if conditions.budgets else {})


def _write_paths(paths: Paths, pages: Pages) -> Any:
    tables = {"round_trips": paths.round_trips, "habits": paths.habits}
    return {
        **{
            name: getattr(paths, name)
            for name in ("clock", "closures", "trials", "credit", "distrusted", "is_news")
        },
        "grid": _write_grid(paths.grid, pages),
        "tables": {name: [pages.put_array(own), len(own)] for name, own in tables.items()},
    }


def _read_paths(data: Any, pages: Pages) -> Paths:
    pages.fetch(data["grid"], *(names for names, _ in data["tables"].values()))
    tables = {name: pages.get_array(own, array("d"), size) for name, (own, size) in data["tables"].items()}
    closures = (Closure(group, tuple(caches), *rest) for group, caches, *rest in data["closures"])
    trials = (
        Trial(row, domain, cache, Split(tuple(map(tuple, units)), origin), *rest)
        for row, domain, cache, (units, origin), *rest in data["trials"]
    )
    return Paths(
        clock=data["clock"],
        grid=_read_grid(data["grid"], pages),
        closures=tuple(closures),
        trials=tuple(trials),
        credit=data["credit"],
        distrusted=data["distrusted"],
        is_news=data["is_news"],
        round_trips=tables["round_trips"],
        habits=tables["habits"],
    )


def _read_conditions(data: Any, pages: Pages) -> Conditions:
    ratios = HitRatios(*_read_figures(data["domain_hit_ratios"], pages))
    paths = _read_paths(data["paths"], pages) if "paths" in data else Paths()
    budgets = read_budgets(data["budgets"], pages) if "budgets" in data else Budgets()
    return Conditions(**data | {"domain_hit_ratios": ratios, "paths": paths, "budgets": budgets})


def _read_conditions_1(data: Any, _: Pages) -> Conditions:
    return Conditions(**data | {"domain_hit_ratios": old_formats.read_hit_ratios(data["domain_hit_ratios"])})


def _write_query_counts(batch: QueryCounts, pages: Pages) -> Any:
    return [batch.node, batch.window_s, _write_figures(Loads.of(batch.counts), pages)]


def _read_query_counts(data: Any, pages: Pages) -> QueryCounts:
    return QueryCounts(data[0], data[1], Loads(*_read_figures(data[2], pages)))


def _health_to_json(health: Health) -> Any:
    """A cache that neither waits nor has joined keeps the form that a controller of format 1 reads."""
    caches = {name: c if c.waiting or c.joined else c[:5] for name, c in health.caches.items()}
    return {**vars(health), "caches": caches}


def _health_from_json(data: Any) -> Health:
    caches = {name: CacheHealth(*cache) for name, cache in data["caches"].items()}
    dead = {name: tuple(addresses) for name, addresses in data.get("dead_addresses", {}).items()}
    return Health(caches, data["held_s"], dead, data.get("checks_held_s"))


def _record_to_json(record: PlanRecord) -> Any:
    """A figure that an older release lacks is left out unless it is in use, so that it can read the rest."""
    newer = ("spending", "missed_preference_share")
    fields = {key: value for key, value in asdict(record).items() if value is not None or key not in newer}
    return fields | {"triggers": [own if any(own[3:]) else own[:3] for own in record.triggers]}


def _record_from_json(data: Any) -> PlanRecord:
    triggers = (Trigger(*trigger) for trigger in data["triggers"])
    read = tuple(own._replace(changes=tuple(map(Change._make, own.changes))) for own in triggers)
    return PlanRecord(**data | {"triggers": read})


class PlanFeedback(NamedTuple):
    """Feedback, with the epoch and version of the plan that it belongs to.

    An older release publishes plans without replacing the stored feedback, which must then be ignored.
    """

    epoch: str
    version: int
    feedback: Feedback

    def of(self, plan: Plan) -> Feedback:
        return self.feedback if (self.epoch, self.version) == (plan.epoch, plan.version) else Feedback()


def _feedback_to_json(stored: PlanFeedback) -> Any:
    feedback = stored.feedback
    return {
        "epoch": stored.epoch,
        "version": stored.version,
        "excess": dict(feedback.excess),
        "unruly": sorted(feedback.weights_ignored),
        "unlisted": dict(feedback.unlisted),
        "disbelieved": dict(feedback.disbelieved),
    }


def _feedback_from_json(data: Any) -> PlanFeedback:
    feedback = Feedback(
        data["excess"],
        frozenset(data["unruly"]),
        data["unlisted"],
        data.get("disbelieved", {}),
    )
    return PlanFeedback(data["epoch"], data["version"], feedback)


PLAN: Codec[Plan] = Codec({3: _write_plan}, {1: _read_plan_1, 2: _read_plan_2, 3: _read_plan})
ROUTES: Codec[Plan] = Codec(
    PLAN.writers,
    {1: _read_plan_1, 2: partial(_read_plan_2, with_demand=False), 3: partial(_read_plan, with_demand=False)},
)
"""A plan as a DNS node reads it. It leaves out demand, which is most of the pages and always changes."""
CONDITIONS: Codec[Conditions] = Codec(
    {3: _write_conditions}, {1: _read_conditions_1, 2: _read_conditions, 3: _read_conditions}
)
REPORT: Codec[Report] = Codec(
    {1: old_formats.write_report, 2: _write_report_2, 3: _write_report},
    {1: _read_report_1, 2: _read_report, 3: _read_report},
)
QUERY_COUNTS: Codec[QueryCounts] = Codec(
    {1: old_formats.write_query_counts, 2: _write_query_counts},
    {1: old_formats.read_query_counts, 2: _read_query_counts},
)
FEEDBACK = Codec.plain(_feedback_to_json, _feedback_from_json)
RECORD = Codec.plain(_record_to_json, _record_from_json)
HEALTH: Codec[Health] = Codec.plain(_health_to_json, _health_from_json)
LWW_MAP: Codec[LwwMap] = Codec.plain(entries_to_json, _entries_from_json)
CATALOG: Codec[dict[str, Any]] = Codec.plain(dict, dict)
