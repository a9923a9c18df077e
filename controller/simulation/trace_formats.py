"""The forms of a trace: a table, or an access log in the common format, the agent's or JSON lines."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from controller.simulation.times import Clock, TimeStyle, with_date
from steering.config.errors import ConfigError, Place, counted, shown
from steering.config.sections.edge import HEALTH_PATH
from steering.config.tables.headers import named_columns, pick
from steering.config.tables.reader import open_table, peek, read_table
from steering.config.text import read_lines, refuse_zero_bytes, require_unicode
from steering.edge.access_log import FIELDS

MAX_DISORDER = 300.0
"""Seconds. A log is written as requests end, so its times may step back a little."""
MAX_LATE_LINES = 100
"""This many lines in a row that go back further show an unsorted log.

A few are normal: Apache logs the time at which a request began, so a long download's line goes far back.
"""

_COLUMNS, _OPTIONAL = ("time", "client", "object"), ("domain", "size", "date")
_UNSORTED = f"goes back by more than {MAX_DISORDER:g} s; sort the trace by time"
_LOGS = ". It may also be an access log: in the common or combined format, the agent's, or JSON lines"
_ADDRESS = r"(?:\d+(?:\.\d+){3}|(?=[\da-f:]{0,34}::|(?:[\da-f]{1,4}:){7})[\da-f:.]{2,45})"
# The common log format. The combined format only adds fields at the end.
_COMMON = re.compile(
    # Before the client there may be a virtual host, or the words that syslog or a container runtime adds.
    rf"(?:(?P<host>(?:[\w.*-]+|\[[\da-f:]+\])(?::\d+)?) (?={_ADDRESS}[:, ])"
    rf"|(?:[^\s,\"]++ ++){{1,8}}?(?={_ADDRESS}(?:,| - \S+ \[)))?"
    # X-Forwarded-For lists the client first, and then its proxies.
    r"(?P<client>[^\s,]++)(?:, ?[^\s,]++)*+ \S+ [^\[]+ \[(?P<time>[^\]]+)\] "
    r'"(?P<request>(?:[^"\\]|\\.)*+)" (?P<status>\d{3}|-) (?P<bytes>\d{1,18}|-)(?!\S)'
)
_URL = re.compile(r"https?://([^/?]*)(.*)", re.IGNORECASE)


class Request(NamedTuple):
    time: float
    """Seconds. It never goes back."""
    client: str
    host: str
    """Empty if the trace does not say."""
    path: str
    size: int | None


class _Line(NamedTuple):
    """A line of an access log, as written."""

    time: str | None
    client: str
    host: str
    path: str
    size: str
    method: str = "GET"
    kind: str = "client"


class TraceReader:
    """Iterate once for the requests. `notes` then says what was left out or assumed."""

    def __init__(self, path: Path, times: TimeStyle | None) -> None:
        self._path, self._name, self._style = path, str(path), times
        self.notes: list[str] = []
        self.has_times = True

    def __iter__(self) -> Iterator[Request]:
        # A log has whatever bytes its clients sent, and a run of zero bytes where its machine crashed.
        with closing(read_lines(self._path, any_bytes=True, zero_bytes=True)) as stream:
            head, lines = peek(stream)
            parsers: list[Callable[[str], _Line | None]] = [_common_line, _agent_line, _json_line]
            counts = [sum(_is_read_by(parser, _after_zeros(line)) for line in head) for parser in parsers]
            if 2 * max(counts) >= sum(bool(line.strip()) for line in head) > 0:
                yield from self._read_log(lines, parsers[counts.index(max(counts))])
            else:
                yield from self._read_table(head, lines)

    def _read_table(self, head: Sequence[str], lines: Iterable[str]) -> Iterator[Request]:
        def checked() -> Iterator[str]:
            for number, line in enumerate(lines, 1):
                if "\0" in line or not line.isascii():
                    refuse_zero_bytes(line, place := Place(self._name, number))
                    require_unicode(line, place)
                yield line

        def all_times() -> Iterator[str]:
            with open_table(self._path, _COLUMNS, _OPTIONAL) as again:
                yield from (with_date(cells[0], cells[-1]) for _, cells in again)

        for number, text in enumerate(head, 1):
            refuse_zero_bytes(text, Place(self._name, number))
        layout = named_columns(self._name, head, _COLUMNS, _OPTIONAL, ("time", "size"), _LOGS)
        clock, latest = Clock(self._style, all_times if self._path.is_file() else tuple), float("-inf")
        with read_table(self._name, checked(), layout) as table:
            for line, (time, client, path, host, size, date) in table:
                try:
                    seconds = clock.seconds(with_date(time, date), table.style.parse)
                except ValueError as error:
                    table.refuse(line, "time", str(error))
                    continue
                if seconds < latest - MAX_DISORDER:
                    table.refuse(line, "time", _UNSORTED)
                    return
                if not path:
                    table.refuse(line, "object", "is empty; give a path or any other name")
                bytes_ = None if size in ("", "-") else table.number(line, "size", size)
                latest = max(latest, seconds)
                yield Request(
                    latest, client, *_split_url(host, path), None if bytes_ is None else int(bytes_)
                )

    def _read_log(self, lines: Iterable[str], parse: Callable[[str], _Line | None]) -> Iterator[Request]:
        """Any real log has some garbled lines, so they are counted and skipped, unless most lines are."""
        clock, latest = Clock(self._style, tuple), float("-inf")
        read = garbled = others = late = 0
        first_fault = ""
        for number, text in enumerate(lines, 1):
            if not (text := _after_zeros(text)).strip():
                continue
            try:
                if (line := parse(text)) is None:
                    raise ValueError("is not in the format of the other lines")
                if not read:
                    self.has_times = line.time is not None
                if self.has_times and line.time is None:
                    raise ValueError("has no time")
                seconds = clock.seconds(line.time or "") if self.has_times else float(read - others)
            except ValueError as error:
                garbled, first_fault = garbled + 1, first_fault or Place(self._name, number).says(str(error))
                continue
            read += 1
            host, path = _split_url(line.host, line.path)
            if line.method not in ("GET", "HEAD") or line.kind != "client" or path in ("", HEALTH_PATH):
                others += 1
                continue
            late = late + 1 if seconds < latest - MAX_DISORDER else 0
            if late == MAX_LATE_LINES:
                raise ConfigError(Place(self._name, number, "time").says(_UNSORTED))
            latest = max(latest, seconds)
            digits = line.size.removesuffix(".0")
            size = int(digits[:19]) if digits.isdecimal() else None
            yield Request(latest, line.client, host, path, size)
        if garbled > read:
            raise ConfigError(first_fault, Place(self._name).says("most of its lines cannot be read"))
        if garbled:
            self.notes.append(
                f"Left out {counted(garbled, 'line')} that cannot be read. The first is {first_fault}."
            )
        if others:
            self.notes.append(
                f"Left out {counted(others, 'line')} for other things than a client's GET or HEAD."
            )


def _after_zeros(text: str) -> str:
    """What comes before a run of zero bytes is a line that was cut short."""
    return text.rpartition("\0")[2]


def _is_read_by(parse: Callable[[str], _Line | None], text: str) -> bool:
    """Whether a line has the parser's format. A parser raises only for a faulty line of its own format."""
    try:
        return parse(text) is not None
    except ValueError:
        return True


def _common_line(text: str) -> _Line | None:
    if not (parts := _COMMON.match(text)):
        return None
    method, _, rest = parts["request"].partition(" ")
    path = rest.rpartition(" HTTP/")[0] or rest
    # A dash stands for no bytes.
    return _Line(
        parts["time"], parts["client"], parts["host"] or "", path, parts["bytes"].replace("-", "0"), method
    )


def _agent_line(text: str) -> _Line | None:
    cells = text.rstrip("\n").split("\t")
    if len(cells) - len(FIELDS) not in (0, 1):
        return None
    fields = dict(zip(FIELDS, cells, strict=False))
    if not fields["status"].isdigit() or fields["kind"] not in ("client", "peer", "prefetch"):
        return None
    size = _sent(fields["status"], fields["size"], fields["bytes"])
    return _Line(
        None, fields["client"], fields["host"], fields["path"], size, fields["method"], fields["kind"]
    )


def _json_line(text: str) -> _Line | None:
    try:
        record = json.loads(text, strict=False, parse_float=str, parse_int=str) if text[0] == "{" else None
    except (ValueError, RecursionError):
        return None
    if not record:
        return None
    time, client, host, path, size = (
        None if key is None else record[key] for key in _json_keys(tuple(record))
    )
    size = _sent(str(record.get("status")), str(size), str(record.get("bytes", size)))
    method = record.get("method") or record.get("request_method") or "GET"
    texts = (str(value or "") for value in (client, host, path, size, method, record.get("kind", "client")))
    return _Line(None if time is None else str(time), *texts)


@lru_cache(maxsize=100)
def _json_keys(keys: tuple[str, ...]) -> list[str | None]:
    columns = ("time", "client", "domain", "object", "size")
    try:
        found = [None if position is None else keys[position] for position in pick(Place(""), keys, columns)]
    except ConfigError as error:
        raise ValueError(str(error)) from None
    for column, key in zip(columns, found, strict=True):
        if key is None and column in ("client", "object"):
            wanted = "path" if column == "object" else column
            raise ValueError(f"has the keys {shown(', '.join(keys))}, but no {wanted}")
    return found


def _sent(status: str, size: str, sent: str) -> str:
    """The agent's log has the whole object's size, but a range request gets only a part of it."""
    length = size.strip().partition(" ")[0]  # A Content-Range, or a dash for none, may follow.
    return length if status == "200" and length.isdigit() else sent


def _split_url(host: str, path: str) -> tuple[str, str]:
    """varnishncsa and proxies log whole URLs."""
    if path[:1] != "/" and (url := _URL.fullmatch(path)):
        host, path = host or url[1], url[2] or "/"
    return "" if host == "-" else host.lower().partition(":")[0], path
