"""A child's last good config, so that `steering up` can restart it whatever has become of the file."""

import logging
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from steering.config.config import Config
from steering.config.errors import ConfigError
from steering.config.load import load_config
from steering.config.start_only import CONTROLLER_KEYS, NODE_KEYS, as_started, changed

log = logging.getLogger(__name__)

KeptConfigOption = Annotated[int | None, typer.Option(hidden=True)]


class Start(NamedTuple):
    config: Config
    outdated: bool
    """The file has a mistake, or a change that takes a restart. A reload will say which."""


class ConfigSource:
    def __init__(self, path: Path, kept: int | None) -> None:
        """`kept` is the descriptor of a `memory_file` that the parent holds open, if there is a parent.

        It must be such a file: the copy holds secrets, and is a pickle that nobody else may write.
        """
        self._path, self._kept = path, kept
        self._last: Config | None = None

    def start(self) -> Start:
        """A restarted child keeps its start-only settings: its sibling and the store still go by them."""
        self._last = self._read_kept()
        try:
            config = self.load()
        except ConfigError:
            if self._last is None:
                raise
            return Start(self._last, outdated=True)
        in_force = self._last or config
        return Start(in_force, outdated=bool(changed(NODE_KEYS + CONTROLLER_KEYS, config, in_force)))

    def load(self) -> Config:
        """What the file says now."""
        config = load_config(self._path)
        if self._kept is not None:
            self._last = as_started(config, self._last or config)
            copy = pickle.dumps(self._last)
            try:
                with open(self._kept, "wb", closefd=False) as file:
                    file.seek(0)
                    file.truncate()
                    file.write(copy)
            except OSError as error:
                log.warning("cannot keep a copy of the config for a restart: %s", error.strerror)
        return config

    def _read_kept(self) -> Config | None:
        if self._kept is not None:
            # The copy is empty at first, and after an upgrade it can fail to load in any way.
            with suppress(Exception), open(self._kept, "rb", closefd=False) as file:
                file.seek(0)
                config: Config = pickle.load(file)
                return config
        return None
