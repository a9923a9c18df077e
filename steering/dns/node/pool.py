"""The node's side of its workers: starts them, gives them tables, and replaces any that fail."""

import logging
import os
import pickle
import socket
import subprocess
import sys
from array import array
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from steering.dns.node.memory import SharedMemory
from steering.dns.node.messages import Assignment, CountFlows, Install, NewZones
from steering.dns.node.sockets import Listener
from steering.dns.table.contents import Setup

log = logging.getLogger(__name__)

_PATIENCE_S = 30.0


class _Worker:
    def __init__(self, assignment: Assignment) -> None:
        self.assignment = assignment
        self.counted = 0
        """Its flow counts when they were last read, as one integer: see `Pool.take_flow_counts`."""
        self._channel, theirs = socket.socketpair()
        with theirs:
            # It must import the same code as this process, and nothing from the current folder.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "steering.dns.node.worker", str(theirs.fileno())],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                pass_fds=[
                    theirs.fileno(),
                    assignment.memory,
                    assignment.query_log,
                    *assignment.udp,
                    *assignment.tcp,
                ],
            )
        self._channel.settimeout(_PATIENCE_S)
        self._replies = self._channel.makefile("rb")
        self._unsent = pickle.dumps(assignment)

    def ask(self, message: bytes) -> Any:
        """Send a pickled message and return the reply.

        A worker that gives none is killed, so that it cannot go on answering from an old plan.
        """
        try:
            self._channel.sendall(self._unsent + message)
            self._unsent = b""
            return pickle.load(self._replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.process.kill()
            self.process.wait()
            return None

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        self._replies.close()
        self._channel.close()


class Pool:
    """The node keeps the sockets open, so queries wait in them while a worker is replaced."""

    def __init__(
        self, listeners: Sequence[Listener], compiled: bool, query_log: int, store_opener: bytes
    ) -> None:
        size, threads = len(listeners[0].udp), 2 * len(listeners) + 2
        self.listeners, self.compiled = listeners, compiled
        self.memory = SharedMemory.create(size * threads)
        self.restarts = 0
        self._installed: Install | None = None
        # A process inherits the priority of the thread that starts it. So workers are started from this
        # thread, which keeps the normal priority after `Node.run` has lowered the main thread's.
        self._starter = ThreadPoolExecutor(1)
        self._workers = [
            self._start(
                Assignment(
                    udp=[listener.udp[index].fileno() for listener in listeners],
                    tcp=[listener.tcp.fileno() for listener in listeners],
                    memory=self.memory.descriptor,
                    blocks=range(index * threads, (index + 1) * threads),
                    compiled=compiled,
                    query_log=query_log,
                    store_opener=store_opener,
                )
            )
            for index in range(size)
        ]

    @property
    def answering(self) -> int:
        """How many workers are alive and have a table."""
        return sum(w.process.returncode is None for w in self._workers) if self._installed else 0

    def install(self, table: Install) -> None:
        """Return once every living worker answers from the new table."""
        last = self._installed if self._installed and self._installed.setup is table.setup else None
        message = pickle.dumps(table.answers.changes_since(last.answers) if last else table)
        for worker in self._workers:
            worker.ask(message)
            if not last:
                worker.counted = 0
        self._installed = table

    def install_zones(self, setup: Setup) -> None:
        """For a setup that differs from the one in use only as `NewZones` says."""
        message = pickle.dumps(NewZones(setup.authority, setup.replies, setup.replies_lag))
        for worker in self._workers:
            worker.ask(message)
        self._installed = self._installed and self._installed._replace(setup=setup)

    def replace_dead(self) -> None:
        for index, worker in enumerate(self._workers):
            if (status := worker.process.poll()) is not None:
                log.error("worker %d ended with status %d; starting another", worker.process.pid, status)
                worker.stop()
                replacement = self._start(worker.assignment)
                replacement.ask(pickle.dumps(self._installed))
                self._workers[index] = replacement
                self.restarts += 1

    def take_flow_counts(self) -> "array[int]":
        """Queries by flow number since the last call, or since the setup changed.

        Each array of 64-bit counts is read as one huge integer, so that one subtraction handles all flows.
        Counts only rise, so no flow borrows from its neighbour.
        """
        queries, flows = 0, len(self._installed.answers.starts) // 2 if self._installed else 0
        for worker in self._workers:
            if (counts := worker.ask(pickle.dumps(CountFlows()))) is not None:
                before, worker.counted = worker.counted, int.from_bytes(counts, sys.byteorder)
                queries += worker.counted - before
        return array("Q", queries.to_bytes(8 * flows, sys.byteorder))

    def stop(self) -> None:
        for worker in self._workers:
            worker.stop()

    def _start(self, assignment: Assignment) -> _Worker:
        return self._starter.submit(_Worker, assignment).result()
