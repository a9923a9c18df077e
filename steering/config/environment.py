"""The `STEERING_*` variables, which win over the file."""

from collections.abc import Mapping
from pathlib import Path

from steering.config.document import Document
from steering.config.errors import Place
from steering.config.yaml_tree import Entries

VARIABLES = {
    "STEERING_STATE_DIR": ("state_dir",),
    "STEERING_API_LISTEN": ("api", "listen"),
    "STEERING_API_TOKEN": ("api", "token"),
    "STEERING_DNS_LISTEN": ("dns", "listen"),
    "STEERING_DNS_METRICS_LISTEN": ("dns", "metrics_listen"),
    "STEERING_DNS_COOKIE_SECRET": ("dns", "cookie_secret"),
    "STEERING_DNS_ACME_SECRET": ("dns", "acme", "secret"),
    "STEERING_DNS_NSID": ("dns", "nsid"),
    "STEERING_REDIS_URL": ("redis", "url"),
    "STEERING_REDIS": ("redis", "url"),
    "STEERING_REDIS_PASSWORD": ("redis", "password"),
    "STEERING_REDIS_SENTINEL_PASSWORD": ("redis", "sentinel_password"),
    "STEERING_REPORTS_PROMETHEUS_URL": ("reports", "prometheus", "url"),
    "STEERING_REPORTS_PROMETHEUS_TOKEN": ("reports", "prometheus", "token"),
    "STEERING_LOG_FORMAT": ("log", "format"),
    "STEERING_LOG_LEVEL": ("log", "level"),
}


def apply_environment(document: Document, environ: Mapping[str, str], only: str | None = None) -> None:
    """Put the variables that are set into the document: all, or those of `only` one section."""
    for variable, path in VARIABLES.items():
        # A secret that comes from a file often ends in a line break.
        value = environ.get(variable, "").rstrip("\r\n")
        if not value.strip() or only not in (None, path[0]):
            continue
        if path == ("state_dir",):
            document.override(variable, path, str(Path(value).absolute()))
        elif path == ("dns", "listen"):
            document.override(variable, path, value.replace(",", " ").split())
        elif path[0] == "redis":
            _override_redis(document, variable, path, value)
        else:
            document.override(variable, path, value.lower() if path[0] == "log" else value)


def _override_redis(document: Document, variable: str, path: tuple[str, ...], value: str) -> None:
    written = document.root.get("redis")
    if isinstance(written, str):
        document.root["redis"] = Entries()
        document.root["redis"]["url"] = written
    if path == ("redis", "url"):
        document.override(variable, ("redis", "sentinels"), [])
        document.override(variable, ("redis", "database"), None)
    elif written is None:
        problem = "is set, but no Redis is; set STEERING_REDIS, or `redis` in the config"
        document.findings.error(Place(variable), problem)
        return
    document.override(variable, path, value)
