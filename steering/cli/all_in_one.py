"""Runs the store, a DNS node and a controller as child processes, and starts again any that dies."""

import logging
import signal
import socket
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Self

import typer

from controller.api.binding import bind_api
from steering.cli.last_config import hand_over
from steering.cli.signals import signals
from steering.config.config import Config
from steering.model.errors import SteeringError
from steering.processes.memory_file import memory_file
from steering.processes.supervisor import Child, python_module, stop_children
from steering.store.embedded import EmbeddedServer
from steering.store.errors import StoreError

log = logging.getLogger(__name__)

GRACE_S = 2.5
"""How long the node and the controller get to stop. With 1 s for the store, all are gone within 5 s."""


class AllInOne:
    """Entering returns once everything serves. DNS has a process to itself, so no replanning can stall it."""

    def __init__(self, config: Config, environ: Mapping[str, str] | None = None) -> None:
        self._config, self._environ = config, environ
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
            signals.defer()
            stack.callback(stop_children, self._children, GRACE_S)
            for name, arguments in parts.items():
                self._start(name, arguments, stack.enter_context(memory_file("steering-config")).fileno())
                self._config = self._config.without_records()  # The node, which comes first, has them now.
            while not (ready.exists() and _answers(node)):
                if not self._relay_signals(0.05):
                    raise typer.Exit
                if not all(child.is_running for child in self._children):
                    # The child has said why.
                    raise typer.Exit(1)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def watch(self, seconds: float) -> bool:
        """Look after the children for a while. False when it is time to stop."""
        if not self._relay_signals(seconds):
            return False
        for child in self._children:
            child.keep_running()
        if self._store:
            try:
                self._store.keep_running()
            except StoreError as error:
                log.error("%s", error)
        return True

    def _relay_signals(self, seconds: float) -> bool:
        event = signals.wait(seconds)
        if event == "reload":
            # A child that is dead now will read the file when it is started again.
            for child in self._children:
                child.process.send_signal(signal.SIGHUP)
        return event != "stop"

    def _start(self, name: str, arguments: list[str | Path], kept_config: int) -> None:
        command = python_module(
            "steering", *arguments, "--config", self._config.path, "--kept-config", str(kept_config)
        )
        hand_over(self._config, kept_config)
        self._children.append(
            Child(f"the {name}", lambda: command, env=self._environ, pass_fds=[kept_config])
        )


def scratch_folder() -> TemporaryDirectory[str]:
    try:
        # A socket's path has a small limit, which TMPDIR may use up.
        return TemporaryDirectory(prefix="steering-", dir="/tmp" if len(gettempdir()) > 60 else None)
    except OSError as error:
        raise SteeringError(f"cannot make a temporary folder: {error.strerror}; set TMPDIR") from None


def _answers(node: Path) -> bool:
    """Whether the node with this metrics socket has a worker that answers queries."""
    try:
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(0.5)
            probe.connect(str(node))
            probe.sendall(b"GET /readyz HTTP/1.0\r\n\r\n")
            return probe.recv(64).split()[1:2] == [b"200"]
    except OSError:
        return False
