"""A worker process: it answers queries, and does nothing slow. The node prepares its tables.

Each UDP socket has a thread (two on the compiled path), TCP and updates have one each, and the main
thread takes the node's messages. The worker ends when the node's end of the channel closes, however the
node died.
"""

import asyncio
import os
import resource
import socket
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from queue import Queue

from steering.dns.node.memory import SharedMemory
from steering.dns.node.messages import Assignment, CountFlows, Install, Message, NewZones
from steering.dns.node.reception import MAX_WAITING_UPDATES, Reception, Waiting
from steering.dns.node.tcp import TcpServer
from steering.dns.node.udp import serve_others, serve_udp
from steering.dns.responder import Responder
from steering.dns.table.answers import Changes
from steering.dns.table.contents import Table

with suppress(ImportError):  # The node asks for the compiled path only where it can be imported.
    from steering.dns.compiled.path import CompiledPath, CompiledTable, CompiledUdp


class Worker:
    def __init__(self, assignment: Assignment, first: Install) -> None:
        self.table = Table.fresh(first.setup, first.answers)
        self._compiled_table = CompiledTable(self.table) if assignment.compiled else None
        self._compiled_paths: list[CompiledPath] = []
        self._responders: list[Responder] = []
        memory = SharedMemory(assignment.memory)
        blocks = (memory.blocks[index] for index in assignment.blocks)

        updates: Queue[Waiting] = Queue(MAX_WAITING_UPDATES)
        query_log, shared = socket.socket(fileno=assignment.query_log), (memory.buckets, memory.signatures)

        def reception() -> Reception:
            self._responders.append(Responder(self.table, next(blocks), *shared))
            return Reception(self._responders[-1], updates, query_log)

        for descriptor in assignment.udp:
            if self._compiled_table:
                path = CompiledUdp(self._compiled_table, next(blocks), *shared, assignment.query_log)
                self._compiled_paths.append(path)
                _start(partial(path.serve_ordinary, descriptor))
                _start(partial(serve_others, path, descriptor, reception()))
            else:
                _start(partial(serve_udp, socket.socket(fileno=descriptor), reception()))
        tcp = TcpServer(reception())
        if self._compiled_table:
            streams = CompiledPath(self._compiled_table, tcp.responder.counts, *shared, assignment.query_log)
            self._compiled_paths.append(streams)
            tcp.answer_stream = streams.answer_stream
        _start(
            partial(
                asyncio.run, tcp.serve([socket.socket(fileno=descriptor) for descriptor in assignment.tcp])
            )
        )
        _start(partial(reception().serve_updates, assignment.store_opener))

    def install(self, message: Install | Changes | NewZones) -> None:
        if isinstance(message, Changes):
            self.table = self.table._replace(answers=self.table.answers.after(message))
        elif isinstance(message, NewZones):
            self.table = self.table._replace(setup=self.table.setup._replace(**message._asdict()))
        else:
            self.table = Table.fresh(message.setup, message.answers)
        if self._compiled_table:
            self._compiled_table = CompiledTable(self.table, self._compiled_table)
            for path in self._compiled_paths:
                path.install(self._compiled_table)
        for responder in self._responders:
            responder.table = self.table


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
        worker = Worker(*node.recv())
        node.send(None)
        while True:
            message: Message = node.recv()
            if not isinstance(message, CountFlows):
                worker.install(message)
            node.send(worker.table.flow_counts if isinstance(message, CountFlows) else None)
    os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1:])
