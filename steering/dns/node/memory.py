"""The memory that a node shares with its workers. The counts in it survive a worker's restart."""

import mmap
import os
import time
import weakref
from typing import Self

from steering.dns.counters import BLOCK_SIZE
from steering.dns.protocol.ratelimit import BUCKETS
from steering.dns.protocol.signatures import TABLE_SIZE
from steering.processes.memory_file import memory_file

_MOST_WORKERS = 256


class SharedMemory:
    """The table of signatures, the rate limiter's buckets, the workers' heartbeats, and the counters."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        weakref.finalize(self, os.close, descriptor)
        whole = memoryview(mmap.mmap(descriptor, 0))
        self.signatures, words = whole[:TABLE_SIZE], whole[TABLE_SIZE:].cast("Q")
        self.buckets = words[:BUCKETS]
        self.beats = words[BUCKETS : BUCKETS + _MOST_WORKERS]
        """By worker: when it last showed that it runs, in nanoseconds on the monotonic clock."""
        starts = range(BUCKETS + _MOST_WORKERS, len(words), BLOCK_SIZE)
        self.blocks = [words[start : start + BLOCK_SIZE] for start in starts]

    @classmethod
    def create(cls, blocks: int) -> Self:
        with memory_file("steering-dns") as file:
            descriptor = os.dup(file.fileno())
        os.ftruncate(descriptor, TABLE_SIZE + 8 * (BUCKETS + _MOST_WORKERS + blocks * BLOCK_SIZE))
        return cls(descriptor)

    def totals(self) -> list[int]:
        return [sum(counts) for counts in zip(*self.blocks, strict=True)]

    def silence_s(self, worker: int) -> float:
        return (time.monotonic_ns() - self.beats[worker]) / 1e9
