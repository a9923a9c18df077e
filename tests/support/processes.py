"""The `steering` command, run as users run it."""

import os
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from signal import SIGCONT, SIGTERM

STEERING = [sys.executable, "-m", "steering"]


def run_steering(*arguments, env=None, cwd=None, timeout=180):
    """Run a command to its end."""
    return subprocess.run(
        [*STEERING, *map(str, arguments)],
        env=os.environ | {"COLUMNS": "160"} | (env or {}),
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=timeout,
    )


class Process:
    """A program in the background, with its output in a file."""

    def __init__(self, command, log_path, env=None, cwd=None):
        self.log_path = Path(log_path)
        with self.log_path.open("ab") as log:
            self.popen = subprocess.Popen(
                list(map(str, command)),
                env=os.environ | (env or {}),
                cwd=cwd,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self.pid = self.popen.pid

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def signal(self, number):
        self.popen.send_signal(number)

    def signal_tree(self, number):
        for pid in [self.pid, *descendants(self.pid)]:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def stop(self, number=SIGTERM):
        """End it, and return its exit status."""
        self.signal(number)
        self.signal(SIGCONT)
        try:
            return self.popen.wait(20)
        except subprocess.TimeoutExpired:
            self.popen.kill()
            return self.popen.wait()


@contextmanager
def spawning(folder):
    """A function that starts programs, which are stopped on the way out."""
    started = []

    def start(*command, env=None, cwd=None):
        started.append(Process(command, folder / f"process-{len(started)}.log", env, cwd))
        return started[-1]

    try:
        yield start
    finally:
        for process in reversed(started):
            process.stop()


def _status(pid):
    """The fields of Linux's /proc/PID/stat, from the state on; none if the process is gone."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return []


def is_running(pid):
    return _status(pid)[:1] not in ([], ["Z"])


def command_line(pid):
    """Empty if the process has ended since it was listed."""
    try:
        return Path(f"/proc/{pid}/cmdline").read_text().replace("\0", " ")
    except (FileNotFoundError, ProcessLookupError):
        return ""


def descendants(pid):
    pids = (int(path.name) for path in Path("/proc").glob("[0-9]*"))
    children = [other for other in pids if _status(other)[1:2] == [str(pid)]]
    return [member for child in children for member in (child, *descendants(child))]


def cpu_seconds(pid):
    """Used so far by a process and all below it."""
    ticks = sum(int(field) for member in (pid, *descendants(pid)) for field in _status(member)[11:15])
    return ticks / os.sysconf("SC_CLK_TCK")
