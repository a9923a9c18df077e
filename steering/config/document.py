"""The config file as written: where each key is, and whether each part fits its model."""

import os.path
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from steering.config.errors import ConfigError, Findings, Place, shown
from steering.config.text import read_text
from steering.config.validation_messages import describe
from steering.config.yaml_tree import Entries, parse_yaml

Key = str | int
Model = TypeVar("Model", bound=BaseModel)


def _is_model(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


class Document:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.findings = Findings()
        self.context: dict[str, Any] = {"folder": path.parent}
        """Passed to the models' validators, which need the config's folder and the names of its entries."""
        self._variables: dict[tuple[Key, ...], str] = {}
        self._flawed: set[tuple[Key, ...]] = set()
        if not os.path.lexists(path):
            advice = "name the config with -c FILE, or write one with `steering init`"
            raise ConfigError(Place(str(path)).says(f"no such file; {advice}"))
        root = parse_yaml(read_text(path), str(path), self.findings)
        if not isinstance(root, Entries):
            problem = "is empty" if root is None else "must be a YAML mapping with zones, domains and caches"
            raise ConfigError(Place(str(path)).says(f"{problem}; `steering init` writes a starter config"))
        self.root = Entries()
        # As in Compose files, top-level keys that start with x- are only a home for anchors.
        self.root.update((key, value) for key, value in root.items() if not key.startswith("x-"))
        self.root.lines = root.lines

    def override(self, variable: str, path: tuple[str, ...], value: Any) -> None:
        """Set a key from an environment variable, which is then named in any mistake about it."""
        parent = self.root
        for key in path[:-1]:
            written, copy = parent.get(key), Entries()
            if isinstance(written, Entries):
                copy.update(written)
                copy.lines = written.lines
            elif written is not None:
                return  # Replacing it would hide the file's own mistake.
            parent[key] = copy
            parent = copy
        parent[path[-1]] = value
        self._variables[path] = variable

    def entries(self, *path: str) -> dict[str, Any]:
        """The mapping at a key; empty if there is none."""
        node: Any = self.root
        for key in path:
            node = node.get(key) if isinstance(node, dict) else None
        return node if isinstance(node, dict) else {}

    def place(self, *path: Key) -> Place:
        """Where a key is written; for one that is not, where its nearest parent is."""
        key = ".".join(shown(part) for part in path if isinstance(part, str))
        for overridden, variable in self._variables.items():
            if path[: len(overridden)] == overridden:
                return Place(variable, 0, key)
        node: Any = self.root
        line = 0
        with suppress(AttributeError, LookupError, TypeError):
            for part in path:
                line, node = node.lines[part], node[part]
        return Place(str(self.path), line, key)

    def error(self, path: tuple[Key, ...], text: str) -> None:
        self._flawed.update(path[:length] for length in range(len(path) + 1))
        self.findings.error(self.place(*path), text)

    def warn(self, path: tuple[Key, ...], text: str) -> None:
        self.findings.warn(self.place(*path), text)

    def warn_of_empty_sections(self, section: BaseModel, *path: str) -> None:
        """Point out a key such as `tls:` with nothing under it, which looks as if it turned a feature on."""
        written = self.entries(*path)
        for key, field in type(section).model_fields.items():
            if isinstance(value := getattr(section, key), BaseModel):
                self.warn_of_empty_sections(value, *path, key)
            elif written.get(key, "") is None and any(map(_is_model, get_args(field.annotation))):
                self.warn((*path, key), "has no value, so it is off; give its settings, or remove the line")

    def is_sound(self, *path: Key) -> bool:
        """Whether nothing under a key has a mistake. Later checks ask, so as not to report one twice."""
        return path not in self._flawed

    def validate(self, model: type[Model], value: Any, *path: str) -> Model | None:
        """Fit a value to its model and note its mistakes.

        The keys without a mistake are returned if they make a whole model, so that later checks see them.
        """
        value = {} if value is None else value
        try:
            return model.model_validate(value, context=self.context)
        except ValidationError as failure:
            errors = failure.errors(include_url=False)
        for location, text in describe(model, errors):
            self.error((*path, *location), text)
        if not isinstance(value, dict):
            return None
        bad = {error["loc"][0] for error in errors if error["loc"]}
        try:
            return model.model_validate(
                {k: v for k, v in value.items() if k not in bad}, context=self.context
            )
        except ValidationError:
            return None
