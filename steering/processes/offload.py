"""Runs pure functions in another process, where they can be timed out and cannot hold up this one."""

import os
import pickle
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from steering.model.errors import SteeringError
from steering.processes.children import python_module, start_child
from steering.processes.garbage_collection import collect_seldom

START_TIMEOUT_S = 120.0

T = TypeVar("T")

_THE_RESIDENT = ...
"""Sent in place of a `Resident` argument. `...` is still the same object after pickling."""


class WorkerFailed(SteeringError):
    """The function raised, or its process died."""


class WorkerOverran(WorkerFailed):
    """The call ran beyond its time budget, and its process was killed."""


class Resident:
    """An object that lives in the worker's process between calls, so that it need not be sent each time.

    Pass it as a call's first argument. The process runs `make(*arguments)` the first time, and gives the
    result to the function in its place. It keeps one such object: another `Resident` replaces it.
    """

    def __init__(self, make: Callable[..., object], *arguments: object) -> None:
        self.recipe: tuple[Callable[..., object], tuple[object, ...]] = make, arguments


class Worker:
    """One process, one call at a time. It is started when needed, and again after it has failed."""

    def __init__(self, preload: Sequence[str] = (), niceness: int = 0) -> None:
        """The time taken to import the `preload` modules counts against no call's budget."""
        self._arguments = [str(niceness), *preload]
        self._thread = ThreadPoolExecutor(1, "worker")
        self._child: tuple[subprocess.Popen[bytes], Connection] | None = None
        self._starting = threading.Lock()
        self._closed = False
        self._resident: Resident | None = None

    def warm_up(self) -> Future[int]:
        return self.submit(START_TIMEOUT_S, int)

    def submit(self, budget_s: float, function: Callable[..., T], *arguments: Any) -> Future[T]:
        """Call a module-level function. The future's error, if any, is a `WorkerFailed`."""
        return self._thread.submit(self._call, budget_s, function, arguments)

    def close(self) -> None:
        with self._starting:
            self._closed = True
            if child := self._child:
                child[0].kill()
        self._thread.shutdown(cancel_futures=True)
        self._discard()

    def _call(self, budget_s: float, function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        overran = threading.Event()
        try:
            pipe = self._pipe()
            recipe = None
            if arguments and isinstance(first := arguments[0], Resident):
                recipe, arguments = (
                    None if first is self._resident else first.recipe,
                    (_THE_RESIDENT, *arguments[1:]),
                )
                self._resident = first
            with self._killed_after(budget_s, overran):
                pipe.send((recipe, function, arguments))
                failure, result, has_resident = pipe.recv()
            if not has_resident:
                self._resident = None
        except (OSError, EOFError):
            self._discard()
            if overran.is_set():
                raise WorkerOverran(f"it ran for more than its {budget_s:g} s") from None
            raise WorkerFailed("its process died") from None
        if failure:
            raise WorkerFailed(failure)
        value: T = result
        return value

    @contextmanager
    def _killed_after(self, budget_s: float, overran: threading.Event) -> Iterator[None]:
        """Kill the process once the budget is spent.

        A timeout on the reply would not do, since a frozen process also blocks a large send.
        """

        def kill() -> None:
            overran.set()
            if child := self._child:
                child[0].kill()

        timer = threading.Timer(budget_s, kill)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
        if overran.is_set():
            raise EOFError

    def _pipe(self) -> Connection:
        if self._child and self._child[0].poll() is None:
            return self._child[1]
        self._discard()
        with self._starting:
            if self._closed:
                raise EOFError
            ours, theirs = socket.socketpair()
            with theirs:
                process = start_child(
                    python_module("steering.processes.offload", str(theirs.fileno()), *self._arguments),
                    pass_fds=[theirs.fileno()],
                    env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
                )
            pipe = Connection(ours.detach())
            self._child = process, pipe
        if not pipe.poll(START_TIMEOUT_S):
            raise EOFError
        pipe.recv()
        return pipe

    def holds(self, resident: Resident) -> bool:
        """Whether the process has this resident's object. False before its first call, or after a crash."""
        child = self._child
        return resident is self._resident and child is not None and child[0].poll() is None

    def _discard(self) -> None:
        self._resident = None
        if child := self._child:
            self._child = None
            child[0].kill()
            child[0].wait()
            child[1].close()


def _serve(descriptor: str, niceness: str, *preload: str) -> None:
    os.nice(int(niceness))
    collect_seldom()
    for module in preload:
        import_module(module)
    with suppress(EOFError, OSError), Connection(int(descriptor)) as pipe:
        pipe.send("ready")
        resident: object = None
        while True:
            call = pipe.recv_bytes()
            try:
                recipe, function, arguments = pickle.loads(call)
                del call
                if recipe:
                    resident = None  # First, so that its memory is free.
                    resident = recipe[0](*recipe[1])
                if arguments and arguments[0] is _THE_RESIDENT:
                    arguments = resident, *arguments[1:]
                reply: tuple[str | None, Any] = None, function(*arguments)
            except Exception as error:
                known = isinstance(error, SteeringError)
                reply = str(error) if known else f"{type(error).__name__}: {error}", None
            pipe.send((*reply, resident is not None))


if __name__ == "__main__":
    _serve(*sys.argv[1:])
