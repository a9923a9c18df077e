"""Child processes that do not outlive their parent."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

STOP_TIMEOUT_S = 10.0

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

    On Linux it ends when the calling thread does, so call this from one that lasts.
    """
    tether = [sys.executable, "-I", "-S", "-c", _TETHER, str(os.getpid())] if sys.platform == "linux" else []
    return subprocess.Popen([*tether, *command], stdin=subprocess.DEVNULL, start_new_session=True, **options)


def python_module(module: str, *arguments: str | Path) -> list[str | Path]:
    """The command that runs a module. With -P, a folder such as ./controller cannot stand in for ours."""
    return [sys.executable, "-P", "-m", module, *arguments]


def stop_child(child: subprocess.Popen[bytes]) -> None:
    child.terminate()
    try:
        child.wait(STOP_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()
