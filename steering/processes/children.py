"""Child processes that do not outlive their parent."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

# Asks Linux for a SIGTERM when the parent dies (PR_SET_PDEATHSIG), then becomes the real program. It runs as
# a program of its own because `preexec_fn` is not safe in a process with threads.
_TETHER = """\
import ctypes, os, sys
ctypes.CDLL(None).prctl(1, 15)
if os.getppid() == int(sys.argv[1]):
    os.execv(sys.argv[2], sys.argv[2:])
"""


def start_child(command: Sequence[str | Path], **options: Any) -> subprocess.Popen[bytes]:
    """Start a program in its own session, so that Ctrl-C reaches only the parent, which stops it in turn.

    On Linux the child gets SIGTERM when the calling thread ends, so call this from a long-lived thread.
    """
    tether = [sys.executable, "-I", "-S", "-c", _TETHER, str(os.getpid())] if sys.platform == "linux" else []
    return subprocess.Popen([*tether, *command], stdin=subprocess.DEVNULL, start_new_session=True, **options)


def python_module(module: str, *arguments: str | Path) -> list[str | Path]:
    """The command that runs a module. With -P, a folder such as ./controller cannot stand in for ours."""
    return [sys.executable, "-P", "-m", module, *arguments]


def stop_child(child: subprocess.Popen[bytes]) -> None:
    stop_children([child], grace_s=1.0)


def stop_children(children: Sequence[subprocess.Popen[bytes]], grace_s: float) -> None:
    """Ask them all to end, and after `grace_s` kill what is left of them and of their descendants."""
    deadline = time.monotonic() + grace_s
    below = _descendants(children)
    for child in children:
        child.terminate()
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            child.wait(deadline - time.monotonic())
    below |= _descendants(children)
    for child in children:
        child.kill()
    for process in below & _parents().keys():
        with suppress(ProcessLookupError):
            os.kill(process.pid, signal.SIGKILL)
    for child in children:
        child.wait()


class _Process(NamedTuple):
    pid: int
    started: int
    """In clock ticks. It tells a process from a later one with the same id."""


def _descendants(children: Sequence[subprocess.Popen[bytes]]) -> set[_Process]:
    parents, found = _parents(), set()
    generation = {child.pid for child in children if child.poll() is None}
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
