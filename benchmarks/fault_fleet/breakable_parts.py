"""The parts of a deployment, with the faults that each can have. A fault lasts as long as its context."""

import random
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

from tests.support.machine import wait_for
from tests.support.servers import UNWRITABLE, Managed, Server
from tests.support.site import NOT_YET, Site

EARLY_RELOAD_S = (0.3, 1.5)
"""From the launch to the signal. Any sooner, and Python itself may not have started."""
NOTICE_S = 30.0
"""The time that a process gets to act on a signal, show trouble or leave an old primary."""

Fault = Callable[[], AbstractContextManager[None]]


class Part:
    """A process that can be killed, paused or restarted."""

    def __init__(self, kind: str, process: Any) -> None:
        self.kind, self.process = kind, process
        self.living = True
        self.changes = 0
        """A query counts only if this stayed the same while it was under way."""
        self.faults: dict[str, Fault] = {
            "kill": partial(self._stopped, signal.SIGKILL, self.start),
            "pause": self._paused,
            "restart": partial(self._stopped, signal.SIGTERM, self.start),
        }

    def start(self) -> None:
        raise NotImplementedError

    @contextmanager
    def _away(self) -> Iterator[None]:
        self.living = False
        self.changes += 1
        yield
        self.changes += 1
        self.living = True

    @contextmanager
    def _paused(self) -> Iterator[None]:
        with self._away():
            self.process.signal_tree(signal.SIGSTOP)
            try:
                yield
            finally:
                self.process.signal_tree(signal.SIGCONT)

    @contextmanager
    def _stopped(self, number: int, start: Callable[[], None]) -> Iterator[None]:
        with self._away():
            self.process.stop(number)
            yield
            start()


class RedisPart(Part):
    def __init__(self, kind: str, server: Server) -> None:
        super().__init__(kind, server.process)
        self._server = server

    def start(self) -> None:
        self.process = self._server.start().process


class SteeringPart(Part):
    """A node or a controller, which also takes SIGHUP. If it ends unasked, that is counted."""

    def __init__(self, command: str, site: Site, chance: random.Random, counts: Counter[str]) -> None:
        super().__init__(command, None)
        self.site, self._chance, self._counts = site, chance, counts
        self.faults["reload"] = self._reloaded
        self.faults["early reload"] = partial(self._stopped, signal.SIGTERM, partial(self.start, reload=True))
        self.start()

    def start(self, reload: bool = False) -> None:
        wait_for(self.site.is_gone, "the old process's ports")
        self.process = self.site.launch(self.kind)
        if reload:
            time.sleep(self._chance.uniform(*EARLY_RELOAD_S))
            self.process.signal(signal.SIGHUP)
        wait_for(lambda: self._has_ended() or self._answers(), self.kind, ignoring=NOT_YET)
        if reload:
            self.revive()

    def revive(self) -> None:
        if self._has_ended():
            self._counts["unasked_exits"] += 1
            print(f"{self.kind} ended unasked, with status {self.process.popen.returncode}", file=sys.stderr)
            with self._away():
                self.start()

    def _has_ended(self) -> bool:
        return self.process.popen.poll() is not None

    def _answers(self) -> bool:
        # A controller is not ready without Redis, which may be out too.
        page = f"{self.site.metrics_port}/readyz" if self.kind == "dns" else f"{self.site.api_port}/healthz"
        return self.site.api.get(f"http://127.0.0.1:{page}").is_success

    @contextmanager
    def _reloaded(self) -> Iterator[None]:
        """It stays living, so every query to it counts."""
        before = self.process.log.count("reloaded")
        self.process.signal(signal.SIGHUP)
        yield
        wait_for(
            lambda: self._has_ended() or self.process.log.count("reloaded") > before, "a reload", NOTICE_S
        )


class ManagedRedis:
    """Both servers behind one address. A failover ends only once every client has left the old primary."""

    kind = "redis"

    def __init__(self, managed: Managed, controllers: list[SteeringPart]) -> None:
        self._managed, self._controllers = managed, controllers
        self.faults: dict[str, Fault] = {
            **{f"fail over from {fate}": partial(self._failed_over, fate) for fate in Managed.FATES},
            **{f"unwritable ({cause})": partial(self._unwritable, cause) for cause in UNWRITABLE},
        }

    @contextmanager
    def _failed_over(self, fate: str) -> Iterator[None]:
        with self._managed.failed_over(fate) as old:
            yield
            proxy = self._managed.proxy
            wait_for(lambda: not proxy.connections_to(old.port), f"all to leave a {fate} primary", NOTICE_S)

    @contextmanager
    def _unwritable(self, cause: str) -> Iterator[None]:
        def shown() -> bool:
            living = (part.site for part in self._controllers if part.living)
            return all(site.api.get("/readyz").status_code == 503 for site in living)

        with UNWRITABLE[cause](self._managed.primary()):
            yield
            wait_for(shown, f"/readyz to show {cause}", NOTICE_S, ignoring=NOT_YET)
