"""Redis servers and sentinels that stand apart from the product, as an operator's would."""

import shutil
from contextlib import suppress

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from steering.store.embedded import server_program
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
        links = [server.client.info("replication").get("master_link_status") for server in self.servers]
        return set(links) == {None, "up"}

    def watched(self):
        states = [sentinel.client.sentinel_master("steering") for sentinel in self.sentinels]
        return all(state["num-other-sentinels"] == 2 and state["num-slaves"] == 1 for state in states)
