"""Logins, certificates and databases, with sentinels."""

import re
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
import redis

from steering.config.errors import ConfigError
from steering.config.sections.redis import RedisSettings
from steering.model.challenges import Edit
from steering.model.purges import Progress, Purge
from steering.model.report import Source
from steering.store import connection, keys
from steering.store.errors import StoreError
from steering.store.store import Store
from tests.config.writing import load
from tests.store.examples import FLOW, HEALTH, REPORT, edition, put_drain
from tests.support.machine import free_port, wait_for
from tests.support.needs import need_program
from tests.support.servers import Server
from tests.support.site import VIDEO, small_config

MANUAL = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
SERVER_ACL, SENTINEL_ACL = re.findall(r"^user steering .*", MANUAL, re.MULTILINE)
PASSWORDS = {"password": "PASSWORD", "sentinel_password": "SENTINEL_PASSWORD"}


def certificate_for(name, folder):
    folder.mkdir()
    certificate, key = str(folder / "certificate.pem"), str(folder / "key.pem")
    request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN={name}"
    files = ["-addext", f"subjectAltName=DNS:{name}", "-out", certificate, "-keyout", key]
    command = [need_program("openssl", "openssl"), *request.split(), *files]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key


class Guarded:
    """A primary and a sentinel with the manual's ACLs, and a certificate that names no address."""

    def __init__(self, folder, spawn):
        need_program("redis-server", "redis-server")
        certificate, key = certificate_for("redis.internal", folder / "tls")
        tls = [f"tls-cert-file {certificate}", f"tls-key-file {key}", f"tls-ca-cert-file {certificate}"]
        tls.append("tls-replication yes")
        self.port, watch_port = free_port(), free_port()
        self.primary = Server(
            folder / "redis", spawn, f"tls-port {self.port}", *tls, SERVER_ACL, password="admin"
        ).start()
        watch = [f"sentinel monitor steering 127.0.0.1 {self.port} 1", "sentinel auth-pass steering admin"]
        lines = [f"tls-port {watch_port}", *tls, *watch, SENTINEL_ACL]
        self.sentinel = Server(folder / "sentinel", spawn, *lines, sentinel=True, password="admin").start()
        self.tls = {
            "ca": certificate,
            "certificate": certificate,
            "key": key,
            "server_name": "redis.internal",
        }
        self.settings = {
            "sentinels": [f"127.0.0.1:{watch_port}"],
            "database": 3,
            "username": "steering",
            "sentinel_username": "steering",
            "tls": self.tls,
        }

    def open(self, **changes):
        return Store.open(RedisSettings(**self.settings | PASSWORDS | changes), self.primary.folder)

    def violations(self):
        return self.primary.client.acl_log() + self.sentinel.client.acl_log()


@pytest.fixture
def guarded(tmp_path, spawn):
    return Guarded(tmp_path, spawn)


def use_all_of(store):
    first, second = store.lease(), store.lease()
    assert first.hold(10)
    assert not second.hold(10)
    assert store.plans.write(edition(1, trigger="drain"), HEALTH, store.plans.head(), first)
    assert first.write_health(HEALTH)
    assert first.write_catalogs({"a": {}})
    store.plans.edition(), store.plans.routes(), store.plans.history(1), store.plans.catalogs()
    put_drain(store, "a")
    store.entries.remove(["drain/a"])
    store.reports.put(REPORT)
    summaries = store.snapshot().summaries
    assert store.reports.get(summaries) == [REPORT]
    store.reports.remove(summaries)
    store.reports.put(replace(REPORT, bandwidth_mbps=2.5e-7))
    assert list(store.reports.take_bandwidths().values()) == [pytest.approx(2.5e-7)]
    assert store.reports.take_bandwidths() == {}
    store.put_query_counts("node", {FLOW: 1}, 1.0)
    assert list(store.take_query_counts())
    assert store.challenges.edit([Edit("add", b"\0", b"\1a")])
    store.challenges.poll()
    assert store.purges.append(store.purges.last(), [Purge(1, 0, ("h/a",), False, "")], 5)
    store.purges.note(Source("a", ""), Progress(1.0, 1, ""))
    store.purges.newest(None), store.purges.forget(store.purges.progress())
    first.release()


def test_the_manuals_acl_allows_all_that_the_store_does_and_no_more(guarded):
    use_all_of(guarded.open())
    assert guarded.violations() == []
    ran = {name.removeprefix("cmdstat_") for name in guarded.primary.client.info("commandstats")}
    assert set(re.findall(r"\+(\w+)", SERVER_ACL)) - ran == set()
    assert set(guarded.primary.client.info("keyspace")) == {"db3"}


@pytest.mark.slow
def test_the_service_runs_under_the_manuals_acl(guarded, make_site):
    environment = {f"STEERING_REDIS_{key.upper()}": value for key, value in PASSWORDS.items()}
    caches = {name: cache | {"storage": "1GB"} for name, cache in small_config()["caches"].items()}
    site = make_site(environment, redis=guarded.settings, caches=caches)
    process = site.start()
    site.report("lon-1", 10, objects=[{"host": VIDEO, "path": "/a", "rate": 1, "size": 1}])
    site.api.put("/v1/caches/fra-1/drain").raise_for_status()
    wait_for(lambda: "fra-1" not in site.answer("berlin"), "the drain")
    wait_for(lambda: site.api.get("/v1/caches/lon-1/catalog").is_success, "a catalog")
    site.wait_for_plans(10, lambda: site.answer("rome"))
    assert site.get("/v1/history")["plans"]
    assert process.stop() == 0
    assert guarded.violations() == []
    assert "PASSWORD" not in process.log


def test_the_released_acls_go_on_working_and_are_broken_once(guarded):
    guarded.primary.client.execute_command("ACL SETUSER steering -role")
    guarded.sentinel.client.execute_command("ACL SETUSER steering -@all +sentinel|masters")
    store = guarded.open()
    for _ in range(2):
        use_all_of(store)
        store.rest()
    assert [violation["count"] for violation in guarded.violations()] == [1, 1]


def test_only_the_named_authority_is_trusted(guarded, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", guarded.tls["ca"])
    assert guarded.open(tls=guarded.tls | {"ca": None}).snapshot()
    stranger, _ = certificate_for("other.internal", tmp_path / "other")
    url = {"url": f"rediss://127.0.0.1:{guarded.port}", "sentinels": (), "database": None}
    in_url = url | {"url": f"{url['url']}?ssl_ca_certs={stranger}"}
    for way, ca in (({}, stranger), (url, stranger), (in_url, None)):
        with pytest.raises(StoreError, match="certificate verify failed"):
            guarded.open(tls=guarded.tls | {"ca": ca}, **way).snapshot()


@pytest.mark.slow
@pytest.mark.parametrize("acl", ["+@all", "-@all +sentinel|masters"])
def test_the_new_primary_is_found_while_a_replica_keeps_the_failover_from_ending(tmp_path, spawn, acl):
    need_program("redis-server", "redis-server")
    old = Server(tmp_path / "old", spawn).start()
    new, stuck = (
        Server(tmp_path / name, spawn, f"replicaof 127.0.0.1 {old.port}", *more).start()
        for name, more in (("new", []), ("stuck", ["replica-priority 0", "rename-command SLAVEOF ''"]))
    )
    watch = f"sentinel monitor steering 127.0.0.1 {old.port} 1", f"user steering on >secret {acl}"
    wait_for(lambda: old.client.info("replication")["connected_slaves"] == 2, "the replicas")
    sentinels = [Server(tmp_path / f"s{n}", spawn, *watch, sentinel=True).start() for n in range(2)]
    login = {"sentinel_username": "steering", "sentinel_password": "secret"}
    store = Store.open(RedisSettings(sentinels=[f"127.0.0.1:{s.port}" for s in sentinels], **login), tmp_path)
    put_drain(store, "before")
    first = sentinels[0].client
    wait_for(lambda: first.sentinel_master("steering")["num-other-sentinels"], "the other sentinel")
    wait_for(lambda: first.sentinel_failover("steering"), "the failover", ignoring=redis.ResponseError)

    def writes_to_the_new_one():
        store.rest()
        return put_drain(store, "after") and new.client.hexists(keys.LWW_MAP, "drain/after")

    wait_for(lambda: new.client.role()[0] == b"master", "the promotion", ignoring=redis.ConnectionError)
    new.client.delete(keys.LWW_MAP)
    wait_for(
        writes_to_the_new_one, "a drain at the new primary", ignoring=(StoreError, redis.ConnectionError)
    )
    assert first.sentinel_master("steering")["port"] == old.port, (
        "the failover has ended, so this shows nothing"
    )
    assert stuck.client.info("replication")["master_port"] == old.port


def test_a_url_can_name_an_address_that_the_certificate_lacks(guarded):
    url = f"rediss://127.0.0.1:{guarded.port}/2"
    assert guarded.open(url=url, sentinels=(), database=None).snapshot()


def test_each_mistake_is_named_and_no_other_is_blamed(guarded, tmp_path):
    stranger, strangers_key = certificate_for("other.internal", tmp_path / "other")
    mistakes = [
        (
            {"tls": guarded.tls | {"server_name": None}},
            "not valid for '127.0.0.1'.*set redis.tls.server_name",
        ),
        ({"tls": guarded.tls | {"server_name": "x.internal"}}, "not valid for 'x.internal'"),
        ({"tls": guarded.tls | {"ca": stranger}}, "certificate verify failed.*check redis.tls.ca"),
        ({"tls": guarded.tls | {"ca": strangers_key}}, "key.pem holds no certificate"),
        ({"tls": guarded.tls | {"key": strangers_key}}, "is not a PEM certificate with its unencrypted key"),
        ({"tls": guarded.tls | {"certificate": None, "key": None}}, "redis.tls.certificate"),
        ({"tls": None}, "redis.tls"),
        ({"sentinels": [f"127.0.0.1:{guarded.sentinel.port}"]}, "TLS"),
        ({"sentinels": [f"127.0.0.1:{free_port()}"]}, "cannot reach sentinel .*Connection refused$"),
        ({"service": "other"}, "watches steering: check redis.service"),
        ({"database": 99}, "DB index is out of range"),
        (
            {"sentinel_username": None},
            "sentinel .* refuses the login.*sentinel_username and sentinel_password",
        ),
        ({"sentinel_password": "WRONG_PASSWORD"}, "sentinel .* refuses the login"),
        ({"password": "WRONG_PASSWORD"}, "^Redis service .* refuses the login.*the user name and password"),
    ]
    for changes, words in mistakes:
        with pytest.raises(StoreError, match=words) as caught:
            guarded.open(**changes).snapshot()
        assert ("check sentinel_" in str(caught.value) or "the user name" in str(caught.value)) == (
            "login" in words
        )
        assert "PASSWORD" not in str(caught.value)


def test_the_primary_stays_in_use_while_every_sentinel_is_away(guarded, monkeypatch, caplog):
    monkeypatch.setattr(connection, "RENEW_S", 0.1)
    store = guarded.open()
    store.snapshot()
    guarded.sentinel.process.stop()
    wait_for(lambda: store.snapshot() and "cannot reach sentinel" in caplog.text, timeout=10)
    store.reports.put(REPORT)


@pytest.mark.slow
def test_a_sentinel_that_missed_a_failover_is_passed_over(tmp_path, spawn):
    old, new = (Server(tmp_path / name, spawn).start() for name in ("old", "new"))
    new.client.hset(keys.PLAN, mapping={"epoch": "new", "version": 1})

    def sentinel(name, primary, epoch):
        watch = (
            f"sentinel monitor steering 127.0.0.1 {primary.port} 9",
            f"sentinel config-epoch steering {epoch}",
        )
        return Server(tmp_path / name, spawn, *watch, sentinel=True).start()

    sentinels = [sentinel("first", new, 1), sentinel("behind", old, 0), sentinel("last", new, 1)]
    store = Store.open(RedisSettings(sentinels=[f"127.0.0.1:{s.port}" for s in sentinels]), tmp_path)
    assert store.plans.head()
    sentinels[0].process.stop()
    new.client.client_pause(2500)
    with pytest.raises(StoreError):
        store.plans.head()
    assert store.plans.head()


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ("{url: 'redis://a/1', database: 2}", "end the url with /2"),
        ("{sentinels: [a:26379], database: -1}", "redis.database"),
        ("{url: 'rediss://a', tls: {server_name: 'a:6379'}}", "must be a host name"),
        ("{url: 'rediss://a', tls: {server_name: ''}}", "must be a host name"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(written, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ConfigError, match=words):
        load(redis=written)


def test_a_url_from_the_environment_replaces_the_sentinels_database_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = load(
        environ={"STEERING_REDIS": "redis://new/1"}, redis="{sentinels: [a:1], database: 2}"
    ).redis
    assert (settings.sentinels, settings.database) == ((), None)
