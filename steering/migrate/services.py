"""Service types, which become active checks, and the `admin_state` file, which overrules them."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from steering.config.errors import Place, shown, unknown
from steering.migrate.vscf import Hash, Notes, Text, as_hash, as_text, as_whole, fail


class State(NamedTuple):
    """Of one address or host name."""

    is_down: bool = False
    checks: tuple[str, ...] = ()


class Services:
    def __init__(self, types: Hash, admin_state: Hash, notes: Notes) -> None:
        self._types, self._notes = types, notes
        self.checks: dict[str, dict[str, Any]] = {}
        """For `health.checks`."""
        self.places: dict[str, Place] = {}
        self.ttls: dict[str, int] = {}
        """By check: how long a healthy address would take to be found dead. gdnsd lowers its TTLs to that."""
        self._forced: dict[Text, bool] = {}
        self._matched: set[str] = set()
        self._used: set[str] = set()
        for key, value in admin_state.items():
            if not (state := re.fullmatch(r"(UP|DOWN)(/\d+)?", as_text(value, key).upper())):
                fail(
                    value.place,
                    f"the state of {shown(key)} must be UP or DOWN, perhaps with a TTL as in UP/30",
                )
            if state[2]:
                notes.add(value.place, "the TTL of this state is not carried over")
            self._forced[admin_state.key(key)] = state[1] == "DOWN"

    def is_forced_down(self, key: str) -> bool | None:
        """None if `admin_state` says nothing of it. A later line overrules an earlier one."""
        matching = [pattern for pattern in self._forced if fnmatchcase(key, pattern)]
        self._matched.update(matching[-1:])
        return self._forced[matching[-1]] if matching else None

    def state(self, target: str, types: Iterable[Text], version: int | None = None) -> State:
        """With an IP `version`, its checks are for that version alone."""
        is_down, checks = False, []
        for name in types:
            self._used.add(name)
            forced = self.is_forced_down(f"{target}/{name}")
            plugin = name if name in ("up", "down") else self._settings(name).text("plugin")
            if forced is not None:
                is_down |= forced
            elif plugin in ("tcp_connect", "http_status"):
                checks.append(self._check(name, version))
            elif plugin == "static":
                is_down |= self._settings(name).text("state", "UP").upper() == "DOWN"
                if "ttl" in self._settings(name):
                    self._notes.add(
                        self._settings(name)["ttl"].place, "a static state's TTL is not carried over"
                    )
            elif plugin in ("down", "null"):
                is_down = True
            elif plugin != "up":
                advice = (
                    "so what it watches is not checked; have your monitor call `steering drain` and `restore`"
                )
                self._notes.add(self._types.key(name).place, f"{shown(plugin)} is not carried over, {advice}")
        return State(is_down, tuple(checks))

    def note_the_rest(self) -> None:
        for pattern, is_down in self._forced.items():
            text = f"{shown(pattern)} decides the state of nothing that a zone uses"
            if pattern in self._matched:
                text = f"{shown(pattern)} is now fixed in the config: what it names " + (
                    "is `disabled`, or left out of `addresses`" if is_down else "is up, and is not checked"
                )
            self._notes.add(pattern.place, text)
        for name in self._types.keys() - self._used:
            self._notes.add(
                self._types.key(name).place, f"the service type {shown(name)} is unused, and is left out"
            )

    def _settings(self, name: Text) -> Hash:
        if name not in self._types:
            fail(name.place, unknown("service type", name, self._types))
        settings = as_hash(self._types[name], name)
        settings.required("plugin")
        return settings

    def _check(self, name: Text, version: int | None) -> str:
        settings, own_name = self._settings(name), f"{name}-ipv{version}" if version else str(name)
        is_http, interval = settings.text("plugin") == "http_status", settings.whole("interval", 10, 1, 3600)
        check: dict[str, Any] = {"type": "http" if is_http else "tcp"}
        check["port"] = (
            settings.whole("port", 80, 1, 65535)
            if is_http
            else as_whole(settings.required("port"), "port", 1, 65535)
        )
        if is_http:
            if not (path := settings.text("url_path", "/")).startswith("/"):
                self._notes.add(path.place, "this path now starts with a slash, as HTTP asks")
            check["path"] = "/" + path.removeprefix("/")
            check |= {"host": str(settings.text("vhost"))} if "vhost" in settings else {}
            check["statuses"] = [
                as_whole(code, "ok_codes", 200, 599) for code in settings.texts("ok_codes")
            ] or [200]
        check |= {"family": f"ipv{version}"} if version else {}
        check["interval"], check["timeout"] = (
            f"{interval}s",
            f"{settings.whole('timeout', interval // 2 or 1, 1, 3600)}s",
        )
        check["rise"], check["fall"] = (
            settings.whole("up_thresh", 20, 1),
            settings.whole("down_thresh", 10, 1),
        )
        if "ok_thresh" in settings:
            self._notes.add(
                settings["ok_thresh"].place, "ok_thresh is not carried over: one pass ends a run of failures"
            )
        self.places[own_name] = self._types.key(name).place
        self.checks[own_name], self.ttls[own_name] = check, interval * check["fall"]
        return own_name
