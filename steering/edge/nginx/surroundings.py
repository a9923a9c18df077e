"""What a config must fit on its machine: the installed nginx, and the operator's own directives."""

import re
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from steering.edge.nginx.folder import NGINX_TIMEOUT_S, OWN_FOLDERS, find_nginx
from steering.model.errors import SteeringError


@dataclass(frozen=True)
class Surroundings:
    version: tuple[int, ...] = (1, 22, 0)
    """Of nginx. A config for this one works on every later one too, though with a warning about `http2`."""
    can_slice: bool = True
    own_directives: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """Their names, by folder."""

    @classmethod
    def of(cls, folder: Path) -> Self:
        own = {name: _directives(folder / name) for name in OWN_FOLDERS}
        with suppress(SteeringError, OSError, subprocess.TimeoutExpired):
            told = subprocess.run([find_nginx(), "-V"], capture_output=True, timeout=NGINX_TIMEOUT_S).stderr
            if version := re.search(rb"nginx/(\d+)\.(\d+)\.(\d+)", told):
                return cls(tuple(map(int, version.groups())), b"http_slice_module" in told, own)
        return cls(own_directives=own)

    @property
    def sets_request_headers(self) -> bool:
        """Whether `server.d` may do so. A file that it includes could hold anything."""
        return self.has("server.d", "proxy_set_header") or self.has("server.d", "include")

    def has(self, folder: str, directive: str) -> bool:
        return directive in self.own_directives.get(folder, ())


def _directives(folder: Path) -> frozenset[str]:
    names: set[str] = set()
    for path in folder.glob("*.conf"):
        with suppress(OSError):
            text = re.sub(r"(?m)(?:^|\s)#.*", "", path.read_text(errors="replace"))
            names.update(re.findall(r"(?:^|[;{}])\s*(\w+)", text))
    return frozenset(names)
