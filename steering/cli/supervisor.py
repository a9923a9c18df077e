"""Runs the store, a DNS node and a controller as child processes, and starts again any that dies."""

import logging
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Self

import typer

from controller.api.binding import bind_api
from steering.children import python_module, start_child, stop_child
from steering.cli.signals import Signals
from steering.config.config import Config
from steering.memory_file import memory_file
from steering.model.errors import SteeringError
from steering.store.embedded import EmbeddedServer
from steering.store.errors import StoreError

log = logging.getLogger(__name__)

MAX_RESTART_DELAY_S = 5.0
STABLE_AFTER_S = 10.0


class Child:
    def __init__(self, name: str, start: Callable[[], subprocess.Popen[bytes]]) -> None:
        self._name, self._start = name, start
        self.process = start()
        self._started_at = time.monotonic()
        self._delay = 0.0
        self._restart_at: float | None = None

    def keep_running(self) -> None:
        now = time.monotonic()
        if self._restart_at is None and (status := self.process.poll()) is not None:
            if now - self._started_at > STABLE_AFTER_S:
                self._delay = 0.0
            log.error("the %s ended with status %d; starting it again", self._name, status)
            self._restart_at = now + self._delay
            self._delay = min(MAX_RESTART_DELAY_S, 2 * self._delay + 0.25)
        if self._restart_at is not None and now >= self._restart_at:
            self.process, self._started_at, self._restart_at = self._start(), now, None

    def stop(self) -> None:
        stop_child(self.process)


class Supervisor:
    """Entering returns once everything serves. DNS has a process to itself, so no replanning can stall it."""

    def __init__(self, config: Config, signals: Signals, environ: Mapping[str, str] | None = None) -> None:
        self._config, self._signals, self._environ = config, signals, environ
        self._store: EmbeddedServer | None = None
        self._children: list[Child] = []

    def __enter__(self) -> Self:
        bind_api(self._config.api).close()
        with ExitStack() as stack:
            folder = Path(stack.enter_context(scratch_folder()))
            if self._config.redis is None:
                self._store = stack.enter_context(EmbeddedServer(self._config.state_dir))
            node, ready = folder / "node.sock", folder / "ready"
            parts: dict[str, list[str | Path]] = {
                "DNS node": ["dns", "--metrics-socket", node],
                "controller": ["controller", "--node-socket", node, "--ready-file", ready],
            }
            for name, arguments in parts.items():
                kept_config = stack.enter_context(memory_file("steering-config"))
                stack.callback(self._start(name, arguments, kept_config.fileno()).stop)
            while not (ready.exists() and _accepts(node)):
                if self._signals.wait(0.05) == "stop":
                    raise typer.Exit
                if any(child.process.poll() is not None for child in self._children):
                    # The child has said why.
                    raise typer.Exit(1)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def watch(self, seconds: float) -> bool:
        """Look after the children for a while. False when it is time to stop."""
        event = self._signals.wait(seconds)
        if event == "stop":
            return False
        for child in self._children:
            child.keep_running()
            if event == "reload":
                child.process.send_signal(signal.SIGHUP)
        if self._store:
            try:
                self._store.keep_running()
            except StoreError as error:
                log.error("%s", error)
        return True

    def _start(self, name: str, arguments: list[str | Path], kept_config: int) -> Child:
        command = python_module(
            "steering", *arguments, "--config", self._config.path, "--kept-config", str(kept_config)
        )
        child = Child(name, lambda: start_child(command, env=self._environ, pass_fds=[kept_config]))
        self._children.append(child)
        return child


def scratch_folder() -> TemporaryDirectory[str]:
    try:
        # A socket's path has a small limit, which TMPDIR may use up.
        return TemporaryDirectory(prefix="steering-", dir="/tmp" if len(gettempdir()) > 60 else None)
    except OSError as error:
        raise SteeringError(f"cannot make a temporary folder: {error.strerror}; set TMPDIR") from None


def _accepts(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0
