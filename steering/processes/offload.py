"""Runs functions in another process, where they can be timed out and cannot hold up this one."""

import os
import pickle
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from steering.model.errors import SteeringError
from steering.processes.garbage_collection import collect_seldom
from steering.processes.supervisor import Child, ChildFailed, python_module

START_TIMEOUT_S = 120.0

T = TypeVar("T")


class Worker:
    """One process, for one thread at a time. It is started when needed, and again after it has failed."""

    def __init__(self, preload: Sequence[str] = (), niceness: int = 0) -> None:
        """The time taken to import the `preload` modules counts against no call's budget."""
        self._command = partial(python_module, "steering.processes.offload", str(niceness), *preload)
        self._child: Child | None = None
        self._starting = threading.Lock()
        self._closed = False

    def ready(self) -> Child:
        """The running process. It is another object after a restart, when all that it held is lost."""
        if self._child is None or not self._child.is_running:
            with self._starting:
                if self._closed:
                    raise ChildFailed("its process has been stopped")
                env = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
                self._child = Child("a worker", self._command, talks=True, env=env)
            self._child.ask(pickle.dumps((int, ())), START_TIMEOUT_S)
        return self._child

    def call(self, budget_s: float, function: Callable[..., T], *arguments: Any) -> T:
        """Call a module-level function. If it raises, overruns or dies, the error is a `ChildFailed`."""
        result: T
        failure, result = self.ready().ask(pickle.dumps((function, arguments)), budget_s)
        if failure:
            raise ChildFailed(failure)
        return result

    def close(self) -> None:
        """Any thread may call this. A call that is under way fails."""
        with self._starting:
            self._closed = True
            if self._child:
                self._child.kill()


def _attempt(pipe: Connection) -> tuple[str | None, Any]:
    function, arguments = pipe.recv()
    try:
        return None, function(*arguments)
    except Exception as error:
        return str(error) if isinstance(error, SteeringError) else f"{type(error).__name__}: {error}", None


if __name__ == "__main__":
    niceness, *preload, descriptor = sys.argv[1:]
    os.nice(int(niceness))
    collect_seldom()
    for module in preload:
        import_module(module)
    with suppress(EOFError, OSError), Connection(int(descriptor)) as parent:
        while True:
            parent.send(_attempt(parent))
