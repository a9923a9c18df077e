"""The formats of access logs. Each turns a line into the same few fields."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from controller.simulation.times import with_date
from steering.config.errors import ConfigError, Place, escaped, shown
from steering.config.tables.headers import Told, pick
from steering.edge.access_log import FIELDS as AGENT_FIELDS

COLUMNS = ("time", "client", "domain", "object", "size", "method", "query", "date", "request")
"""`request` is a whole request line, such as `GET /a HTTP/1.1`."""

_ADDRESS = r"(?:\d+(?:\.\d+){3}|(?=[\da-f:]{0,34}::|(?:[\da-f]{1,4}:){7})[\da-f:.]{2,45})"
_NAME = r"(?:[\w-]++\.)++[a-zA-Z][\w-]*+(?::\d+)?"
# The common log format. The combined format only adds fields at the end.
_COMMON = re.compile(
    # Before the client there may be a virtual host, or the words that syslog or a container runtime adds.
    rf"(?:(?P<host>(?:[\w.*-]+|\[[\da-f:]+\])(?::\d+)?) (?={_ADDRESS}[:, ])"
    rf"|(?:[^\s,\"]++ ++){{1,8}}?(?:(?P<later_host>{_NAME}) )?(?={_ADDRESS}(?:,| \"?-\"? \S+ \[)))?"
    # X-Forwarded-For lists the client first, and then its proxies.
    r"(?P<client>[^\s,]++)(?:, ?[^\s,]++)*+ \S+ [^\[]+ \[(?P<time>[^\]]+)\] "
    r'"(?P<request>(?:[^"\\]|\\.)*+)" (?P<status>\d{3}|-) (?P<bytes>\d{1,18}|-)(?!\S)'
)
# `option httplog`. Of the captured request headers, the first is taken for Host if it looks like a name.
_HAPROXY = re.compile(
    r"(?:.*? )??(?P<client>[\da-f.:]++)(?<=\d) \[(?P<time>[^\]]+)\] \S+ \S+ (?:[-+\d]+/){4}[-+\d]+ \S+ "
    r"\+?(?P<bytes>\d+) (?:\S+ ){5}"
    rf'(?:\{{(?P<host>{_NAME}(?=[|}}]))?)?[^"]*"(?P<request>[^"]*)'
)
_SQUID = re.compile(
    r"(?:.*? )??(?P<time>\d{9,10}\.\d{3}) +-?\d+ (?P<client>\S+) \w+/\d{3} (?P<bytes>\d+) "
    r"(?P<request>\S+ \S+)"
)
_S3 = re.compile(
    r"\S+ (?P<host>\S+) \[(?P<time>[^\]]+)\] (?P<client>\S+) \S+ \S+ (?P<operation>[A-Z][\w.]+) \S+ "
    r'(?:"(?P<request>.*?)"|-) (?:\d{3}|-) \S+ (?P<bytes>\d+|-) '
)
_CELL = re.compile(r'"((?:[^"\\]|\\.|"")*+)"|\[([^\]]*+)\]|(\S+)')
_CADDY_ACCESS = "http.log.access"
_WRITERS = {
    "x-edge-location": "CloudFront",
    "EdgeStartTimestamp": "Cloudflare",
    "ClientRequestURI": "Cloudflare",
    "fastly_server": "Fastly",
    "response_state": "Fastly",
    "request.remote_ip": "Caddy",
    "RequestPath": "Traefik",
    "remote_addr": "nginx",
}
"""By a field that gives it away."""


class Line(NamedTuple):
    """As it is written."""

    time: str | None
    client: str
    host: str
    path: str
    size: str
    method: str = "GET"
    kind: str = "client"


class Format:
    """Reads the lines of one file, in order."""

    def __init__(self, name: str, parse: Callable[[str], Line | None] | None = None) -> None:
        self.name, self._parse = name, parse
        self.is_in_order = True
        """False for the logs that a provider gathers from many servers, and delivers in any order."""

    def read(self, text: str) -> Line | None:
        """None if the line is not in this format. Raises a ValueError if it is, but has a fault."""
        return self._parse(text) if self._parse else None

    def is_remark(self, text: str) -> bool:
        return False


def formats(told: Told) -> list[Format]:
    """All that a file may be in. Of two that read as many of its lines, the earlier wins."""
    if told and all(map(str.isdecimal, told.values())):
        return [_Numbered(told)]
    s3 = Format("an S3 server access log", _s3_line)
    s3.is_in_order = False
    fixed = (
        Format("a log in the common or combined format", lambda text: _matched(_COMMON.match(text))),
        Format("the agent's log", _agent_line),
        Format("HAProxy's HTTP log", _haproxy_line),
        Format("Squid's native log", lambda text: _matched(_SQUID.match(text))),
        s3,
    )
    return [*(() if told else fixed), _JsonLines("JSON lines", told), _W3c("a W3C extended log", told)]


def _request_line(text: str) -> tuple[str, str]:
    method, _, rest = text.partition(" ")
    return method, rest.rpartition(" HTTP/")[0] or rest


def _matched(parts: re.Match[str] | None) -> Line | None:
    if not parts:
        return None
    method, path = _request_line(parts["request"] or "")
    size = parts["bytes"].replace("-", "0")  # A dash stands for no bytes.
    host = parts.groupdict().get("host") or parts.groupdict().get("later_host") or ""
    return Line(parts["time"], parts["client"], host, path, size, method)


def _haproxy_line(text: str) -> Line | None:
    line = _matched(_HAPROXY.match(text))
    return line and line._replace(client=line.client.rpartition(":")[0])


def _s3_line(text: str) -> Line | None:
    """The bucket stands for the host, since a bucket that serves a site has the site's name."""
    if not (line := _matched(parts := _S3.match(text))) or not parts:
        return None
    is_object = parts["operation"].endswith((".GET.OBJECT", ".HEAD.OBJECT"))
    return line._replace(kind="client" if is_object else "bucket")


def _agent_line(text: str) -> Line | None:
    cells = text.rstrip("\n").split("\t")
    if len(cells) - len(AGENT_FIELDS) not in (0, 1):
        return None
    own = dict(zip(AGENT_FIELDS, cells, strict=False))
    if not own["status"].isdigit() or own["kind"] not in ("client", "peer", "prefetch"):
        return None
    size = _sent(own["status"], own["size"], own["bytes"])
    return Line(None, own["client"], own["host"], own["path"], size, own["method"], own["kind"])


def _sent(status: str, size: str, sent: str) -> str:
    """The agent's log has the whole object's size, but a range request gets only a part of it."""
    length = size.strip().partition(" ")[0]  # A Content-Range, or a dash for none, may follow.
    return length if status == "200" and length.isdigit() else sent


def with_query(path: str, query: str) -> str:
    return path if query in ("", "-") or "?" in path else f"{path}?{query.removeprefix('?')}"


class _Named(Format):
    """A format whose fields have names, which the one table of field names knows, or the user has told."""

    def __init__(self, kind: str, told: Told) -> None:
        super().__init__(kind)
        self._kind, self._told, self.is_in_order = kind, told, False
        self._keys = lru_cache(maxsize=100)(self._find_keys)

    def _line(self, record: Mapping[str, Any]) -> Line:
        keys = self._keys(tuple(record))
        time, *texts = (None if key is None else record[key] for key in keys)
        client, host, path, size, method, query, date, request = (str(text or "") for text in texts)
        # The request line is as the client sent it, while a field such as nginx's `uri` may be rewritten.
        asked_by, asked_for = _request_line(request)
        if asked_for:
            path, method = path if "object" in self._told else asked_for, method or asked_by
        path, method = with_query(path, query), method or "GET"
        return Line(None if time is None else with_date(str(time), date), client, host, path, size, method)

    def _find_keys(self, keys: tuple[str, ...]) -> Sequence[str | None]:
        try:
            picks = pick(Place(""), keys, COLUMNS, self._told)
        except ConfigError as error:
            raise ValueError(str(error)) from None
        found = {column: keys[at] for column, at in zip(COLUMNS, picks, strict=True) if at is not None}
        wanted = {**self._told, "client": "client", "request" if "request" in found else "object": "path"}
        for column in (column for column in wanted if column not in found):
            lacking, listed = self._told.get(column, wanted[column]), escaped(shown(", ".join(keys)))
            raise ValueError(f"has the keys {listed}, but no {lacking}; --fields names them")
        if self.name == self._kind:
            writer = next((f" from {name}" for key, name in _WRITERS.items() if key in keys), "")
            used = (f"{column}={escaped(shown(key))}" for column, key in found.items())
            self.name = f"{self._kind}{writer}, with {', '.join(used)}"
        return list(map(found.get, COLUMNS))


class _JsonLines(_Named):
    """Whatever a syslog relay has put before the object is skipped."""

    def read(self, text: str) -> Line | None:
        try:
            start = text.index('{"') if text[0] != "{" else 0
            whole = json.loads(text[start:], strict=False, parse_float=str, parse_int=str)
        except (ValueError, RecursionError):
            return None
        depth = max((1, *(name.count(".") for name in self._told.values())))
        if not (record := dict(_flattened(whole, "", depth))):
            return None
        if len(before := text[:start].split("\t")) == 5:  # Caddy's console format.
            record = {"ts": before[0], "logger": before[2]} | record
        line = self._line(record)
        if "bytes" in record and "size" not in self._told:
            line = line._replace(size=_sent(str(record.get("status")), line.size, str(record["bytes"])))
        # With shielding, Fastly logs a miss a second time.
        kind = "peer" if record.get("fastly_is_edge") is False else str(record.get("kind") or "client")
        # Caddy's errors repeat their request.
        if "request.uri" in record and not str(record.get("logger", _CADDY_ACCESS)).startswith(_CADDY_ACCESS):
            kind = "error"
        return line._replace(kind=kind)


def _flattened(record: Mapping[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if not isinstance(value, dict):
            yield prefix + key, value[0] if isinstance(value, list) and value else value
        elif depth:
            yield from _flattened(value, f"{prefix}{key}.", depth - 1)


def _cells(text: str) -> list[str]:
    """Between tabs; or else between spaces, with any quotes or square brackets around one."""
    if "\t" in text:
        return [cell.strip() for cell in text.split("\t")]
    return ["".join(parts) for parts in _CELL.findall(text)]


class _W3c(_Named):
    """A line `#Fields:` names the fields of the lines after it. Files that were joined have many of those."""

    _names: Sequence[str] = ()

    def is_remark(self, text: str) -> bool:
        if text.startswith("#Fields:"):
            self._names = text.removeprefix("#Fields:").split()
        return text.startswith("#")

    def read(self, text: str) -> Line | None:
        cells = _cells(text) if self._names else ()
        return (
            self._line(dict(zip(self._names, cells, strict=True)))
            if 0 < len(cells) == len(self._names)
            else None
        )


class _Numbered(_Named):
    def __init__(self, told: Told) -> None:
        super().__init__("lines of numbered fields", told)
        self._last = max(map(int, told.values()))

    def is_remark(self, text: str) -> bool:
        return text.startswith("#")

    def read(self, text: str) -> Line | None:
        cells = _cells(text)[: self._last]
        return (
            self._line({str(n): cell for n, cell in enumerate(cells, 1)})
            if len(cells) == self._last
            else None
        )
