"""Redis servers and sentinels that stand apart from the product, as an operator's would."""

import shutil
import socket
from contextlib import contextmanager, nullcontext, suppress

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from steering.store.embedded import server_program
from tests.support.forwarder import Proxy
from tests.support.machine import free_port, wait_for


class Server:
    """It keeps its config file, and whatever it has been told to SAVE, over restarts."""

    def __init__(self, folder, spawn, *lines, sentinel=False, password=None):
        folder.mkdir(parents=True)
        self.folder, self.port, self._spawn, self._sentinel = folder, free_port(), spawn, sentinel
        self.url = f"redis://127.0.0.1:{self.port}/0"
        own = ["bind 127.0.0.1", f"port {self.port}", f'dir "{folder}"']
        if not sentinel:
            own += ['save ""', "repl-diskless-sync-delay 0"]
        if password:
            own += [f"requirepass {password}"] + ([] if sentinel else [f"masterauth {password}"])
        (folder / "server.conf").write_text("\n".join([*own, *lines, ""]))
        self.client = redis.Redis(
            "127.0.0.1",
            self.port,
            password=password,
            socket_timeout=2,
            retry=Retry(NoBackoff(), 0),
            protocol=2,
        )

    def start(self):
        mode = ["--sentinel"] if self._sentinel else []
        # The embedded store's program stands in on a machine that has only Python.
        program = shutil.which("redis-server") or server_program()
        self.process = self._spawn(program, self.folder / "server.conf", *mode, env={"LC_ALL": "C"})
        wait_for(self.client.ping, "Redis", ignoring=redis.RedisError)
        if self._sentinel:
            # After any stall of 2 s a sentinel would do nothing for 30, which on a noisy machine is for ever.
            with suppress(redis.ResponseError):  # Before Redis 7 that cannot be changed.
                self.client.execute_command("SENTINEL", "DEBUG", "tilt-period", 1000)
        return self


@contextmanager
def _configured(server, setting, value):
    before = server.client.config_get(setting)[setting]
    server.client.config_set(setting, value)
    yield
    server.client.config_set(setting, before)


@contextmanager
def _commanded(server, begin, end):
    server.client.execute_command(*begin.split())
    yield
    server.client.execute_command(*end.split())


@contextmanager
def _unable_to_save(server):
    (obstacle := server.folder / "dump.rdb").unlink(missing_ok=True)
    obstacle.mkdir()
    with _configured(server, "save", "3600 1"):
        server.client.bgsave()
        wait_for(lambda: server.client.info()["rdb_last_bgsave_status"] == "err", "the save to fail")
        yield
    obstacle.rmdir()


@contextmanager
def detached(server):
    """As a replica whose primary is gone: read-only, and with data that no longer changes."""
    with socket.socket() as nobody:
        nobody.bind(("127.0.0.1", 0))
        with _commanded(server, f"REPLICAOF 127.0.0.1 {nobody.getsockname()[1]}", "REPLICAOF NO ONE"):
            yield


UNWRITABLE = {
    "READONLY": detached,
    "OOM": lambda server: _configured(server, "maxmemory", 1),
    "MISCONF": _unable_to_save,
    "NOREPLICAS": lambda server: _configured(server, "min-replicas-to-write", 5),
    "NOPERM": lambda server: _commanded(server, "ACL SETUSER default -@write", "ACL SETUSER default +@all"),
    "PAUSE": lambda server: _commanded(server, "CLIENT PAUSE 600000 WRITE", "CLIENT UNPAUSE"),
}
"""Contexts in which a `Server` can be read, but not written."""


def _in_sync(servers):
    links = [server.client.info("replication").get("master_link_status") for server in servers]
    return set(links) == {None, "up"}


class Managed:
    """A primary and a replica behind one address, as a cloud offers them."""

    FATES = ("read-only", "hanging", "writable")
    """What may become of the old primary in a failover."""

    def __init__(self, folder, spawn):
        first = Server(folder / "redis-1", spawn).start()
        self.servers = [first, Server(folder / "redis-2", spawn, f"replicaof 127.0.0.1 {first.port}").start()]
        wait_for(self.in_sync, "the replica")
        self.proxy = Proxy(first.port)
        self.settings = f"redis://127.0.0.1:{self.proxy.port}"

    def primary(self):
        return next(server for server in self.servers if server.port == self.proxy.target)

    def in_sync(self):
        return _in_sync(self.servers)

    @contextmanager
    def failed_over(self, fate):
        """New connections go to the replica, and open ones stay. At the end, the old primary follows it."""
        old = self.primary()
        (new,) = (server for server in self.servers if server is not old)
        new.client.replicaof("NO", "ONE")
        self.proxy.target = new.port
        self.proxy.muted = old.port if fate == "hanging" else None
        with detached(old) if fate == "read-only" else nullcontext():
            yield old
        self.proxy.muted = None
        old.client.replicaof("127.0.0.1", new.port)


class Replicated:
    """A primary, a replica and three sentinels, all with passwords."""

    def __init__(self, folder, spawn, down_after_ms=1000):
        first = Server(folder / "redis-1", spawn, password="data-secret").start()
        second = Server(
            folder / "redis-2", spawn, f"replicaof 127.0.0.1 {first.port}", password="data-secret"
        )
        self.servers = [first, second.start()]
        wait_for(self.in_sync, "the replica")
        watch = (
            f"sentinel monitor steering 127.0.0.1 {first.port} 2",
            "sentinel auth-pass steering data-secret",
            f"sentinel down-after-milliseconds steering {down_after_ms}",
            "sentinel failover-timeout steering 3000",
        )
        self.sentinels = [
            Server(folder / f"sentinel-{n}", spawn, *watch, sentinel=True, password="watch-secret").start()
            for n in (1, 2, 3)
        ]
        wait_for(self.watched, "the sentinels to find each other")
        self.settings = {
            "sentinels": [f"127.0.0.1:{sentinel.port}" for sentinel in self.sentinels],
            "password": "data-secret",
            "sentinel_password": "watch-secret",
        }

    def primary(self):
        return next(
            server for server in self.servers if server.client.info("replication")["role"] == "master"
        )

    def in_sync(self):
        return _in_sync(self.servers)

    def watched(self):
        states = [sentinel.client.sentinel_master("steering") for sentinel in self.sentinels]
        return all(state["num-other-sentinels"] == 2 and state["num-slaves"] == 1 for state in states)
