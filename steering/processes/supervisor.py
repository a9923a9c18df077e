"""Starts, asks, restarts and stops child processes, none of which outlives its parent.

All of them go through `Child`: the parts of `steering up`, the embedded store, DNS workers, and the processes
in which a controller plans.
"""

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from multiprocessing.reduction import send_handle
from pathlib import Path
from typing import Any, NamedTuple

from steering.model.errors import SteeringError

log = logging.getLogger(__name__)

MAX_RESTART_DELAY_S = 5.0
STABLE_AFTER_S = 10.0

Command = Sequence[str | Path]

# Asks Linux for a SIGTERM when the parent dies (PR_SET_PDEATHSIG), then becomes the real program. It runs as
# a program of its own because `preexec_fn` is not safe in a process with threads.
_TETHER = """\
import ctypes, os, sys
ctypes.CDLL(None).prctl(1, 15)
if os.getppid() == int(sys.argv[1]):
    os.execv(sys.argv[2], sys.argv[2:])
"""
# One lasting thread starts every child. Linux signals a child when the *thread* that started it ends, and a
# child inherits that thread's priority and blocked signals. So no SIGHUP kills one before it can catch that.
_STARTER = ThreadPoolExecutor(1, "starter", signal.pthread_sigmask, (signal.SIG_BLOCK, {signal.SIGHUP}))


class ChildFailed(SteeringError):
    """It gave no reply."""


class ChildOverran(ChildFailed):
    """It was killed for taking too long."""


class Child:
    """A program in a session of its own, so that Ctrl-C reaches only the parent, which stops it in turn."""

    def __init__(
        self, name: str, command: Callable[[], Command], talks: bool = False, **options: Any
    ) -> None:
        """One that `talks` gets one more argument: the descriptor of a `Connection`, on which it is asked."""
        self._name, self._command, self._talks, self._options = name, command, talks, options
        self._channel: Connection | None = None
        self._delay = 0.0
        self.start()

    def start(self) -> None:
        command, inherited = list(self._command()), list(self._options.get("pass_fds", ()))
        tether = (
            [sys.executable, "-I", "-S", "-c", _TETHER, str(os.getpid())] if sys.platform == "linux" else []
        )
        with ExitStack() as stack:
            if self._talks:
                ours, theirs = map(stack.enter_context, socket.socketpair())
                self._channel = Connection(ours.detach())
                command.append(str(theirs.fileno()))
                inherited.append(theirs.fileno())
            options: dict[str, Any] = self._options | {"pass_fds": inherited, "stdin": subprocess.DEVNULL}
            self.process: subprocess.Popen[bytes] = _STARTER.submit(
                lambda: subprocess.Popen([*tether, *command], start_new_session=True, **options)
            ).result()
        self._started_at = time.monotonic()
        self._restart_at: float | None = None

    @property
    def is_running(self) -> bool:
        return self.process.poll() is None

    def keep_running(self) -> bool:
        """Start it again if it has ended, after a growing pause if it keeps ending. True if this call did."""
        now = time.monotonic()
        if self._restart_at is None and not self.is_running:
            if now - self._started_at > STABLE_AFTER_S:
                self._delay = 0.0
            log.error("%s ended with status %d; starting it again", self._name, self.process.returncode)
            self._restart_at = now + self._delay
            self._delay = min(MAX_RESTART_DELAY_S, 2 * self._delay + 0.25)
        if self._restart_at is None or now < self._restart_at:
            return False
        self.start()
        return True

    def ask(self, pickled: bytes, budget_s: float, descriptor: int | None = None) -> Any:
        """Send a message, and perhaps a file, and return the reply. A child that is late with it is killed.

        A timeout on the reply would not do, since a frozen process also blocks a large send.
        """
        assert self._channel
        deadline, killer = time.monotonic() + budget_s, threading.Timer(budget_s, self.process.kill)
        killer.start()
        try:
            self._channel.send_bytes(pickled)
            if descriptor is not None:
                send_handle(self._channel, descriptor, self.process.pid)
            return self._channel.recv()
        except (OSError, EOFError):
            self.kill()
            if time.monotonic() >= deadline:
                raise ChildOverran(f"it ran for more than its {budget_s:g} s") from None
            raise ChildFailed("its process died") from None
        finally:
            killer.cancel()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


def python_module(module: str, *arguments: str | Path) -> Command:
    """The command that runs a module. With -P, a folder such as ./controller cannot stand in for ours."""
    return [sys.executable, "-P", "-m", module, *arguments]


def stop_children(children: Sequence[Child], grace_s: float) -> None:
    """Ask them all to end, and after `grace_s` kill what is left of them and of their descendants."""
    deadline = time.monotonic() + grace_s
    below = _descendants(children)
    for child in children:
        child.process.terminate()
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            child.process.wait(deadline - time.monotonic())
    below |= _descendants(children)
    for child in children:
        child.kill()
    for process in below & _parents().keys():
        with suppress(ProcessLookupError):
            os.kill(process.pid, signal.SIGKILL)


class _Process(NamedTuple):
    pid: int
    started: int
    """In clock ticks. It tells a process from a later one with the same id."""


def _descendants(children: Sequence[Child]) -> set[_Process]:
    parents, found = _parents(), set()
    generation = {child.process.pid for child in children if child.is_running}
    while generation:
        born = {process for process, parent in parents.items() if parent in generation}
        found |= born
        generation = {process.pid for process in born}
    return found


def _parents() -> dict[_Process, int]:
    """Every process, from proc_pid_stat(5). Empty without Linux's /proc."""
    parents = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, IndexError):
            fields = (folder / "stat").read_bytes().rpartition(b")")[2].split()
            parents[_Process(int(folder.name), int(fields[19]))] = int(fields[1])
    return parents
