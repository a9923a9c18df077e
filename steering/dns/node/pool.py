"""The node's side of its workers: starts them, gives them tables, and replaces any that die or hang.

Each worker is fed by a thread of its own, which always sends the newest table. So nothing waits for a worker.
"""

import logging
import os
import pickle
import sys
import threading
from array import array
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from steering.dns.node.memory import SharedMemory
from steering.dns.node.messages import SPARE_THREADS, Assignment, Install, News, Tell
from steering.dns.node.shared_setup import SharedSetup
from steering.dns.node.sockets import Listener
from steering.dns.table.answers import Answers
from steering.model.grid import Grid
from steering.processes.supervisor import Child, ChildFailed, python_module

log = logging.getLogger(__name__)

_PATIENCE_S = 30.0
_TICK_S = 0.1
_NOT_ANSWERING_S = 1.0
_HUNG_CHECKS = 4
"""A worker is hung once so many checks in a row find it not answering. They are counted, since time alone
would also condemn every worker of a machine that was paused."""


class PlanInUse(NamedTuple):
    epoch: str
    version: int
    since: float
    """On this machine's monotonic clock, which no other machine's can skew."""


class Edition(NamedTuple):
    """What the workers are to answer from."""

    shared: SharedSetup
    answers: Answers
    grid: Grid
    """It numbers the flows. Each config has its own object."""
    plan: PlanInUse | None
    serial: int


class _Worker:
    def __init__(self, pool: "Pool", assignment: Assignment) -> None:
        self.has: Edition | None = None
        self.restarts = self._failed_checks = 0
        self._pool, self._assignment = pool, assignment
        self._counted = 0
        """Its flow counts when they were last read, as one integer: see `Pool.take_news`."""
        self._talking = threading.Lock()
        sockets = {descriptor for own in (*assignment.udp, assignment.tcp) for descriptor in own}
        self.child = Child(
            "a DNS worker",
            partial(python_module, "steering.dns.node.worker"),
            talks=True,
            # It must import the same code as this process.
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            pass_fds=[assignment.memory, assignment.query_log, *sockets],
        )

    @property
    def is_answering(self) -> bool:
        beats = self._pool.memory.silence_s(self._assignment.number) < _NOT_ANSWERING_S
        return self.has is not None and beats and self.child.process.returncode is None

    def is_behind(self, edition: Edition | None) -> bool:
        has = self.has
        return bool(edition and (not has or has.serial < edition.serial)) and self.child.is_running

    def feed(self) -> None:
        pool = self._pool
        while True:
            with pool.changed:
                pool.progressed.notify_all()
                pool.changed.wait_for(lambda: self.is_behind(pool.wanted), _TICK_S)
            with self._talking, suppress(ChildFailed):  # It has been killed, so it answers from no old plan.
                if pool.is_stopping:
                    return
                if not self.child.is_running:
                    self.has = None
                    self.restarts += self.child.keep_running()
                if pool.wanted and self.is_behind(pool.wanted):
                    self._send(pool.wanted)

    def _send(self, edition: Edition) -> None:
        has, ask = self.has, self.child.ask
        if has is None:
            ask(pickle.dumps(self._assignment), _PATIENCE_S)
        if has and has.shared is edition.shared:
            ask(pickle.dumps(edition.answers.changes_since(has.answers)), _PATIENCE_S)
        else:
            has_same_flows = has is not None and has.grid is edition.grid
            ask(
                pickle.dumps(Install(edition.answers, has_same_flows)), _PATIENCE_S, edition.shared.descriptor
            )
            self._counted *= has_same_flows
        self.has = edition

    def check(self) -> None:
        is_silent = self.has is not None and not self.is_answering and self.child.is_running
        self._failed_checks = (self._failed_checks + 1) * is_silent
        if self._failed_checks == _HUNG_CHECKS:
            log.error("a DNS worker hangs, so it is ended")
            self.child.process.kill()

    def tell(self, grid: Grid) -> tuple[int, dict[str, str]]:
        """Its queries since it was last asked, and its refusals."""
        with self._talking, suppress(ChildFailed):
            if self.has and self.has.grid is grid and self.is_answering:
                news: News = self.child.ask(pickle.dumps(Tell()), _PATIENCE_S)
                before, self._counted = self._counted, int.from_bytes(news.flow_counts, sys.byteorder)
                return self._counted - before, dict(news.refusals)
        return 0, {}


class Pool:
    """The node keeps the sockets open. While a worker is away, the others read its own, or queries wait."""

    def __init__(
        self, listeners: Sequence[Listener], compiled: bool, query_log: int, store_opener: bytes
    ) -> None:
        size, threads = len(listeners[0].udp), len(listeners) + SPARE_THREADS
        self.listeners, self.compiled = listeners, compiled
        self.memory = SharedMemory.create(size * threads)
        self.wanted: Edition | None = None
        self.is_stopping, lock = False, threading.Lock()
        self.changed, self.progressed = threading.Condition(lock), threading.Condition(lock)
        udp = [[listener.udp[index].fileno() for listener in listeners] for index in range(size)]
        tcp = [listener.tcp.fileno() for listener in listeners]
        self._workers = []
        for index in range(size):
            blocks = range(index * threads, (index + 1) * threads)
            assignment = Assignment(
                index, udp, tcp, self.memory.descriptor, blocks, compiled, query_log, store_opener
            )
            self._workers.append(_Worker(self, assignment))
        for worker in self._workers:
            threading.Thread(target=worker.feed, name="feeder", daemon=True).start()

    @property
    def answering(self) -> int:
        return sum(worker.is_answering for worker in self._workers)

    @property
    def restarts(self) -> int:
        return sum(worker.restarts for worker in self._workers)

    @property
    def in_use(self) -> PlanInUse | None:
        """The oldest plan that any worker answers from."""
        editions = [has for worker in self._workers if worker.is_answering and (has := worker.has)]
        oldest = min(
            editions, key=lambda edition: edition.serial, default=self.wanted if self.restarts else None
        )
        return oldest.plan if oldest else None

    def install(self, shared: SharedSetup, answers: Answers, grid: Grid, plan: PlanInUse | None) -> None:
        """It returns at once."""
        with self.changed:
            self.wanted = Edition(shared, answers, grid, plan, self.wanted.serial + 1 if self.wanted else 0)
            self.changed.notify_all()

    def wait(self) -> None:
        """Until every living worker answers from what is installed now, or from something newer."""
        with self.progressed:
            edition = self.wanted
            self.progressed.wait_for(
                lambda: not any(w.is_behind(edition) for w in self._workers), _PATIENCE_S
            )

    def end_hung_workers(self) -> None:
        """To be called about five times a second."""
        for worker in self._workers:
            worker.check()

    def take_news(self, grid: Grid) -> tuple["array[int]", dict[str, str]]:
        """Queries by flow number since the last call, or since the config changed; and `News.refusals`.

        Each array of 64-bit counts is read as one huge integer, so that one subtraction handles all flows.
        Counts only rise, so no flow borrows from its neighbour.
        """
        queries, refusals = 0, dict[str, str]()
        for worker in self._workers:
            counts, own = worker.tell(grid)
            queries, refusals = queries + counts, refusals | own
        return array("Q", queries.to_bytes(8 * len(grid), sys.byteorder)), refusals

    def stop(self) -> None:
        self.is_stopping = True
        for worker in self._workers:
            worker.child.kill()
