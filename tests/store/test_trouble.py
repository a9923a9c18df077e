"""A store that moves, or that can be read but not written."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from controller.core.heartbeats import MAX_GAP_S, Listener
from steering.config.sections.redis import RedisSettings
from steering.model.lww_map import Draft
from steering.model.report import Source, Summary
from steering.store import connection, keys, writer
from steering.store.embedded import server_program
from steering.store.errors import StoreError
from steering.store.store import Store
from tests.store.examples import HEALTH, REPORT, edition, put_drain
from tests.support import servers
from tests.support.machine import wait_for
from tests.support.servers import UNWRITABLE, Managed, Server

pytestmark = pytest.mark.slow
REASONS = {
    "READONLY": "read only replica",
    "OOM": "maxmemory",
    "MISCONF": "MISCONF",
    "NOREPLICAS": "NOREPLICAS",
    "NOPERM": "can't run this command|no permissions",
    "PAUSE": "Timeout",
}


@pytest.fixture(autouse=True)
def _short_timeout(monkeypatch):
    monkeypatch.setattr(connection, "TIMEOUT_S", 1.0)


@pytest.fixture(params=["installed", "embedded"])
def server(request, tmp_path, spawn, monkeypatch):
    if request.param == "embedded":
        monkeypatch.setattr(servers.shutil, "which", lambda _: server_program())
    return Server(tmp_path / "redis", spawn).start()


@pytest.fixture
def store(server, tmp_path):
    return Store.open(RedisSettings(url=server.url), tmp_path)


@pytest.fixture
def managed(tmp_path, spawn):
    managed = Managed(tmp_path, spawn)
    with closing(managed.proxy):
        yield managed


def trouble_after_a_tick(store, lease):
    try:
        lease.hold(10)
    except StoreError:
        assert store.write_trouble
    return store.write_trouble


@pytest.mark.parametrize("cause", UNWRITABLE)
def test_a_follower_finds_out_that_writes_fail_and_why_while_it_still_reads(server, store, caplog, cause):
    assert store.lease().hold(10)
    follower = store.lease()
    with UNWRITABLE[cause](server):
        trouble = wait_for(lambda: trouble_after_a_tick(store, follower), "the trouble", timeout=10)
        assert store.snapshot().head is None
        assert trouble_after_a_tick(store, follower)
    with pytest.raises(StoreError, match=REASONS[cause]):
        raise trouble
    assert "writes fail" in caplog.text
    assert trouble_after_a_tick(store, follower) is None


def test_a_full_store_still_takes_the_lease_plans_drains_and_reports(server, store):
    lease = store.lease()
    with UNWRITABLE["OOM"](server):
        assert lease.hold(10)
        assert store.plans.write(edition(1), HEALTH, None, lease)
        assert lease.write_health(HEALTH)
        entry = put_drain(store, "a")
        store.reports.put(REPORT)
        assert list(store.take_query_counts()) == []
        found = store.snapshot()
        assert (found.head.version, found.entries, len(found.summaries)) == (1, {"drain/a": entry}, 1)
        assert store.write_trouble


def test_a_write_that_fails_alone_is_trouble_until_it_works(server, store):
    lease = store.lease()
    server.client.set(keys.REPORT_SUMMARIES, "not a hash")
    with pytest.raises(StoreError):
        store.reports.put(REPORT)
    assert "WRONGTYPE" in str(trouble_after_a_tick(store, lease))
    server.client.delete(keys.REPORT_SUMMARIES)
    store.reports.put(REPORT)
    assert store.write_trouble is None


@pytest.mark.parametrize("rules", ["-hincrby", "-ltrim", "resetkeys ~steering:probe ~steering:lease"])
def test_an_acl_that_denies_only_some_writes_is_found_before_they_are_made(server, store, rules):
    server.client.execute_command("ACL", "SETUSER", "default", *rules.split())
    assert store.lease().hold(10)
    assert store.write_trouble


def test_writers_do_not_queue_behind_a_pause_and_are_let_through_after_it_without_a_probe(
    server, store, monkeypatch
):
    """A controller that must restore the plan first gets no further, and so does not probe."""
    monkeypatch.setattr(writer, "FAILURE_LIFE_S", 1.0)
    with UNWRITABLE["PAUSE"](server):
        assert trouble_after_a_tick(store, store.lease())
        started = time.monotonic()
        with pytest.raises(StoreError, match="Timeout"):
            store.reports.put(REPORT)
        assert time.monotonic() - started < connection.TIMEOUT_S
    wait_for(lambda: store.plans.write(edition(1), HEALTH, None, None), timeout=10, ignoring=StoreError)


def test_an_entry_is_checked_again_if_the_map_changes_meanwhile(store):
    seen = []

    def draft(entries):
        seen.append({key: entry.active for key, entry in entries.items()})
        if len(seen) < 3:
            put_drain(store, "b", len(seen) == 1)
        return {"drain/a": Draft(True, "")}

    store.entries.put(draft, {})
    assert seen == [{}, {"drain/b": True}, {"drain/b": False}]


@pytest.mark.parametrize("fate", Managed.FATES)
def test_a_reader_leaves_the_old_primary_and_closes_every_connection_to_it(
    managed, tmp_path, monkeypatch, fate
):
    monkeypatch.setattr(connection, "RENEW_S", 0.5)
    store = Store.open(RedisSettings(url=managed.settings), tmp_path)
    with ThreadPoolExecutor(8) as threads:
        assert not any(threads.map(lambda _: store.plans.head(), range(100)))
    with managed.failed_over(fate) as old:
        managed.primary().client.hset(keys.PLAN, mapping={"epoch": "new", "version": 1})
        wait_for(store.plans.head, "the new primary", timeout=10, ignoring=StoreError)
        wait_for(lambda: not managed.proxy.connections_to(old.port), "the sockets to close", timeout=10)


@pytest.mark.parametrize("fate", ["read-only", "hanging"])
def test_a_writer_moves_after_one_failure(managed, tmp_path, monkeypatch, fate):
    monkeypatch.setattr(connection, "RENEW_S", 3600)
    store = Store.open(RedisSettings(url=managed.settings), tmp_path)
    store.reports.put(REPORT)
    with managed.failed_over(fate):
        with pytest.raises(StoreError):
            store.reports.put(REPORT)
        store.reports.put(REPORT)


def test_open_connections_are_kept_while_no_new_one_can_be_made(managed, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(connection, "RENEW_S", 0.1)
    store = Store.open(RedisSettings(url=managed.settings), tmp_path)
    store.snapshot()
    managed.proxy.close()
    wait_for(lambda: store.snapshot() and "keeping the open connections" in caplog.text, timeout=10)
    store.reports.put(REPORT)


def test_time_without_writes_is_silence_only_as_far_as_other_reports_get_in():
    listener, dead, live = Listener(), Source("dead", ""), Source("live", "")
    stored = {dead: Summary(1, 0, None)}
    listener.look({}, 0, 0)
    for now in range(1, 101):
        heartbeats = listener.look(stored, now, now, writable=now == 1)
    assert heartbeats.silence == {"dead": 0}
    for now in range(101, 111):
        heartbeats = listener.look(stored | {live: Summary(now, 0, None)}, now, now, writable=False)
    assert heartbeats.silence == {"dead": MAX_GAP_S + 9, "live": 0}
