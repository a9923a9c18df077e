"""A worker process: it answers queries, and does nothing slow. The node prepares its tables.

Each UDP socket has a thread, and so have TCP, the updates that wait for the store, and each lane of the
compiled path. One more shows that the worker runs, and stands in for any worker that does not. The main
thread takes the node's messages. The worker ends when the node's end of the channel closes, however the node
died.
"""

import asyncio
import os
import resource
import select
import socket
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle
from queue import Queue
from typing import NoReturn

from steering.dns.node.memory import SharedMemory
from steering.dns.node.messages import Assignment, Install, Message, News, Tell
from steering.dns.node.reception import MAX_WAITING_UPDATES, Reception, Updates
from steering.dns.node.shared_setup import map_setup
from steering.dns.node.tcp import TcpServer
from steering.dns.node.udp import serve_lane, serve_udp, serve_waiting
from steering.dns.protocol.signatures import warm_up
from steering.dns.responder import Responder
from steering.dns.table.contents import Setup, Table

with suppress(ImportError):  # The node asks for the compiled path only where it can be imported.
    from steering.dns.compiled.path import CompiledPath, CompiledTable, CompiledUdp, Lane, send_reply

_BEAT_MS = 50
_STAND_IN_AFTER_S = 0.15
_MOST_UNSIGNED, _MOST_OTHERS = 32768, 512
"""The datagrams of one network that may wait in a lane. One resolver may need thousands of signatures."""


class Worker:
    def __init__(self, assignment: Assignment, table: Table) -> None:
        self.table, self.updates = table, Updates(Queue(MAX_WAITING_UPDATES), {})
        self._assignment, self._memory = assignment, SharedMemory(assignment.memory)
        self._blocks = (self._memory.blocks[index] for index in assignment.blocks)
        self._query_log = socket.socket(fileno=assignment.query_log)
        self._compiled_table = CompiledTable(table) if assignment.compiled else None
        self._compiled_paths: list[CompiledPath] = []
        self._responders: list[Responder] = []
        self._is_signing_behind: Callable[[], bool] = bool
        tcp, stand_in = self._start_compiled() if self._compiled_table else self._start_python()
        _start(partial(asyncio.run, tcp.serve([socket.socket(fileno=own) for own in assignment.tcp])))
        _start(partial(self._reception().serve_updates, assignment.store_opener))
        self._beat()
        _start(partial(self._watch_others, stand_in))

    def install(self, table: Table) -> None:
        self.table = table
        if self._compiled_table:
            self._compiled_table = CompiledTable(table, self._compiled_table)
            for path in self._compiled_paths:
                path.install(self._compiled_table)
        for responder in self._responders:
            responder.table = table

    def _reception(self) -> Reception:
        memory = self._memory
        self._responders.append(Responder(self.table, next(self._blocks), memory.buckets, memory.signatures))
        return Reception(self._responders[-1], self.updates, self._query_log, self._is_signing_behind)

    def _start_python(self) -> tuple[TcpServer, Callable[[int], None]]:
        """Serve UDP. Returns the server for TCP, and a function that answers what waits in any UDP socket."""
        sockets = {own: socket.socket(fileno=own) for own in set().union(*self._assignment.udp)}
        for descriptor in self._assignment.udp[self._assignment.number]:
            _start(partial(serve_udp, sockets[descriptor], self._reception()))
        spare = self._reception()
        return TcpServer(self._reception()), lambda descriptor: serve_waiting(sockets[descriptor], spare)

    def _start_compiled(self) -> tuple[TcpServer, Callable[[int], None]]:
        """As `_start_python`."""
        assert self._compiled_table
        table, memory = self._compiled_table, self._memory
        shared = memory.buckets, memory.signatures, self._query_log.fileno()
        signing = Lane(_MOST_UNSIGNED)
        lanes = signing, Lane(_MOST_OTHERS), Lane(_MOST_OTHERS)
        self._is_signing_behind = lambda: signing.waiting > 1

        def udp(counts: memoryview, sign: Callable[..., bytes] | None = None) -> CompiledUdp:
            self._compiled_paths.append(path := CompiledUdp(lanes, table, counts, *shared, sign))
            return path

        for descriptor in self._assignment.udp[self._assignment.number]:
            _start(partial(udp(next(self._blocks)).serve_ordinary, descriptor))
        signer = self._reception().responder
        _start(udp(signer.counts, signer.sign).serve_signing)
        for lane in lanes[1:]:
            _start(partial(serve_lane, lane.next, send_reply, self._reception()))
        tcp = TcpServer(self._reception())
        self._compiled_paths.append(
            streams := CompiledPath(table, tcp.responder.counts, *shared, tcp.responder.sign)
        )
        tcp.answer_stream = streams.answer_stream
        return tcp, udp(next(self._blocks)).serve_waiting

    def _beat(self) -> None:
        self._memory.beats[self._assignment.number] = time.monotonic_ns()

    def _watch_others(self, stand_in: Callable[[int], None]) -> NoReturn:
        """The kernel goes on giving a hung or dead worker its share of the queries, so answer those too."""
        while True:
            self._beat()
            unserved = select.poll()
            for number, sockets in enumerate(self._assignment.udp):
                for descriptor in sockets if self._memory.silence_s(number) > _STAND_IN_AFTER_S else ():
                    unserved.register(descriptor, select.POLLIN)
            for descriptor, _ in unserved.poll(_BEAT_MS):
                stand_in(descriptor)


def _receive_setup(node: Connection) -> Setup:
    setup = map_setup(recv_handle(node))
    warm_up(key for zone in setup.authority.signed.values() for key in zone.keys)
    return setup


def _first_table(node: Connection) -> Table:
    answers = node.recv().answers
    return Table.fresh(_receive_setup(node), answers)


def _obey(worker: Worker, message: Message, node: Connection) -> News | None:
    table = worker.table
    if isinstance(message, Tell):
        refusals = worker.updates.refusals
        return News(table.flow_counts, {cause: refusals.pop(cause) for cause in list(refusals)})
    if not isinstance(message, Install):
        worker.install(table._replace(answers=table.answers.after(message)))
    elif message.has_same_flows:
        worker.install(table._replace(setup=_receive_setup(node), answers=message.answers))
    else:
        worker.install(Table.fresh(_receive_setup(node), message.answers))
    return None


def _start(serve: Callable[[], object]) -> None:
    """If a thread fails, the process ends, so that the node sees it and starts another."""

    def run() -> None:
        try:
            serve()
        except BaseException:
            traceback.print_exc()
        os._exit(1)

    threading.Thread(target=run, daemon=True).start()


def main(arguments: Sequence[str]) -> None:
    # Switch threads often, so that a socket's buffer does not overflow while another thread has the GIL.
    sys.setswitchinterval(0.0005)
    with suppress(ValueError, OSError):
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with suppress(EOFError, OSError), Connection(int(arguments[0])) as node:
        assignment = node.recv()
        node.send(None)
        worker = Worker(assignment, _first_table(node))
        node.send(None)
        while True:
            node.send(_obey(worker, node.recv(), node))
    os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1:])
