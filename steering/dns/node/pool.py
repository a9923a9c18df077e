"""The node's side of its workers: starts them, gives them tables, and replaces any that fail."""

import os
import pickle
import sys
from array import array
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from steering.dns.node.memory import SharedMemory
from steering.dns.node.messages import Assignment, CountFlows, Install, NewZones
from steering.dns.node.sockets import Listener
from steering.dns.table.contents import Setup
from steering.processes.supervisor import Child, ChildFailed, python_module

_PATIENCE_S = 30.0


class _Worker:
    def __init__(self, assignment: Assignment) -> None:
        self._assignment = assignment
        self.counted = 0
        """Its flow counts when they were last read, as one integer: see `Pool.take_flow_counts`."""
        self.child = Child(
            "a DNS worker",
            partial(python_module, "steering.dns.node.worker"),
            talks=True,
            # It must import the same code as this process.
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            pass_fds=[assignment.memory, assignment.query_log, *assignment.udp, *assignment.tcp],
        )

    def begin(self, table: Install | None) -> None:
        self.counted = 0
        self.ask(pickle.dumps((self._assignment, table)))

    def ask(self, message: bytes) -> Any:
        """None if it gives no reply. It is then killed, or it would go on answering from an old plan."""
        with suppress(ChildFailed):
            return self.child.ask(message, _PATIENCE_S)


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
        self._workers = [
            _Worker(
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
        return sum(w.child.process.returncode is None for w in self._workers) if self._installed else 0

    def install(self, table: Install) -> None:
        """Return once every living worker answers from the new table."""
        if (last := self._installed) is None:
            for worker in self._workers:
                worker.begin(table)
        else:
            is_whole = last.setup is not table.setup
            message = pickle.dumps(table if is_whole else table.answers.changes_since(last.answers))
            for worker in self._workers:
                worker.ask(message)
                if is_whole:
                    worker.counted = 0
        self._installed = table

    def install_zones(self, setup: Setup) -> None:
        """For a setup that differs from the one in use only as `NewZones` says."""
        message = pickle.dumps(NewZones(setup.authority, setup.replies, setup.replies_lag))
        for worker in self._workers:
            worker.ask(message)
        self._installed = self._installed and self._installed._replace(setup=setup)

    def replace_dead(self) -> None:
        for worker in self._workers:
            if worker.child.keep_running():
                worker.begin(self._installed)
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
            worker.child.kill()
