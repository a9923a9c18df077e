"""Counts log lines in bounded memory: one window's flows, and the popularity of objects over many."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from heapq import nlargest
from statistics import median_low

from steering.config.sections.edge import HEALTH_PATH
from steering.edge.access_log import FIELDS, client_prefix, host_name, is_hit, json_fields, whole_size
from steering.model.catalog import MAX_URL_LENGTH, can_list
from steering.model.report import ObjectReport

MAX_FLOWS = 12_000
MAX_HOSTS = 2_000
MAX_OBJECTS = 25_000
MAX_URL_BYTES = 3_000_000
HALF_LIFE_S = 600.0
RTT_SAMPLES = 31
"""A client network's round trip is the median of this many of its latest requests."""

_HEALTH_PATH = HEALTH_PATH.encode()
_MAX_DIGITS = 13
_MAX_RTT_DIGITS = 7
"""In microseconds, so under 10 s."""

FlowKey = tuple[str, bytes]
"""A host name and a client prefix. Either is empty if it is unknown, or was dropped to merge flows."""


@dataclass
class Window:
    """The counts of one reporting interval."""

    flows: dict[FlowKey, list[int]] = field(default_factory=dict)
    """Requests, hits and bytes."""
    rtts_us: dict[bytes, "array[int]"] = field(default_factory=dict)
    """By client prefix."""
    lines: int = 0
    garbled: int = 0
    example: bytes = b""
    """A line whose fields could not be found."""
    bytes_read: int = 0

    def rtts_ms(self) -> dict[bytes, float]:
        """By client prefix. A median is not moved by a few connections with full buffers or lost packets."""
        return {prefix: median_low(own[-RTT_SAMPLES:]) / 1000 for prefix, own in self.rtts_us.items()}


def parent_wildcard(host: str) -> str:
    """`*.example.com` for `a.example.com`: the controller finds the configured wildcard at or above it."""
    parent = host.partition(".")[2]
    return f"*.{parent}" if parent else ""


class PopularObjects:
    """Request counts that fade with a half-life. When the table fills, its less requested half goes."""

    def __init__(self) -> None:
        self._objects: dict[bytes, list[float]] = {}
        """Each URL's count and size."""
        self._url_bytes = 0
        self._seconds = 0.0

    def add(self, url: bytes, size: int) -> None:
        known = self._objects.get(url)
        if known:
            known[0] += 1
            known[1] = size
            return
        if len(self._objects) >= MAX_OBJECTS or self._url_bytes >= MAX_URL_BYTES:
            self._drop_half()
        self._objects[url] = [1.0, size]
        self._url_bytes += len(url)

    def age(self, seconds: float) -> None:
        """Decay the counts at the end of a window.

        A rate is count / `_seconds`. Both decay alike, so rates are right even just after the agent starts.
        """
        fading = 0.5 ** (seconds / HALF_LIFE_S)
        self._seconds = (self._seconds + seconds) * fading
        for known in self._objects.values():
            known[0] *= fading

    def top(self, count: int) -> list[ObjectReport]:
        found = []
        for url, (requests, size) in nlargest(count, self._objects.items(), key=lambda item: item[1][0]):
            host, slash, path = url.decode(errors="replace").partition("/")
            if requests >= 0.25 and self._seconds and can_list(host, slash + path):
                found.append(ObjectReport(host, slash + path, requests / self._seconds, int(size)))
        return found

    def _drop_half(self) -> None:
        ranked = sorted(self._objects.items(), key=lambda item: item[1][0], reverse=True)
        self._objects, self._url_bytes = {}, 0
        for url, known in ranked[: MAX_OBJECTS // 2]:
            if self._url_bytes >= MAX_URL_BYTES // 2:
                break
            self._objects[url] = known
            self._url_bytes += len(url)


class Tally:
    def __init__(self) -> None:
        self.objects = PopularObjects()
        self._window = Window()

    def add(self, lines: Iterable[bytes]) -> None:
        window = self._window
        flows, rtts, add_object = window.flows, window.rtts_us, self.objects.add
        for line in lines:
            if not line:
                continue
            window.lines += 1
            window.bytes_read += len(line) + 1
            fields = json_fields(line) if line.startswith(b"{") else line.rstrip(b"\r").split(b"\t")
            rtt = fields.pop() if len(fields) == len(FIELDS) + 1 else b""
            if len(fields) != len(FIELDS):
                window.garbled += 1
                window.example = line
                continue
            client, host_field, method, status, sent, cache, kind, size, path = fields
            if kind in (b"peer", b"prefetch") or path == _HEALTH_PATH:
                continue
            # Apache's and Varnish's formats write a dash for no bytes.
            sent = b"0" if sent == b"-" else sent
            if kind != b"client" or not (status.isdigit() and sent.isdigit() and len(sent) <= _MAX_DIGITS):
                window.garbled += 1
                continue
            host = host_name(host_field)
            key = (host, prefix := client_prefix(client))
            counts = flows.get(key) or self._new_flow(key)
            counts[0] += 1
            counts[1] += is_hit(cache)
            counts[2] += int(sent)
            # The kernel gives 0 until it has a measurement.
            if rtt.isdigit() and len(rtt) <= _MAX_RTT_DIGITS and (rtt_us := int(rtt)):
                if samples := rtts.get(prefix):
                    samples.append(rtt_us)
                    if len(samples) == 2 * RTT_SAMPLES:
                        del samples[:RTT_SAMPLES]
                elif prefix and key in flows:
                    rtts[prefix] = array("I", [rtt_us])
            if not size.isdigit():
                size = whole_size(size, status)
            if (
                size.isdigit()
                and method == b"GET"
                and status in (b"200", b"206")
                and host
                and path.startswith(b"/")
                and len(size) <= _MAX_DIGITS
                and len(path) < MAX_URL_LENGTH
            ):
                add_object(host.encode() + path, int(size))

    def take(self, seconds: float) -> Window:
        """End the window, which lasted `seconds`, and start the next."""
        window, self._window = self._window, Window()
        self.objects.age(seconds)
        return window

    def _new_flow(self, key: FlowKey) -> list[int]:
        """The counters for a flow that this window has not seen.

        Once the table is full, those of its host, then of the parent wildcard, and last a catch-all.
        """
        flows, host = self._window.flows, key[0]
        if len(flows) < MAX_FLOWS:
            return flows.setdefault(key, [0, 0, 0])
        for room, name in ((MAX_HOSTS, host), (2 * MAX_HOSTS, parent_wildcard(host))):
            if (name, b"") in flows or len(flows) < MAX_FLOWS + room:
                return flows.setdefault((name, b""), [0, 0, 0])
        return flows.setdefault(("", b""), [0, 0, 0])
