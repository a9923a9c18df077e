"""The copy of the config that `steering up` keeps for each child.

It spares the child its first load, and lets it be restarted whatever has become of the file.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

import steering
from steering.config.config import Config
from steering.config.start_only import CONTROLLER_KEYS, NODE_KEYS, as_started, changed
from steering.model.errors import SteeringError

log = logging.getLogger(__name__)

KeptConfigOption = Annotated[int | None, typer.Option(hidden=True)]


class Start(NamedTuple):
    config: Config
    outdated: bool
    """The file has a mistake, or a change that takes a restart. A reload will say which."""


class _Handover(NamedTuple):
    """A config that the parent has only just loaded."""

    config: Config


@cache
def _release() -> bytes:
    """Tells one installation from the next. A pickle is only ever read by the code that wrote it."""
    package = Path(steering.__file__).parent
    sources = sorted(path for part in ("config", "model") for path in (package / part).rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).digest()


def hand_over(config: Config, kept: int) -> None:
    _keep(_Handover(config), kept)


class ConfigSource:
    def __init__(self, path: Path, kept: int | None, answers: bool = True) -> None:
        """`kept` is the descriptor of a `memory_file` that the parent holds open, if there is a parent.

        It must be such a file: the copy holds secrets, and is a pickle that nobody else may write.
        A process that `answers` no queries keeps only the outlines of the zones.
        """
        self._path, self._kept, self._answers = path, kept, answers
        self._last: Config | None = None

    def start(self, check: Callable[[Config], None] = lambda _: None) -> Start:
        """A restarted child keeps its start-only settings: its sibling and the store still go by them."""
        copy = self._read_kept()
        if isinstance(copy, _Handover):
            self._remember(copy.config)
            return Start(copy.config, outdated=False)
        self._last = copy
        try:
            config = self.load(check)
        except SteeringError:
            if self._last is None:
                raise
            return Start(self._last, outdated=True)
        in_force = self._last or config
        return Start(in_force, outdated=bool(changed(NODE_KEYS + CONTROLLER_KEYS, config, in_force)))

    def load(self, check: Callable[[Config], None] = lambda _: None) -> Config:
        """What the file says now. `check` gets the config that would be in force, and may refuse it."""
        from steering.config.load import load_config  # A child that is handed its config starts without it.

        config = load_config(self._path, before=self._last)
        if not self._answers:
            config = config.without_records()
        in_force = as_started(config, self._last or config)
        check(in_force)
        self._remember(in_force)
        return config

    def _remember(self, config: Config) -> None:
        self._last = config
        if self._kept is not None:
            _keep(config, self._kept)

    def _read_kept(self) -> Config | _Handover | None:
        if self._kept is not None:
            with open(self._kept, "rb", closefd=False) as file, suppress(EOFError, pickle.UnpicklingError):
                file.seek(0)
                if file.read(len(_release())) == _release():
                    copy: Config | _Handover = pickle.load(file)
                    return copy
        return None


def _keep(copy: Config | _Handover, kept: int) -> None:
    try:
        with open(kept, "wb", closefd=False) as file:
            file.seek(0)
            file.truncate()
            file.write(_release())
            pickle.dump(copy, file, pickle.HIGHEST_PROTOCOL)
    except OSError as error:
        log.warning("cannot keep a copy of the config for a restart: %s", error.strerror)
