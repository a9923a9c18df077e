"""The settings that a running process cannot change."""

from dataclasses import replace
from operator import attrgetter

from steering.config.config import Config

_DNS_KEYS = ("listen", "metrics_listen", "workers", "compiled")
_SHARED_KEYS = ("redis", "state_dir", "log")

NODE_KEYS = (*(f"dns.{key}" for key in _DNS_KEYS), *_SHARED_KEYS)
# All of `api` waits for a restart. Otherwise a reload that moves it to loopback and drops the token would
# leave it open at its old address.
CONTROLLER_KEYS = ("api", *_SHARED_KEYS)


def changed(keys: tuple[str, ...], new: Config, started: Config) -> list[str]:
    """Those of `keys` that `new` changes in a way that takes a restart."""
    in_force = as_started(new, started)
    return [key for key in keys if attrgetter(key)(new) != attrgetter(key)(in_force)]


def as_started(new: Config, started: Config) -> Config:
    """The config in force after a reload: `new`, but with the start-only settings of `started`."""
    dns = new.dns.model_copy(update={key: getattr(started.dns, key) for key in _DNS_KEYS})
    # The certificate may move to other files, but TLS cannot be turned on or off.
    api = started.api.model_copy(update={"tls": started.api.tls and (new.api.tls or started.api.tls)})
    return replace(new, dns=dns, api=api, **{key: getattr(started, key) for key in _SHARED_KEYS})
