"""A setup in a memory file that every worker maps, so that they all share one copy of the zones' tables."""

import mmap
import os
import pickle
import weakref
from array import array

from steering.dns.table.contents import Setup
from steering.processes.memory_file import memory_file

_ALIGNMENT = 8


class SharedSetup:
    """The file has the number of parts, the size of each, a pickle, and the buffers that go with that."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        buffers: list[pickle.PickleBuffer] = []
        parts = [memoryview(pickle.dumps(setup, 5, buffer_callback=buffers.append))]
        parts += (buffer.raw() for buffer in buffers)
        with memory_file("steering-zones") as file:
            file.write(array("Q", [len(parts), *map(len, parts)]))
            for part in parts:
                file.write(part)
                file.write(bytes(-len(part) % _ALIGNMENT))
            self.descriptor = os.dup(file.fileno())
        weakref.finalize(self, os.close, self.descriptor)


def map_setup(descriptor: int) -> Setup:
    """The descriptor is closed. The memory is freed once no process uses the setup."""
    try:
        whole = memoryview(mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ))
    finally:
        os.close(descriptor)
    at, parts = 8 + 8 * whole[:8].cast("Q")[0], []
    for size in whole[8:at].cast("Q"):
        parts.append(whole[at : at + size])
        at += size + -size % _ALIGNMENT
    setup: Setup = pickle.loads(parts[0], buffers=parts[1:])
    return setup
