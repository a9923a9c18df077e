"""What travels between Redis and its readers follows what has changed."""

import random
from array import array
from dataclasses import replace
from itertools import count

import pytest

from steering.model.grid import Grid
from steering.model.plan import FlowPlan, FlowTable, Split
from steering.store import keys
from steering.store.connection import connect
from steering.store.errors import FormatError
from steering.store.follower import PlanFollower
from steering.store.store import Store
from tests.store.examples import FLOW, HEALTH, REPORT, edition

GRID = Grid(tuple(f"g{n}" for n in range(500)), tuple(f"d{n}" for n in range(500)))
SPLITS = [Split(), *(Split(((f"c{n}", 1),)) for n in range(200))]


def table(seed):
    chance = random.Random(seed)
    split_of = array("I", chance.choices(range(1, len(SPLITS)), k=len(GRID)))
    return FlowTable(GRID, SPLITS, split_of, array("d", (chance.random() for _ in range(len(GRID)))))


def put(store, version, flows):
    new = replace(edition(version), plan=replace(edition(version).plan, flows=flows))
    assert store.plans.write(new, HEALTH, store.plans.head(), None)


def traffic(raw, work):
    """The bytes that Redis takes in and sends out meanwhile."""
    before = raw.info("stats")
    work()
    after = raw.info("stats")
    return [after[key] - before[key] for key in ("total_net_input_bytes", "total_net_output_bytes")]


def test_a_small_change_sends_little_and_a_node_is_sent_no_demand(store, raw, tmp_path):
    first, follower = table(1), PlanFollower(Store.open(None, tmp_path), tmp_path)
    whole, _ = traffic(raw, lambda: put(store, 1, first))
    _, routes = traffic(raw, follower.poll)
    assert routes < whole / 4

    moved = replace(first, split_of=array("I", [1] * 500) + first.split_of[500:])
    assert traffic(raw, lambda: put(store, 2, moved))[0] < whole / 20
    assert traffic(raw, follower.poll)[1] < routes / 5
    assert follower.file.confirm(60) is None
    assert follower.saved().table.split_of == moved.split_of

    pages = raw.hlen(keys.PAGES)
    put(store, 3, replace(moved, demand=table(2).demand))
    assert traffic(raw, follower.poll)[1] < routes / 50
    assert raw.hlen(keys.PAGES) == pages
    assert Store.open(None, tmp_path).plans.edition().plan.table.demand == table(2).demand


def test_a_flow_without_demand_takes_next_to_no_room(store, raw):
    idle = FlowTable(GRID, SPLITS, array("I", [1]) * len(GRID), array("d", [0]) * len(GRID))
    assert traffic(raw, lambda: put(store, 1, idle))[0] < len(GRID) / 20


@pytest.mark.parametrize("left", [b"rubbish", None])
def test_the_next_plan_replaces_a_damaged_page_even_if_that_has_not_changed(store, raw, tmp_path, left):
    put(store, 1, edition(1).plan.flows)
    for name in raw.hkeys(keys.PAGES):
        raw.hset(keys.PAGES, name, left) if left else raw.hdel(keys.PAGES, name)
    follower = PlanFollower(Store.open(None, tmp_path), tmp_path)
    with pytest.raises(FormatError, match="damaged"):
        follower.poll()
    put(store, 2, edition(1).plan.flows)
    assert follower.poll().flows[FLOW].units == edition(1).plan.flows[FLOW].units
    assert Store.open(None, tmp_path).plans.edition().plan == edition(2).plan


def test_a_reader_catches_up_though_a_plan_is_published_during_each_of_its_round_trips(store, tmp_path):
    connection, versions = connect(None, tmp_path), count(2)
    use, follower = connection.use, PlanFollower(Store(connection), tmp_path)

    def overtaken():
        version = next(versions)
        put(store, version, {FLOW: FlowPlan(1.0, {f"c{version}": 1})})
        return use()

    put(store, 1, edition(1).plan.flows)
    connection.use = overtaken
    plan = follower.poll()
    assert plan.version == store.plans.head().version <= 5
    assert plan.flows[FLOW].units == {f"c{plan.version}": 1}


@pytest.mark.parametrize(("marked", "written"), [(None, 1), (1, 1), (2, 2)])
def test_reports_and_counts_are_written_as_the_last_publisher_can_read_them(store, raw, marked, written):
    if marked:
        raw.set(keys.FORMAT, marked)
    store.reports.put(REPORT)
    store.put_query_counts("node", {FLOW: 3}, 2.0)
    stored = [*raw.hvals(keys.REPORTS), *raw.lrange(keys.QUERIES, 0, -1)]
    assert [data.partition(b"\n")[0] for data in stored] == [b"steering %d" % written] * 2
    assert next(store.take_query_counts()).counts == {FLOW: 3}
