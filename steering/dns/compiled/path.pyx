# cython: language_level=3, cdivision=True, boundscheck=False, wraparound=False, auto_pickle=False
"""The compiled path: it answers ordinary queries from the zones' tables, without the interpreter.

Whatever is not ordinary goes to the Python responder, whose replies these match byte for byte.
"""

import os

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.errno cimport EINTR, ENOMEM, errno
from libc.stdint cimport int32_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcmp, memcpy, memset
from libc.time cimport time
from posix.time cimport CLOCK_REALTIME, clock_gettime, timespec
from posix.unistd cimport close, read, usleep, write

from steering.dns import counters
from steering.dns.protocol import authority, outcome, ratelimit, signatures
from steering.dns.table import answers

include "bytes.pxi"
include "layout.pxi"
include "query.pxi"
include "zones.pxi"
include "table.pxi"
include "scope.pxi"
include "guards.pxi"
include "writer.pxi"
include "signatures.pxi"
include "dnssec.pxi"
include "steered.pxi"
include "authority.pxi"
include "answer.pxi"
include "proxy.pxi"
include "sockets.pxi"
include "log.pxi"

cdef enum:
    STREAM_BATCH = 16384  # Bytes of replies, after which `answer_stream` stops.

cdef int TCP_QUERIES = counters.TCP_QUERIES


cdef class CompiledPath:
    """It belongs to one thread, but another may install a table."""

    cdef object shared
    cdef CompiledTable latest
    cdef Tally tally
    cdef uint64_t random_state
    cdef int query_log

    def __init__(self, CompiledTable table not None, counts, buckets, signatures, int query_log=-1, sign=None):
        """With `sign`, which is `Responder.sign`, it makes the signatures that it lacks."""
        self.latest, self.shared, self.query_log = table, (counts, buckets, signatures, sign), query_log
        self.tally.signatures, self.tally.sign = address_of(signatures), NULL if sign is None else <void *>sign
        self.tally.counts = <uint64_t *>address_of(counts)
        self.tally.buckets = <uint64_t *>address_of(buckets)
        self.random_state = int.from_bytes(os.urandom(8))

    def install(self, CompiledTable table not None):
        self.latest = table

    def answer(self, bytes packet not None, bytes source not None, uint64_t draw, uint32_t now, bint tcp=False):
        """One packet's reply: empty if rate limiting drops it, and None if the query is not ordinary."""
        cdef Asking asking
        asking.cannot_wait = False
        asking.source, asking.draw, asking.now, asking.tcp = checked_source(source), draw, now, tcp
        # Memory of the exact sizes lets AddressSanitizer catch even one byte too many.
        cdef uint8_t *copy = <uint8_t *>malloc(len(packet))
        cdef uint8_t *reply = <uint8_t *>malloc(MAX_TCP_REPLY if tcp else self.latest.view.max_udp_size)
        try:
            if not copy or not reply:
                raise MemoryError
            asking.packet = bytes_at(copy, put(copy, view_of(packet)) - copy)
            if not tcp:
                unwrap(&self.latest.view, &asking)
            size = answer(&self.latest.view, &self.tally, &asking, reply)
            return None if size < 0 else (<char *>reply)[:size]
        finally:
            free(copy)
            free(reply)

    def answer_stream(self, bytearray received not None, bytes source not None, int port):
        """Answer the first queries of a TCP stream, as far as they are whole and ordinary.

        Returns the number of bytes that they took, and their replies, each after its size.
        """
        cdef uint8_t replies[STREAM_BATCH + 2 + MAX_TCP_REPLY]
        cdef const uint8_t *data = <uint8_t *><char *>received
        cdef Py_ssize_t length = len(received), used = 0
        cdef int written = 0, size
        cdef Asking asking
        asking.cannot_wait = False
        asking.source, asking.port, asking.now, asking.tcp = checked_source(source), port, time(NULL), True
        while used + 2 <= length and written < STREAM_BATCH:
            asking.packet, asking.draw = bytes_at(data + used + 2, get16(data + used)), self.draw()
            if asking.packet.size > min(MAX_PACKET, length - used - 2):
                break
            size = answer(&self.latest.view, &self.tally, &asking, replies + written + 2)
            if size < 0:
                break
            self.sample(&self.latest.view, &asking, bytes_at(put16(replies + written, size), size))
            used, written = used + 2 + asking.packet.size, written + 2 + size
            self.tally.counts[TCP_QUERIES] += 1
        return used, (<char *>replies)[:written]

    cdef inline void sample(self, const View *view, const Asking *asking, Bytes reply) noexcept nogil:
        if view.logged_below and self.draw() >> 32 < view.logged_below:
            log_exchange(self.query_log, self.tally.counts, asking, reply)

    cdef inline uint64_t draw(self) noexcept nogil:
        """SplitMix64."""
        self.random_state += 0x9E3779B97F4A7C15ULL
        return scrambled(self.random_state)


cdef Bytes checked_source(bytes source) except *:
    if len(source) not in (4, 16):
        raise ValueError("a source address has 4 or 16 bytes")
    return view_of(source)


include "lanes.pxi"
include "udp.pxi"
