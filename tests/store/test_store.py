import os
import shutil
from array import array
from dataclasses import replace

import pytest

from steering.config.sections.redis import RedisSettings
from steering.model.conditions import Feedback
from steering.model.edition import Head
from steering.model.grid import Grid, Loads
from steering.model.lww_map import Entry
from steering.model.report import Source
from steering.store import codec, keys
from steering.store.embedded import EmbeddedServer
from steering.store.errors import FormatError, NewerFormat, StoreError
from steering.store.follower import PlanFollower
from steering.store.pages import Pages
from steering.store.plans import HISTORY_LENGTH
from steering.store.reports import MAX_INSTANCES, TooManyInstances
from steering.store.store import MAX_QUERY_BATCHES, MAX_QUERY_BYTES, Store
from tests.promises.release import COMMITS, SAMPLES
from tests.store.examples import CONDITIONS, FEEDBACK, FLOW, HEALTH, REPORT, edition, put_drain
from tests.support.machine import free_port, wait_for


def put(store, *arguments, **options):
    assert store.plans.write(edition(*arguments, **options), HEALTH, store.plans.head(), None)


@pytest.mark.parametrize("folder", ["state", "long with spaces " * 10])
def test_the_embedded_store_keeps_plan_and_drains_over_a_restart(tmp_path, folder):
    store = Store.open(None, tmp_path / folder)
    with EmbeddedServer(tmp_path / folder):
        put(store, 7)
        entry = put_drain(store, "a")
    with pytest.raises(StoreError, match="cannot reach the embedded store"):
        store.snapshot()
    with EmbeddedServer(tmp_path / folder):
        assert store.plans.edition().plan == edition(7).plan
        assert store.snapshot().entries == {"drain/a": entry}


@pytest.mark.parametrize("size", [0, 5, 200])
def test_the_embedded_store_sets_a_damaged_snapshot_aside_and_starts_empty(tmp_path, caplog, size):
    store = Store.open(None, tmp_path)
    with EmbeddedServer(tmp_path):
        put(store, 7)
    os.truncate(tmp_path / "store" / "dump.rdb", size)
    with EmbeddedServer(tmp_path):
        assert store.plans.head() is None
    assert "is damaged" in caplog.text
    assert (tmp_path / "store" / "dump.rdb.refused").stat().st_size == size


@pytest.mark.parametrize("name", ["*.incr.aof", "*.base.rdb", "*.manifest"])
@pytest.mark.parametrize("lost", [False, True], ids=["zeroed", "lost"])
def test_so_it_does_with_a_releases_damaged_append_only_file(tmp_path, caplog, name, lost):
    shutil.copytree(SAMPLES / COMMITS[-1] / "state_dir" / "store", tmp_path / "store")
    (path,) = (tmp_path / "store" / "appendonlydir").glob(name)
    if lost and name != "*.manifest":
        path.unlink()
    else:
        path.write_bytes(bytes(0 if lost else path.stat().st_size))
    with EmbeddedServer(tmp_path):
        assert Store.open(None, tmp_path).plans.head() is None
    assert "is damaged" in caplog.text
    assert any((tmp_path / "store" / "appendonlydir.refused").iterdir())


def test_a_second_process_shares_the_running_server_and_leaves_it_running(store, tmp_path):
    with EmbeddedServer(tmp_path):
        put(store, 1)
    assert store.plans.head() == Head("a1b2", 1)


def put_with_feedback(store, version):
    written = replace(edition(version), conditions=replace(CONDITIONS, feedback=FEEDBACK.feedback))
    assert store.plans.write(written, HEALTH, store.plans.head(), None)


def test_feedback_is_read_back_with_its_plan_and_leaves_the_conditions_as_they_were_stored(store, raw):
    put_with_feedback(store, 7)
    assert store.plans.edition().conditions.feedback == FEEDBACK.feedback
    assert raw.hget(keys.PLAN, "conditions") == codec.CONDITIONS.head(CONDITIONS, Pages())
    put(store, 8)
    assert store.plans.edition().conditions.feedback == Feedback()


@pytest.mark.parametrize(
    "left", [None, b"damaged", codec.FEEDBACK.encode(FEEDBACK)], ids=["none", "damaged", "stale"]
)
def test_a_plan_opens_without_feedback_of_its_own(store, raw, left):
    """A release that knows no feedback writes none, and leaves that of an earlier plan in place."""
    put_with_feedback(store, 43)
    raw.hdel(keys.PLAN, "feedback")
    if left:
        raw.hset(keys.PLAN, "feedback", left)
    found = store.plans.edition()
    assert (found.plan, found.conditions.feedback) == (edition(43).plan, Feedback())
    assert found.conditions.background == CONDITIONS.background


def test_a_missing_tls_file_is_named(tmp_path):
    settings = RedisSettings(url=f"rediss://127.0.0.1:{free_port()}", tls={"ca": tmp_path / "absent.pem"})
    with pytest.raises(StoreError, match=r"cannot read .*absent\.pem"):
        Store.open(settings, tmp_path).snapshot()


def test_a_leader_whose_lease_has_passed_on_can_write_nothing(store):
    old, new = store.lease(), store.lease()
    assert old.hold(5)
    assert not new.hold(5)
    old.hold(0.01)
    wait_for(lambda: new.hold(5))
    assert not store.plans.write(edition(1), HEALTH, None, old)
    assert not old.write_health(HEALTH)
    assert not old.write_catalogs({"a": {}})
    old.release()
    assert store.plans.write(edition(1), HEALTH, None, new)


def test_a_lease_cannot_be_stretched_by_a_clock_that_is_behind(store, raw):
    raw.set(keys.LEASE, "dead", px=3_600_000)
    assert not store.lease().hold(1)
    assert raw.pttl(keys.LEASE) <= 10_000


def test_a_plan_is_written_only_on_top_of_the_one_that_it_follows(store):
    put(store, 1)
    assert not store.plans.write(edition(2), HEALTH, None, None)
    assert not store.plans.write(edition(2), HEALTH, Head("other", 1), None)


def test_history_is_bounded_and_routine_plans_do_not_push_events_out(store):
    put(store, 1, trigger="drain")
    for version in range(2, HISTORY_LENGTH + 5):
        put(store, version)
    assert len(store.plans.history(10 * HISTORY_LENGTH)) == HISTORY_LENGTH
    assert [record.version for record in store.plans.history(10, routine=False)] == [1]


def test_instances_are_bounded_and_removal_makes_room(store):
    for number in range(MAX_INSTANCES):
        store.reports.put(replace(REPORT, instance=str(number)))
    with pytest.raises(TooManyInstances):
        store.reports.put(REPORT)
    summaries = store.snapshot().summaries
    store.reports.put(replace(REPORT, instance="0", load=1.0))
    store.reports.remove(summaries)
    store.reports.put(REPORT)
    assert set(store.snapshot().summaries) == {Source("fra-1", "0"), Source("fra-1", "rack/2")}
    assert store.reports.get([Source("fra-1", "rack/2")]) == [REPORT]


def test_query_counts_are_bounded_when_nobody_takes_them(store, raw):
    for _ in range(MAX_QUERY_BATCHES + 3):
        store.put_query_counts("node", {FLOW: 1}, 2.0)
    assert raw.ttl(keys.QUERIES) > 0
    assert len(list(store.take_query_counts())) == MAX_QUERY_BATCHES
    assert list(store.take_query_counts()) == []


@pytest.mark.slow
def test_large_query_counts_are_bounded_in_bytes(store, raw):
    grid = Grid(tuple(f"g{n}" for n in range(1000)), tuple(f"d{n}.example.com" for n in range(500)))
    counts = Loads(grid, array("d", (n**0.5 for n in range(len(grid)))))
    raw.set(keys.FORMAT, 2)
    for _ in range(50):
        store.put_query_counts("node", counts, 2.0)
    assert MAX_QUERY_BYTES / 2 < raw.memory_usage(keys.QUERIES) < MAX_QUERY_BYTES * 1.3


def test_copies_merge_without_losing_or_reviving_a_drain(store):
    first = {"drain/a": Entry(5, True, ""), "drain/b": Entry(9, True, "")}
    second = {"drain/a": Entry(6, False, ""), "drain/b": Entry(8, False, ""), "drain/c": Entry(1, True, "")}
    for copy in (first, second, first):
        store.entries.merge(copy)
    active = {key: entry.active for key, entry in store.snapshot().entries.items()}
    assert active == {"drain/a": False, "drain/b": True, "drain/c": True}


def test_an_entry_outranks_one_from_a_store_whose_clock_was_ahead(store):
    ahead = Entry(9 * 10**15, True, "")
    assert put_drain(store, "a", False, known={"drain/a": ahead}).version > ahead.version


def test_data_of_a_newer_release_is_refused(store, raw):
    put(store, 1)
    assert raw.incr(keys.FORMAT) == 4
    with pytest.raises(NewerFormat, match="format 4"):
        store.snapshot()


def test_a_follower_hands_on_each_plan_and_saves_it(store, tmp_path):
    follower = PlanFollower(store, tmp_path)
    assert (follower.saved(), follower.poll()) == (None, None)
    put(store, 1)
    plan = edition(1).plan
    without_demand = replace(plan, flows={flow: own._replace(demand=0) for flow, own in plan.flows.items()})
    assert (follower.poll(), follower.file.confirm(60)) == (without_demand, None)
    assert PlanFollower(store, tmp_path).saved() == without_demand
    assert follower.poll() is None


def test_a_follower_skips_a_rolled_back_plan_and_follows_a_new_epoch(store, tmp_path):
    follower = PlanFollower(store, tmp_path)
    followed = []
    for version, epoch in [(9, "a"), (4, "a"), (10, "b"), (5, "a"), (1, "c")]:
        put(store, version, epoch)
        followed.append(follower.poll() is not None)
    assert followed == [True, False, True, False, True]


def test_a_follower_gives_in_when_controllers_build_on_a_rolled_back_plan(store, tmp_path):
    follower = PlanFollower(store, tmp_path)
    for version in (9, 4, 5):
        put(store, version)
        plan = follower.poll()
    assert plan.version == 5


def test_a_follower_refuses_a_damaged_plan_once_and_keeps_its_saved_one(store, raw, tmp_path):
    follower = PlanFollower(store, tmp_path)
    put(store, 1)
    follower.poll()
    raw.hset(keys.PLAN, mapping={"version": 2, "plan": b"steering 1\nrubbish"})
    with pytest.raises(FormatError, match="damaged"):
        follower.poll()
    assert follower.poll() is None
    assert (follower.file.confirm(60), follower.saved().version) == (None, 1)
