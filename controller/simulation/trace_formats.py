"""Reads a trace, which is a table or an access log, and says what it has left out."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from controller.simulation.log_formats import COLUMNS, Format, formats, with_query
from controller.simulation.times import Clock, TimeStyle, with_date
from steering.config.errors import ConfigError, Place, counted, escaped, shown
from steering.config.sections.edge import HEALTH_PATH
from steering.config.tables.headers import Told, named_columns
from steering.config.tables.reader import peek, read_table
from steering.config.text import read_lines, refuse_zero_bytes, require_unicode
from steering.model.errors import SteeringError

MAX_DISORDER = 300.0
"""Seconds. A log is written as requests end, so its times may step back a little."""
MAX_LATE_LINES = 100
"""This many lines in a row that go back further show an unsorted log.

A few are normal: Apache logs the time at which a request began, so a long download's line goes far back.
"""

_COLUMNS, _OPTIONAL = ("time", "client", "object"), ("domain", "size", "method", "query", "date")
_UNSORTED = f"goes back by more than {MAX_DISORDER:g} s; sort the trace by time"
_LOGS = ". It may also be an access log in one of the usual formats, or in any other with --fields"
_URL = re.compile(r"https?://([^/?]*)(.*)", re.IGNORECASE)
_WITH_PORT = re.compile(r"\[(.*)\](?::\d+)?|([\d.]+):\d+")


class Request(NamedTuple):
    time: float
    """Seconds. It never goes back, unless the reader says that it is `unsorted`."""
    client: str
    host: str
    """Empty if the trace does not say."""
    path: str
    size: int | None


def parse_fields(text: str | None) -> Told:
    """From the option `--fields`."""
    told = {}
    for part in text.split(",") if text else ():
        column, _, name = (own.strip() for own in part.partition("="))
        column = {"path": "object", "url": "object", "host": "domain"}.get(column, column)
        if column not in COLUMNS or not name.lstrip("0"):
            known = (
                f"each FIELD is one of {', '.join(COLUMNS)}, and each NAME a key, a column or a number from 1"
            )
            raise SteeringError(
                f"--fields: must be FIELD=NAME,..., where {known}; got {escaped(shown(part))}"
            )
        told[column] = name.lstrip("0") if name.isdecimal() else name
    return told


class TraceReader:
    """Iterate once for the requests. `format` and `notes` then say what was seen, left out or assumed."""

    def __init__(self, path: Path, times: TimeStyle | None, told: Told | None = None) -> None:
        self._path, self._name, self._style, self._told = path, str(path), times, told or {}
        self._left_out: Counter[str] = Counter()
        self.format, self.notes = "a table", list[str]()
        self.has_times, self.unsorted = True, False

    def __iter__(self) -> Iterator[Request]:
        # A log has whatever bytes its clients sent, and a run of zero bytes where its machine crashed.
        with closing(read_lines(self._path, any_bytes=True, zero_bytes=True)) as stream:
            head, lines = peek(stream)
            texts = [text for line in head if (text := _after_zeros(line)).strip()]
            counts = [sum(_is_read_by(own, text) for text in texts) for own in formats(self._told)]
            if 2 * max(counts) >= len(texts) > 0:
                yield from self._read_log(lines, formats(self._told)[counts.index(max(counts))])
            else:
                yield from self._read_table(head, lines)
        if self._left_out:
            kinds = ", ".join(f"{count:,} {what}" for what, count in self._left_out.most_common(5))
            others = counted(self._left_out.total(), "line")
            self.notes.append(f"Left out {others} for other things than a client's GET or HEAD: {kinds}.")

    def _is_left_out(self, method: str, path: str, kind: str = "client") -> bool:
        if method.upper() not in ("GET", "HEAD"):
            what = method if re.fullmatch("[A-Za-z]{3,12}", method) else "with no method"
        elif kind != "client":
            what = f"of the kind {escaped(kind[:20])}"
        elif path in ("", HEALTH_PATH):
            what = "for health checks" if path else "with no path"
        else:
            return False
        self._left_out[what if what in self._left_out or len(self._left_out) < 100 else "others"] += 1
        return True

    def _read_table(self, head: Sequence[str], lines: Iterable[str]) -> Iterator[Request]:
        def checked() -> Iterator[str]:
            for number, line in enumerate(lines, 1):
                if "\0" in line or not line.isascii():
                    refuse_zero_bytes(line, place := Place(self._name, number))
                    require_unicode(line, place)
                yield line

        def all_times() -> Iterator[str]:
            with closing(read_lines(self._path)) as stream, read_table(self._name, stream, layout) as again:
                yield from (with_date(cells[0], cells[-1]) for _, cells in again)

        for number, text in enumerate(head, 1):
            refuse_zero_bytes(text, Place(self._name, number))
        layout = named_columns(self._name, head, _COLUMNS, _OPTIONAL, ("time", "size"), _LOGS, self._told)
        found = {
            c: layout.header.cells[at]
            for c, at in zip(_COLUMNS + _OPTIONAL, layout.picks, strict=True)
            if at is not None
        }
        if lacking := [name for column, name in self._told.items() if column not in found]:
            raise ConfigError(
                Place(self._name, layout.header.line).says(f"--fields: no column is called {lacking[0]}")
            )
        self.format = "a table, with " + ", ".join(
            f"{column}={escaped(name)}" for column, name in found.items()
        )
        clock, latest = Clock(self._style, all_times if self._path.is_file() else tuple), float("-inf")
        with read_table(self._name, checked(), layout) as table:
            for line, (time, client, path, host, size, method, query, date) in table:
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
                latest, (host, path) = max(latest, seconds), _split_url(host, with_query(path, query))
                if not self._is_left_out(method or "GET", path):
                    yield Request(
                        latest, _address(client), host, path, None if bytes_ is None else int(bytes_)
                    )

    def _read_log(self, lines: Iterable[str], form: Format) -> Iterator[Request]:
        """Any real log has some garbled lines, so they are counted and skipped, unless most lines are."""
        clock, latest = Clock(self._style, tuple), float("-inf")
        read = kept = garbled = late = 0
        first_fault = ""
        for number, text in enumerate(lines, 1):
            if not (text := _after_zeros(text)).strip() or form.is_remark(text):
                continue
            try:
                if (line := form.read(text)) is None:
                    raise ValueError("is not in the format of the other lines")
                if not read:
                    self.has_times = line.time is not None
                if self.has_times and line.time is None:
                    raise ValueError("has no time")
                seconds = self._seconds(clock, line.time or "") if self.has_times else float(kept)
            except ValueError as error:
                garbled, first_fault = garbled + 1, first_fault or Place(self._name, number).says(str(error))
                continue
            read += 1
            host, path = _split_url(line.host, line.path)
            if self._is_left_out(line.method, path, line.kind):
                continue
            late = late + 1 if seconds < latest - MAX_DISORDER and form.is_in_order else 0
            if late == MAX_LATE_LINES:
                raise ConfigError(Place(self._name, number, "time").says(_UNSORTED))
            latest, kept = max(latest, seconds), kept + 1
            self.unsorted |= seconds < latest and not form.is_in_order
            digits = line.size.removesuffix(".0")
            size = int(digits[:19]) if digits.isdecimal() else None
            yield Request(latest if form.is_in_order else seconds, _address(line.client), host, path, size)
        self.format = form.name
        if garbled > read:
            raise ConfigError(first_fault, Place(self._name).says("most of its lines cannot be read"))
        if garbled:
            self.notes.append(
                f"Left out {counted(garbled, 'line')} that cannot be read. The first is {first_fault}."
            )

    def _seconds(self, clock: Clock, text: str) -> float:
        """Providers write Unix times in milliseconds, microseconds or nanoseconds too."""
        if self._style is None and len(text) in (13, 16, 19) and text.isdecimal():
            return int(text) / 10.0 ** (len(text) - 10)
        return clock.seconds(text)


def _after_zeros(text: str) -> str:
    """What comes before a run of zero bytes is a line that was cut short."""
    return text.rpartition("\0")[2]


def _is_read_by(form: Format, text: str) -> bool:
    """Whether a line has the format. A remark counts only if it is one of the W3C's directives."""
    try:
        return bool(re.match(r"#[A-Z][\w-]+:", text)) if form.is_remark(text) else form.read(text) is not None
    except ValueError:
        return True


def _address(client: str) -> str:
    """Without a port; and of a list, as X-Forwarded-For has, the first."""
    if re.match(r"[\d.]{7,}[,:]|\[|[\da-f]*:[\da-f:]+,", client):
        client = client.partition(",")[0]
        return parts[1] or parts[2] if (parts := _WITH_PORT.fullmatch(client)) else client
    return client


def _split_url(host: str, path: str) -> tuple[str, str]:
    """varnishncsa and proxies log whole URLs."""
    if path[:1] != "/" and (url := _URL.fullmatch(path)):
        host, path = host or url[1], url[2] or "/"
    return "" if host == "-" else host.lower().partition(":")[0], path
