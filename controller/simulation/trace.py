"""A request trace, parsed once into a temporary file and read back in chunks, so that any length fits."""

import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from hashlib import blake2b
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.allocation.arrays import Floats, Ints, float_sum_by
from controller.simulation.replay_caches import Requests
from controller.simulation.times import TimeStyle
from controller.simulation.trace_formats import Request, TraceReader, parse_fields
from steering.model.errors import SteeringError

CHUNK = 20_000
UNKNOWN = -1
RECORD = np.dtype(
    [
        ("time", "f8"),
        ("group", "i4"),
        ("domain", "i4"),
        ("client_hash", "u4"),
        ("domain_hash", "u4"),
        ("object", "i8"),
        ("size", "i8"),
    ]
)
Records = NDArray[np.void]
Lookup = Callable[[str], int]
"""From a name in the trace to its number in the network, or `UNKNOWN`."""


class Reading(NamedTuple):
    """The flow, load and size of each of some records, as a scenario works them out."""

    flows: Ints
    """`UNKNOWN` leaves a request out."""
    loads: Floats
    """Each request's load times seconds: 1 if capacities count requests a second, or else its megabits."""
    sizes: Ints


class Interval(NamedTuple):
    demand: Floats
    batches: Iterator[Requests]
    done: float
    """The part of the trace that lies before its end."""


class Trace:
    def __init__(
        self,
        path: Path,
        times: TimeStyle | None,
        group_of: Lookup = lambda _: UNKNOWN,
        domain_of: Lookup = lambda _: UNKNOWN,
        fields: str | None = None,
    ) -> None:
        self.length = self.known_groups = self.known_domains = self.known_sizes = 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.in_minutes = True
        """Whether all times are whole minutes, as in a spreadsheet's usual format."""
        reader = TraceReader(path, times, parse_fields(fields))
        parsed = _records(reader, group_of, domain_of)
        while len(records := np.array(list(islice(parsed, CHUNK)), dtype=RECORD)):
            try:
                self._file.write(records.tobytes())
            except OSError as error:
                raise SteeringError(
                    f"{path}: cannot keep a working copy in {tempfile.gettempdir()}: {error.strerror}; "
                    "set TMPDIR to a folder with room"
                ) from None
            self.length += len(records)
            self.known_groups += int((records["group"] != UNKNOWN).sum())
            self.known_domains += int((records["domain"] != UNKNOWN).sum())
            self.known_sizes += int((records["size"] != UNKNOWN).sum())
            self.in_minutes &= not (records["time"] % 60).any()
        if not self.length:
            raise SteeringError("\n".join([f"{path}: holds no requests", *reader.notes]))
        self.notes, self.has_times = [f"Read the trace as {reader.format}.", *reader.notes], reader.has_times
        if reader.unsorted:
            self._file.flush()
            np.memmap(self._file, RECORD, "r+").sort(order="time")
        self._start = float(next(self.chunks())["time"][0])
        self.seconds = float(next(self.chunks(self.length - 1))["time"][0]) - self._start

    def chunks(self, start: int = 0, stop: int | None = None) -> Iterator[Records]:
        stop = self.length if stop is None else stop
        for first in range(start, stop, CHUNK):
            self._file.seek(first * RECORD.itemsize)
            yield np.frombuffer(self._file.read(min(CHUNK, stop - first) * RECORD.itemsize), RECORD)

    def intervals(self, seconds: float, flows: int, read: Callable[[Records], Reading]) -> Iterator[Interval]:
        """Each interval that has requests. It is read twice: first for its demand, then to be replayed."""

        def batches(start: int, stop: int) -> Iterator[Requests]:
            for records in self.chunks(start, stop):
                reading = read(records)
                kept = reading.flows != UNKNOWN
                phases = (records["time"] - self._start) % seconds / seconds
                yield Requests(
                    phases[kept], reading.flows[kept], records["object"][kept], reading.sizes[kept]
                )

        demand, current, start, position = np.zeros(flows), 0.0, 0, 0
        for chunk in self.chunks():
            numbers, firsts = np.unique((chunk["time"] - self._start) // seconds, return_index=True)
            for number, records in zip(numbers, np.split(chunk, firsts[1:]), strict=True):
                if number != current:
                    if demand.any():
                        yield Interval(demand, batches(start, position), position / self.length)
                    demand, current, start = np.zeros(flows), number, position
                reading = read(records)
                kept = reading.flows != UNKNOWN
                demand += float_sum_by(reading.flows[kept], reading.loads[kept] / seconds, flows)
                position += len(records)
        if demand.any():
            yield Interval(demand, batches(start, position), 1.0)


def _records(requests: Iterable[Request], group_of: Lookup, domain_of: Lookup) -> Iterator[tuple[float, ...]]:
    @lru_cache(maxsize=10_000)
    def client_fields(client: str) -> tuple[int, int]:
        return group_of(client), _hash(client) % 2**32

    @lru_cache(maxsize=10_000)
    def domain_fields(domain: str) -> tuple[int, int]:
        return domain_of(domain), _hash(domain) % 2**32

    for time, client, host, path, size in requests:
        key = _hash(f"{host} {path}")
        group, client_hash = client_fields(client)
        number, domain_hash = domain_fields(host) if host else (UNKNOWN, key % 2**32)
        yield (
            time,
            group,
            number,
            client_hash,
            domain_hash,
            key,
            UNKNOWN if size is None else min(size, 2**62),
        )


def _hash(text: str) -> int:
    return int.from_bytes(
        blake2b(text.encode(errors="backslashreplace"), digest_size=8).digest(), signed=True
    )
