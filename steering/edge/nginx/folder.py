"""The folder that nginx runs in: its files, and how a catalog gets from there into nginx."""

import errno
import json
import os
import re
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from http.client import HTTPException
from ipaddress import ip_address
from itertools import islice
from pathlib import Path
from typing import Self

from steering.config.sections.values import Endpoint
from steering.edge.nginx import origins
from steering.edge.nginx.catalog_config import render_catalog
from steering.edge.nginx.certificates import read_file
from steering.edge.nginx.peer_port import connect, loaded_digest
from steering.edge.nginx.purge_marks import PurgeMarks
from steering.edge.nginx.slices import Slices
from steering.model.catalog import Catalog
from steering.model.errors import SteeringError

_INCLUDE = "include catalog.conf;"
_LOADED = "loaded.digest"
OWN_FOLDERS = ("http.d", "server.d", "origin.d")
"""For the operator's own directives."""
NGINX_TIMEOUT_S = 60


@dataclass(frozen=True)
class NginxFolder:
    path: Path
    cache: str
    client_port: Endpoint
    peer_ports: tuple[Endpoint, ...]
    """One for each address family."""
    domains: tuple[str, ...]
    """Those that the cache serves, and their aliases."""
    store: Endpoint | None = None
    """The address of nginx's store server, through which the agent prefetches.

    Folders written by the first release have none, and use the peer port.
    """
    peer_tls_port: int | None = None
    slices: Mapping[str, int] = field(default_factory=dict)
    """The slice size of those `domains` that have one."""
    certificates: tuple[tuple[Path, Path], ...] = ()
    """Each with its key."""
    authorities: tuple[Path, ...] = ()
    named_origins: tuple[Endpoint, ...] = ()
    can_purge: bool = False
    """Whether its config heeds `PurgeMarks`. That of an earlier release does not."""

    @classmethod
    def open(cls, path: Path) -> Self:
        try:
            saved = json.loads((path / "agent.json").read_text())
            hosts = [str(ip_address(address)) for address in saved["addresses"]]
            client_port = Endpoint(hosts[0], saved["port"])
            peer_ports = tuple(Endpoint(host, saved["peer_port"]) for host in hosts)
            return cls(
                path.absolute(),
                saved["cache"],
                client_port,
                peer_ports,
                tuple(saved["domains"]),
                Endpoint(*saved["store"]) if "store" in saved else None,
                saved.get("peer_tls_port"),
                {host: int(size) for host, size in saved.get("slices", {}).items()},
                tuple((Path(chain), Path(key)) for chain, key in saved.get("certificates", ())),
                tuple(map(Path, saved.get("authorities", ()))),
                tuple(Endpoint(host, int(port)) for host, port in saved.get("named_origins", ())),
                bool(saved.get("can_purge")),
            )
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            reason = error.strerror if isinstance(error, OSError) else "it is damaged"
            raise SteeringError(
                f"{path / 'agent.json'}: {reason}; `steering edge nginx-config` writes it"
            ) from None

    @property
    def peer_port(self) -> Endpoint:
        return self.peer_ports[0]

    @property
    def access_log(self) -> Path:
        return self.path / "logs" / "access.log"

    @cached_property
    def slicing(self) -> Slices:
        return Slices(self.domains, self.slices)

    def render(self, catalog: Catalog) -> str:
        return render_catalog(catalog, *self.peer_ports, tls_port=self.peer_tls_port, slices=self.slicing)

    def running_digest(self) -> str | None:
        """The digest of the catalog that nginx has loaded; None if it does not say."""
        with suppress(OSError, HTTPException), connect(self.peer_port, self.peer_port.host, 2) as nginx:
            return loaded_digest(nginx)
        return None

    def create(self, config: str, catalog: str) -> None:
        """Write the files. A catalog that keeps objects stays, so that nginx does not evict them."""
        try:
            before = NginxFolder.open(self.path)
        except SteeringError:
            before = None
        saved = {
            "cache": self.cache,
            "addresses": [own.host for own in self.peer_ports],
            "port": self.client_port.port,
            "peer_port": self.peer_port.port,
            "domains": self.domains,
            "store": self.store,
            "peer_tls_port": self.peer_tls_port,
            "slices": self.slices,
            "certificates": self.certificates,
            "authorities": self.authorities,
            "named_origins": self.named_origins,
            "can_purge": self.can_purge,
        }
        try:
            for name in ("cache", "logs", "temp", "origins", *OWN_FOLDERS):
                (self.path / name).mkdir(parents=True, exist_ok=True)
            PurgeMarks(self.path).create()
            same = before and (before.cache, before.peer_ports) == (self.cache, self.peer_ports)
            if not (same and any('"kept ' in line for line in self.catalog_lines())):
                (self.path / "catalog.conf").write_text(catalog)
            for origin in self.named_origins:
                self.write(origins.servers_file(origin), origins.render_servers(origin, [origin.host]))
            self.write("nginx.conf", config)
            self.write("agent.json", json.dumps(saved, indent=2, default=str) + "\n")
            if not before:
                self.note_loaded(self.watched_digest())
        except OSError as error:
            raise SteeringError(f"{error.filename}: cannot write it: {error.strerror}") from None

    def write(self, name: str, text: str) -> bool:
        """Replace a file atomically. Returns whether it changed."""
        path, draft = self.path / name, self.path / f"{name}.next"
        try:
            if path.exists() and path.read_bytes() == text.encode():
                return False
            with draft.open("wb") as file:
                file.write(text.encode())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            raise SteeringError(f"{path}: cannot write it: {error.strerror}") from None
        return True

    def watched_digest(self) -> str:
        """A digest of the files that need a reload: certificates, keys, authorities and origin addresses."""
        paths = [path for pair in self.certificates for path in pair] + list(self.authorities)
        paths += (self.path / origins.servers_file(origin) for origin in self.named_origins)
        return sha256(b"".join(map(read_file, paths))).hexdigest()

    def loaded_watched_digest(self) -> str | None:
        """The `watched_digest` that `note_loaded` last recorded."""
        try:
            return (self.path / _LOADED).read_text(errors="replace")
        except OSError:
            return None

    def note_loaded(self, watched_digest: str) -> None:
        self.write(_LOADED, watched_digest)

    def catalog_lines(self) -> Iterator[str]:
        """Read as they are needed; there are none if the file is missing."""
        with suppress(OSError), (self.path / "catalog.conf").open(errors="replace") as file:
            yield from file

    def install(self, catalog: str) -> None:
        """Replace the catalog if `nginx -t` accepts it. A copy is tested, so a bad one is never in place."""
        candidate, trial = self.path / "catalog.next.conf", self.path / "nginx.next.conf"
        with self.naming_faults():
            config = (self.path / "nginx.conf").read_bytes()
            if _INCLUDE.encode() not in config:
                raise SteeringError(f"{self.path / 'nginx.conf'}: needs the line `{_INCLUDE}`")
            with candidate.open("w") as file:
                file.write(catalog)
                file.flush()
                os.fsync(file.fileno())
            trial.write_bytes(config.replace(_INCLUDE.encode(), f"include {candidate.name};".encode()))
            try:
                self._nginx(trial.name, "-t")
                candidate.replace(self.path / "catalog.conf")
            finally:
                trial.unlink()
                candidate.unlink(missing_ok=True)

    @contextmanager
    def naming_faults(self) -> Iterator[None]:
        """Turns an OSError into a SteeringError that names the file, or else this folder."""
        try:
            yield
        except OSError as error:
            raise SteeringError(f"{error.filename or self.path}: {error.strerror}") from None

    def started_at(self) -> float | None:
        """When nginx was last started; a reload does not change it."""
        try:
            return (self.path / "nginx.pid").stat().st_mtime
        except OSError:
            return None

    def is_indexing(self, started_at: float) -> bool:
        """Whether nginx's cache loader has yet to index objects from before it started. False off Linux."""
        try:
            master = int((self.path / "nginx.pid").read_text())
            children = Path(f"/proc/{master}/task/{master}/children").read_text().split()
        except (OSError, ValueError):
            return False
        if not any(b"cache loader" in _title(child) for child in children):
            return False
        for file in islice((self.path / "cache").glob("*/*/*/*"), 100):
            with suppress(OSError):
                if file.stat().st_mtime <= started_at:
                    return True
        return False

    def check(self) -> None:
        self._nginx("nginx.conf", "-t")

    def reload(self) -> None:
        self._nginx("nginx.conf", "-s", "reload")

    def _nginx(self, config: str, *arguments: str) -> None:
        command = [find_nginx(), "-q", "-e", "stderr", "-p", f"{self.path}/", "-c", config, *arguments]
        try:
            done = subprocess.run(
                command, capture_output=True, text=True, errors="replace", timeout=NGINX_TIMEOUT_S
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise SteeringError(f"cannot run nginx: {error}") from None
        if done.returncode:
            # Without their times and process ids, the lines of a lasting fault stay the same.
            reasons = (line.partition("#")[2].partition(": ")[2] or line for line in done.stderr.splitlines())
            reason = "; ".join(reasons)[:500]
            if re.search(rf"bind\(\).*\({errno.EACCES}:", reason):
                reason += "; the test binds nginx's ports, so the agent needs CAP_NET_BIND_SERVICE too"
            raise SteeringError(f"nginx {' '.join(arguments)} failed: {reason}")


def _title(pid: str) -> bytes:
    try:
        return Path(f"/proc/{pid}/cmdline").read_bytes()
    except OSError:
        return b""


def find_nginx() -> str:
    # An ordinary user's PATH leaves out the folders where packages put it.
    found = shutil.which("nginx", path=os.environ.get("PATH", "") + ":/usr/sbin:/usr/local/sbin")
    if not found:
        raise SteeringError("nginx is not on the PATH, and the agent needs it to apply catalogs")
    return found


def closed_to_workers(path: Path) -> Path | None:
    """A folder in `path` that other users may not enter. It would stop the workers of root's nginx."""
    resolved = path.resolve()
    ways = (folder for folder in (resolved, *resolved.parents) if folder.is_dir())
    return next((folder for folder in ways if not folder.stat().st_mode & 0o001), None)
